// The checks that need the YAML parser or the validator. A run whose file is remembered loads none of this.

import type { Diagnostic } from '@orch/core';
import type { Source } from '@orch/source';
import { parseYaml } from '@orch/source/yaml';
import type { Checked, Problem } from './definition.js';
import { checkMeaning } from './meaning.js';
import { checkShape } from './shape.js';

export function validate(data: unknown, fromYaml: boolean): Checked {
  const { definition, problems } = checkShape(data, fromYaml);
  return { definition, problems: [...problems, ...checkMeaning(definition, problems)] };
}

export function validateYaml(source: Source): Checked & { diagnostics: Diagnostic[] } {
  const yaml = parseYaml(source);
  return { ...validate(yaml.value, true), diagnostics: yaml.problems };
}

export function locate(source: Source, { path, part, message, hint }: Problem): Diagnostic {
  return { message, hint, location: parseYaml(source).locate(path, part) };
}
