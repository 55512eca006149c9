// Holds the model of Python's values, and the bridge, against real Python.

import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { needs, Project } from '../../cli/test/rig.js';
import { SimpleExpressions } from '../src/python/simple.js';
import { formatValue } from '../src/values/format-spec.js';
import { Dict, type Value } from '../src/values/model.js';
import { repr } from '../src/values/repr.js';
import { madeOf, SEEDED, text } from './values.js';

const FORMAT_ALL = `
import json, sys
def attempt(source, spec):
    try: return format(eval(source, {'inf': float('inf'), 'nan': float('nan')}), spec)
    except (ValueError, TypeError) as error: return type(error).__name__
print(json.dumps([attempt(*pair) for pair in json.load(sys.stdin)]))`;

test('values are formatted as Python formats them', (context) => {
  needs(context, 'python3');
  const parts = [
    ['', '', '<', '*^', '0=', '>'],
    ['', '', '+', ' '],
    ['', '', '#'],
    ['', '', '0'],
    ['', '3', '12', '13'],
    ['', '', ',', '_'],
    ['', '', '.0', '.1', '.2', '.20'],
    ['', '', ...'dxXbeEfgG%s'],
  ];
  const spec = fc.tuple(...parts.map((choices) => fc.constantFrom(...choices))).map((chosen) => chosen.join(''));
  const eighths = fc.integer({ min: -9000, max: 9000 }).map((count) => count / 8);
  const value = fc.oneof(fc.double(), eighths, fc.bigInt({ min: -(10n ** 20n), max: 10n ** 20n }), fc.boolean(), text);
  const samples = fc.sample(fc.tuple(value, spec), { ...SEEDED, numRuns: 5000 });
  const sources = samples.map(([given, layout]) => [repr(given), layout]);
  const theirs = JSON.parse(execFileSync('python3', ['-c', FORMAT_ALL], { input: JSON.stringify(sources) }).toString());
  const ours = samples.map(([given, layout]) => {
    try {
      return formatValue(given, layout);
    } catch (error) {
      return (error as Error).name;
    }
  });
  expect(sources.flatMap((source, i) => (ours[i] === theirs[i] ? [] : [[...source, ours[i], theirs[i]]]))).toEqual([]);
});

const EVALUATE_ALL = `
import json, sys, warnings
warnings.simplefilter('ignore')
names, sources = json.load(sys.stdin)
def attempt(source):
    try: return repr(eval(source, eval(names, {'nan': float('nan')})))
    except Exception as error: return type(error).__name__
print(json.dumps([attempt(source) for source in sources]))`;

test('a simple expression gives what Python gives, or is left to it', (context) => {
  needs(context, 'python3');
  const rows = [Dict.of({ a: 1n, s: null }), [], 's'];
  const names = Dict.of({ n: -7n, big: 2n ** 53n + 1n, x: 2 ** 53, nan: Number.NaN, s: 'a', none: null, rows, if: 1n });
  const atoms = [
    ...names.keys(),
    ...'0 1 2 3 n n 00 1.5 True False None absent \'a\' "" rows[0]'.split(' '),
  ] as string[];
  const operators = [
    '+',
    '-',
    '*',
    '//',
    '%',
    '==',
    '!=',
    '<',
    '<=',
    '>',
    '>=',
    'and',
    'or',
    'is',
    'is not',
    '/',
    'in',
  ];
  const { expression } = fc.letrec<{ expression: string }>((tie) => {
    const [inner, operator] = [tie('expression'), fc.constantFrom(...operators)];
    return {
      expression: fc.oneof(
        { maxDepth: 3 },
        fc.constantFrom(...atoms),
        { weight: 4, arbitrary: fc.tuple(inner, operator, inner).map((parts) => parts.join(' ')) },
        fc
          .tuple(fc.constantFrom('(_)', '-_', 'not _', 'rows[_]', 'rows[0][_]'), inner)
          .map(([a, b]) => a.replace('_', b)),
      ),
    };
  });
  const soup = madeOf([...atoms, ...operators, 'not', ...'()[]   '], 6);
  const known = { named: (name: string) => names.get(name), isPlain: () => true };
  const simple = new SimpleExpressions();
  const answered = fc
    .sample(fc.oneof(expression, soup), { ...SEEDED, numRuns: 40_000 })
    .map((source): [string, Value | undefined] => [source, simple.evaluate(source, known)])
    .flatMap(([source, value]) => (value === undefined ? [] : [[source, repr(value)]]));
  const input = JSON.stringify([repr(names), answered.map(([source]) => source)]);
  const theirs = JSON.parse(execFileSync('python3', ['-c', EVALUATE_ALL], { input }).toString());
  expect(answered.length).toBeGreaterThan(4000);
  expect(answered.filter(([, ours], i) => ours !== theirs[i])).toEqual([]);
});

// Python reports its changes to large values only when it is asked.
test.for([0, 2000])('both sides see the same values, whichever changes them, at size %i', async (size, context) => {
  needs(context, 'python3');
  const step = (name: string, input: string) => `- {name: pypyr.steps.${name}, in: {${input}}}`;
  const key = fc.constantFrom('p', 'q', 'r');
  const change = fc
    .tuple(key, key)
    .chain(([a, b]) =>
      fc.constantFrom(
        step('contextmerge', `contextMerge: {box: {${a}: [{${b}: 1.0}]}}`),
        step('contextmerge', `contextMerge: {box: {${a}: ${b}}}`),
        step('append', `append: {list: row, addMe: [${a}]}`),
        step('append', `append: {list: !py row, addMe: !py "box.get('${a}')"}`),
        step('default', `defaults: {box: {${a}: [${b}]}}`),
        step('set', "set: {row: '{row}'}"),
        step('py', `py: "box.pop('${a}', 0)"`),
        step('py', `py: "box['${a}'] = box.pop('${a}', [])"`),
        step('py', `py: "box['${a}'] = [row[-1:], (box.get('${b}'), {2})]"`),
        step('py', 'py: "row.reverse(); del row[3:]"'),
        step('set', 'set: {unused: !py "[x.append(0) for x in row if type(x) is list]"}'),
      ),
    );
  const check = step('assert', `assert: {this: '{box} {row}', equals: !py "f'{box} {row}'"}`);
  const changes = fc.sample(change, { ...SEEDED, numRuns: 400 });
  const steps = changes.flatMap((each, i) => (i % 5 === 4 ? [each, check] : [each]));
  const start = step('set', `set: {box: !py "dict.fromkeys(range(${size}))", row: [0]}`);
  const project = new Project({ 'p.yaml': ['steps:', start, ...steps].join('\n') });
  expect(await project.orch('pypyr', 'p')).toEqual({ code: 0, stdout: '', stderr: '' });
});
