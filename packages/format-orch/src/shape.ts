// Checks that each key is known and has the right kind of value.

import { didYouMean, type Fields, getField, isFields, MAX_STEPS, toJson } from '@orch/core';
import { asValue, type Data, type Path } from '@orch/source';
import { type BaseIssue, safeParse } from 'valibot';
import { type Checked, type Definition, type Problem, SECTIONS, type Section, type Steps } from './definition.js';
import { type Key, NEVER_EMPTY, NOT_INHERITED, STEP_KEYS, TOP_KEYS } from './keys.js';

/** What other tools call orch's keys. */
const OTHER_NAMES: Fields = {
  needs: 'depends_on',
  deps: 'depends_on',
  depends: 'depends_on',
  dependencies: 'depends_on',
  cmd: 'run',
  command: 'run',
  workspaces: 'packages',
  default: 'default_steps',
  args: 'with',
  retries: 'retry',
  condition: 'if',
  environment: 'env',
  dir: 'cwd',
  tasks: 'steps',
  jobs: 'steps',
};

/** With `fromYaml`, values are YAML's data, and otherwise plain. Sections and steps are Maps either way. */
export function checkShape(file: unknown, fromYaml: boolean): Checked {
  const problems: Problem[] = [];
  const definition: Fields = {};
  const isEmpty = (value: unknown): boolean =>
    value === undefined || value === null || (fromYaml && !(value instanceof Map) && asValue(value as Data) === null);

  function unknownKey(path: Path, known: string[]): void {
    const name = String(path.at(-1));
    const other = getField(OTHER_NAMES, name) as string;
    const hint = didYouMean(known.includes(other) ? other : name, known) ?? `the keys here are ${known.join(', ')}`;
    problems.push({ path, part: 'key', message: `unknown key "${name}"`, hint });
  }

  function readKey(into: Fields, key: Key, name: string, data: unknown, path: Path): void {
    if (isEmpty(data)) return;
    const value = fromYaml ? (key.read ?? asValue)(data as Data) : data;
    const [issue] = safeParse(key.schema, value, { abortEarly: true }).issues ?? [];
    if (!issue) {
      into[name] = value;
      return;
    }
    const { inner, cause } = deepest(issue);
    const place = [...path, name, ...inner];
    if (cause.expected === 'never') unknownKey(place, [...(key.fields ?? [])]);
    else
      problems.push({
        path: place,
        message: `"${name}" must be ${key.expects}`,
        hint: hintFor(name, key, cause.input),
      });
  }

  function readStep(data: unknown, path: Path): Fields {
    const step: Fields = {};
    if (isEmpty(data)) return step;
    if (!(data instanceof Map)) {
      const key = /\.(py|[cm]?[jt]sx?)(:\w+)?$/.test(String(data)) && !/\s/.test(String(data)) ? 'exec' : 'run';
      const hint = typeof data === 'string' ? `write { ${key}: ${toJson(data)} }` : undefined;
      problems.push({ path, message: `"${path.at(-1)}" must be a map of step keys`, hint });
      return step;
    }
    for (const [name, value] of data as Map<string, unknown>) {
      const key = getField(STEP_KEYS, name) as Key | undefined;
      if (name === 'function' && !fromYaml) step.function = value;
      else if (!key) unknownKey([...path, name], Object.keys(STEP_KEYS));
      else if (NOT_INHERITED.includes(name) && path[0] === 'defaults') {
        problems.push({ path: [...path, name], part: 'key', message: `"${name}" cannot be a default` });
      } else if (NEVER_EMPTY.includes(name) && isEmpty(value)) {
        problems.push({ path: [...path, name], message: `"${name}" is empty` });
      } else readKey(step, key, name, value, path);
    }
    return step;
  }

  function readSection(section: Section, data: unknown): Steps {
    if (data instanceof Map && data.size <= MAX_STEPS) {
      return [...(data as Map<string, unknown>)].map(([name, step]) => [name, readStep(step, [section, name])]);
    }
    if (data instanceof Map) problems.push({ path: [section], message: 'there are more than 1,000,000 steps' });
    else if (!isEmpty(data)) {
      const hint = Array.isArray(data)
        ? 'remove each "- ", and write "name:" with the keys of the step below it'
        : undefined;
      problems.push({ path: [section], message: `"${section}" must be a map of names to steps`, hint });
    }
    return [];
  }

  if (!(file instanceof Map)) {
    const message = isEmpty(file) ? 'the file is empty' : 'a pipeline must be a map';
    return {
      definition: {},
      problems: [{ path: [], message, hint: 'it needs "steps:", with a map of steps below it' }],
    };
  }
  for (const [name, data] of file as Map<string, unknown>) {
    const key = getField(TOP_KEYS, name) as Key | undefined;
    if (key) readKey(definition, key, name, data, []);
    else if (SECTIONS.includes(name as Section)) definition[name] = readSection(name as Section, data);
    else if (name === 'defaults') definition.defaults = readStep(data, [name]);
    else if (!name.startsWith('x-')) unknownKey([name], [...SECTIONS, 'defaults', ...Object.keys(TOP_KEYS)]);
  }
  if (!file.has('steps') && !problems.some(({ hint }) => hint === 'did you mean "steps"?')) {
    problems.push({ path: [], message: 'the file has no "steps"' });
  }
  return { definition: definition as Definition, problems };
}

/** Of a union's alternatives, the one that got furthest says most. */
function deepest(issue: BaseIssue<unknown>): { inner: Path; cause: BaseIssue<unknown> } {
  const own = issue.path?.map((item) => item.key as string | number) ?? [];
  const below = issue.issues?.map(deepest).sort((a, b) => b.inner.length - a.inner.length)[0];
  if (!below?.inner.length) return { inner: own, cause: issue };
  // A missing key and an unknown one are most likely the same typo.
  const { input } = issue;
  const stray = below.cause.received === 'undefined' && isFields(input) && Object.keys(input).find(isUnknownRetryKey);
  if (stray) return { inner: [...own, stray], cause: { ...below.cause, expected: 'never' } };
  return { inner: [...own, ...below.inner], cause: below.cause };
}

function isUnknownRetryKey(name: string): boolean {
  return !STEP_KEYS.retry!.fields!.includes(name);
}

function hintFor(name: string, key: Key, input: unknown): string | undefined {
  if (['run', 'pretest', 'donetest', 'env', 'if', 'description'].includes(name) && isFields(input)) {
    return 'YAML takes ": " for the start of a map; put the whole value in quotes, or write it under "|"';
  }
  if (typeof input !== 'string') return undefined;
  if (/^(yes|no|on|off)$/i.test(input) && key.expects === 'true or false') return `write ${/^(yes|on)$/i.test(input)}`;
  if (input.includes('${{')) return `expressions do not work in "${name}"`;
  if (/^[\d.]+$/.test(input)) return 'write the number without quotes';
  return key.fields && didYouMean(input, key.fields);
}
