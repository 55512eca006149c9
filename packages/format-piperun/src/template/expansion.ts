// What one expansion of a pipeline keeps track of: its files, its problems and how large it has grown.

import { type Diagnostic, InvalidInput, type Location } from '@orch/core';
import { type Path, readSource, type Source } from '@orch/source';
import { misreadings, type Role } from '@orch/source/misreadings';
import { parseYaml, type YamlFile } from '@orch/source/yaml';
import type { Context } from '../expression/syntax.js';
import { Variables } from '../variables.js';

const MAX_VALUES = 1_000_000;

/** Where something is written. */
export interface Place {
  yaml: YamlFile;
  path: Path;
}

function roleAt(keys: readonly string[]): Role | undefined {
  if (keys.some((key) => key === 'variables' || key === 'env')) return undefined;
  const key = keys.at(-1)!;
  return key === 'condition' || key === 'node'
    ? 'words'
    : ['script', 'bash', 'pwsh', 'python'].includes(key)
      ? 'script'
      : undefined;
}

export class Expansion {
  readonly problems = new Map<string, Diagnostic>();
  readonly warnings = new Map<string, Diagnostic>();
  readonly files = new Map<string, YamlFile>();
  /** Where the members of an expanded list or map were written, so that they keep their place as parameters. */
  readonly origins = new Map<object, Map<string | number, Place>>();
  /** What `${{ variables }}` holds at the point that has been reached. */
  variables = new Variables();
  private size = 0;

  /** `context` has what does not depend on the place: `pipeline` and the counters. */
  constructor(readonly context: Context) {}

  /** Throws InvalidInput. */
  open(file: string, what: string): YamlFile {
    return this.files.get(file) ?? this.add(readSource(file, what));
  }

  add(source: Source): YamlFile {
    const yaml = parseYaml(source);
    this.files.set(source.file, yaml);
    for (const problem of yaml.problems) this.report(problem);
    for (const problem of misreadings(yaml, roleAt)) {
      if (problem.warning) this.warn(problem);
      else this.report(problem);
    }
    return yaml;
  }

  report(problem: Diagnostic): void {
    this.problems.set(identityOf(problem), problem);
  }

  warn(warning: Diagnostic): void {
    this.warnings.set(identityOf(warning), warning);
  }

  /** Counts values, so that loops and templates that multiply each other end in an error. */
  grow(count: number, place: Place): void {
    this.size += count;
    if (this.size > MAX_VALUES) this.giveUp('the pipeline expands to more than 1,000,000 values', locate(place));
  }

  giveUp(message: string, location: Location): never {
    throw new InvalidInput([...this.problems.values(), { message, location }]);
  }
}

/** A template that is used many times has each of its faults only once. */
function identityOf({ message, location }: Diagnostic): string {
  return `${location?.file}:${location?.line}:${location?.column} ${message}`;
}

export function locate({ yaml, path }: Place, part?: 'key'): Location {
  return yaml.locate(path, part);
}

/** Finds an offset of a scalar's text in the file. Where quoting or expansion has changed that line, it gives the scalar. */
export function locateWithin(place: Place, text: string, offset: number, part?: 'key'): Location {
  const whole = locate(place, part);
  const { source } = place.yaml;
  const lineStart = offset === 0 ? 0 : text.lastIndexOf('\n', offset - 1) + 1;
  const line = text.slice(lineStart).split('\n', 1)[0]!;
  const scalarStart = source.text
    .split('\n', whole.line - 1)
    .reduce((sum, each) => sum + each.length + 1, whole.column - 1);
  const found = source.text.slice(scalarStart, scalarStart + (whole.length ?? 0)).indexOf(line);
  return found < 0 || line === '' ? whole : source.at(scalarStart + found + offset - lineStart);
}
