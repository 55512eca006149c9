// The JSON Schema and the validator's shape check must give the same answer.

import fs from 'node:fs';
import path from 'node:path';
import { DURATION_PATTERN, parseDuration } from '@orch/core';
import { Source } from '@orch/source';
import { parseYaml } from '@orch/source/yaml';
import Ajv from 'ajv';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { ROOT } from '../../cli/test/rig.js';
import { jsonSchema } from '../src/json-schema.js';
import { STEP_KEYS, TOP_KEYS } from '../src/keys.js';
import { checkShape } from '../src/shape.js';

/** Without `true`, which orch reads as text where it wants a name, and which an editor does well to question there. */
const VALUES = [
  ...['null', '""', 'x', '0', '-1', '1.5', '3', '"3"', '0s', '5s', '1h30m', '1 h', '5 minutes'],
  ...['[]', '[a]', '[1]', '[null]', '[""]', '[[a]]', '[{a: 1}]', '["${{ a }}"]'],
  ...['{}', '{a: 1}', '{a: 0}', '{a: x}', '{a: null}', '{a: []}', '{a: [1]}', '{a: {}}', '{a: {glob: x}}'],
  ...['{a: {type: string}}', '{a: {type: text}}', '{a: {values: []}}', '{exec: x}', '{times: 1}'],
  ...['{times: 1, delay: 0}', '{times: 1, delay: x}', '{times: 1, delay: -1}', '{times: 1, max_delay: 2m}'],
];

const schemaAccepts = new Ajv({ strict: false }).compile(jsonSchema());

function shapeAccepts(text: string): boolean {
  return checkShape(parseYaml(new Source('orch.yaml', text)).value, true).problems.length === 0;
}

function disputed(texts: string[]): string[] {
  return texts.filter((text) => schemaAccepts(parse(text, { merge: true })) !== shapeAccepts(text));
}

test('they agree on every key, with values of every kind', () => {
  const pairs = (keys: string[]): string[] =>
    [...keys, 'unknown', 'x-own'].flatMap((key) => VALUES.map((value) => `${key}: ${value}`));
  const ofSteps = pairs(Object.keys(STEP_KEYS));
  const ofFiles = pairs([...Object.keys(TOP_KEYS), 'defaults', 'finally']);
  expect(disputed(ofSteps.map((pair) => `steps: {a: {${pair}}}`))).toEqual([]);
  expect(disputed(ofSteps.map((pair) => `steps: {}\ndefaults: {${pair}}`))).toEqual([]);
  expect(disputed(ofFiles.map((pair) => `steps: {}\n${pair}`))).toEqual([]);
});

test("they agree on the fixtures' and the docs' files", () => {
  const textsIn = (folder: string, name: RegExp): string[] =>
    fs
      .readdirSync(path.join(ROOT, folder), { recursive: true, encoding: 'utf8' })
      .filter((file) => name.test(file))
      .map((file) => fs.readFileSync(path.join(ROOT, folder, file), 'utf8'));
  const blocks = textsIn('docs', /\.md$/).flatMap((page) => [...page.matchAll(/^```yaml title.*\n([\s\S]*?)^```$/gm)]);
  const native = [...textsIn('fixtures', /(^|\/)orch\.yaml$/), ...blocks.map(([, text]) => text)].filter((text) =>
    /^steps:\n +[^ -]/m.test(text),
  );
  expect(native.length).toBeGreaterThan(5);
  expect(disputed(native)).toEqual([]);
});

test("the schema's pattern takes the durations that orch can read", () => {
  const texts = fc.string({ unit: fc.constantFrom('0', '1', '.', ' ', 'm', 's', 'h', 'µ', '-'), maxLength: 7 });
  const property = fc.property(texts, (text) => {
    expect(new RegExp(DURATION_PATTERN, 'u').test(text)).toBe(parseDuration(text) !== undefined);
  });
  fc.assert(property, { seed: 5, numRuns: 5000 });
});
