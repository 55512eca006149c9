// The checks that need the YAML parser or the validator. A run whose file is remembered loads none of this.

import type { Diagnostic } from '@orch/core';
import type { Source } from '@orch/source';
import { misreadings, type Role } from '@orch/source/misreadings';
import { parseYaml } from '@orch/source/yaml';
import { type Checked, type Problem, SECTIONS } from './definition.js';
import { checkMeaning } from './meaning.js';
import { keysWithoutEffect } from './no-effect.js';
import { checkShape } from './shape.js';
import { checkStepCount } from './step-count.js';

const SCRIPT_KEYS = ['run', 'pretest', 'donetest', 'service.ready'];
const WORD_KEYS = ['if', 'inputs', 'outputs', 'packages'];

function roleAt(keys: readonly string[]): Role | undefined {
  const isStep = SECTIONS.some((section) => section === keys[0]);
  if (!isStep && keys[0] !== 'defaults') return undefined;
  const key = keys.slice(isStep ? 2 : 1).join('.');
  return SCRIPT_KEYS.includes(key) ? 'script' : WORD_KEYS.includes(key) ? 'words' : undefined;
}

export function validate(data: unknown, fromYaml: boolean): Checked {
  const { definition, problems } = checkShape(data, fromYaml);
  return {
    definition,
    problems: [
      ...problems,
      ...checkMeaning(definition, problems),
      ...keysWithoutEffect(definition),
      ...checkStepCount(definition),
    ],
  };
}

export function validateYaml(source: Source): Checked & { diagnostics: Diagnostic[] } {
  const yaml = parseYaml(source);
  return { ...validate(yaml.value, true), diagnostics: [...yaml.problems, ...misreadings(yaml, roleAt)] };
}

export function locate(source: Source, { path, part, message, hint, warning }: Problem): Diagnostic {
  return { message, hint, warning, location: parseYaml(source).locate(path, part) };
}
