import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { evaluate, evaluateTemplate } from '../src/expression/evaluate.js';
import { FUNCTION_NAMES } from '../src/expression/functions.js';
import { parseCompileTime, parseCondition, parseRuntime, parseScript } from '../src/expression/parse.js';
import { ExpressionError } from '../src/expression/syntax.js';
import { dataOf, jsonOf } from '../src/expression/values.js';

const NAMES = dataOf({
  list: ['ash', 'Elm', 3],
  map: { k: 'oak', 'Agent.OS': 'Linux', 'no-leaf': { n: [1] } },
});
const RESULTS = { good: 'Succeeded', meh: 'SucceededWithIssues', bad: 'Failed', left: 'Skipped' };

function contextOf({ waited = ['good'], halted = false, canceled = halted } = {}) {
  const results = (names) => (names.length > 0 ? names : waited).map((name) => RESULTS[name]);
  return {
    name: (name) => NAMES.get(name),
    counter: (prefix, seed) => prefix.length + seed,
    status: { halted, canceled, results },
  };
}

const valueFor = (text, context = contextOf()) => JSON.parse(jsonOf(evaluate(parseCondition(text), context)));

function faultOf(action) {
  try {
    action();
  } catch (error) {
    if (error instanceof ExpressionError) return error;
    throw error;
  }
}

const EXAMPLES = {
  and: { "and(true, 1, 'x')": true, "and(true, '')": false, "and(1, 'False')": false, "and(1, '0')": false },
  or: { "or(false, 0, 'x')": true, 'or(null, 0)': false },
  not: { 'not(null)': true, 'not(list)': false },
  xor: { 'xor(true, 0)': true, 'xor(1, 1)': false, 'xor(0, 0)': false },
  iif: { "iif(1, list, 'b')": ['ash', 'Elm', 3], "iif('', 'a', 'b')": 'b' },
  eq: {
    "eq('Ab', 'aB')": true,
    "eq('2.0', 2)": true,
    "eq('2.0', '2')": false,
    "eq(true, 'TRUE')": true,
    'eq(true, 1)': true,
    'eq(map.absent, null)': true,
    "eq('x', 0)": false,
  },
  ne: { "ne('a', 'b')": true, "ne('a', 'A')": false },
  gt: { "gt('10', '9')": true, 'gt(2, 2)': false, "gt(1.10.0, '1.9.5')": true },
  lt: { "lt('apple', 'Berry')": true, 'lt(-1, -1.5)': false },
  ge: { 'ge(2, 2)': true, "ge('a', 'A')": true, 'ge(1, 2)': false },
  le: { 'le(2, 2)': true, 'le(2.5, -1)': false },
  in: { "in('B', 'a', 'b')": true, "in(1, '1.0')": true, "in('a')": false },
  notIn: { "notin('b', 'a', 'B')": false, "notIn('c', 'a')": true },
  contains: { "contains('Harbour', 'ARB')": true, "contains('a', 'b')": false },
  startsWith: { "startsWith('Harbour', 'har')": true, "startsWith('Harbour', 'our')": false },
  endsWith: { "endsWith('Harbour', 'OUR')": true, "endsWith('Harbour', 'har')": false },
  format: {
    "format('{1}-{0}-{1}', 'x', true)": 'True-x-True',
    "format('{{0}} {{{0}}} {7}', '{0}')": '{0} {{0}} {7}',
    "format('{0:yyyyMMddHHmmss}', '2031-04-05T06:07:08')": '20310405060708',
    "format('{0:yy.M.d H:m:s.fff}', '2031-04-05T06:07:08.090')": '31.4.5 6:7:8.090',
    "format('{0:dd} {1:dd}', '2031-04-05', 'soon')": '05 soon',
  },
  join: { "join('+', list)": 'ash+Elm+3', "join('+', 'one')": 'one' },
  split: { "split('a//b', '/')": ['a', '', 'b'], "split('a/b', '/')[1]": 'b' },
  replace: { "replace('a.A.a', 'a', '$&')": '$&.A.$&', "replace('ab', '', 'x')": 'ab' },
  upper: { "upper('it''s')": "IT'S" },
  lower: { "LOWER('LOUD')": 'loud' },
  trim: { "trim('  x y ')": 'x y' },
  containsValue: {
    "containsValue(list, 'elm')": true,
    "containsValue(map, 'k')": false,
    "containsValue(map, 'OAK')": true,
  },
  length: { "length('four')": 4, 'length(list)': 3, 'length(map)': 3, 'length(null)': 0 },
  convertToJson: { "convertToJson(map['no-leaf'])": '{"n":[1]}', "convertToJson('a')": '"a"' },
  counter: { "counter('abc', 10)": 13, "counter('abc')": 3 },
  coalesce: { "coalesce(null, '', map.absent, 0, 'x')": 0, 'coalesce(null)': '' },
  succeeded: {
    'succeeded()': true,
    "succeeded('good', 'meh')": true,
    "succeeded('good', 'left')": false,
    "succeeded('who')": false,
  },
  failed: { 'failed()': false, "failed('good', 'bad')": true, "failed('left')": false },
  succeededOrFailed: { "succeededOrFailed('good', 'bad', 'left')": true, "succeededOrFailed('who')": false },
  always: { 'always()': true },
  canceled: { 'canceled()': false },
};

describe('functions', () => {
  test('all 33 have examples', () => {
    expect(FUNCTION_NAMES).toHaveLength(33);
    expect(Object.keys(EXAMPLES)).toEqual(FUNCTION_NAMES);
  });

  test.for(Object.entries(EXAMPLES))('%s', ([, examples]) => {
    expect(Object.fromEntries(Object.keys(examples).map((text) => [text, valueFor(text)]))).toEqual(examples);
  });

  test.for([
    [{ waited: [] }, 'succeeded succeededOrFailed always'],
    [{ waited: ['good', 'bad'] }, 'failed succeededOrFailed always'],
    [{ waited: ['left'] }, 'succeededOrFailed always'],
    [{ halted: true }, 'always canceled'],
    [{ canceled: true }, 'succeeded succeededOrFailed always canceled'],
  ])('the status %j', ([status, holding]) => {
    const names = FUNCTION_NAMES.slice(-5).filter((name) => valueFor(`${name}()`, contextOf(status)));
    expect(names.join(' ')).toBe(holding);
  });

  test('a branch that is not taken moves no counter', () => {
    const context = { ...contextOf(), counter: () => expect.unreachable() };
    const text = "and(or(1, counter('a')), iif(1, 1, counter('a')), coalesce(0, counter('a')), counter('a'))";
    expect(valueFor(text, context)).toBe(false);
  });

  test('a value cannot grow without limit', () => {
    const text = `${'replace('.repeat(9)}'a'${", 'a', 'aaaaaaaaaaaaaaaaaaaa')".repeat(9)}`;
    expect(faultOf(() => valueFor(text)).message).toContain('16 MiB');
  });
});

describe('syntax', () => {
  test.for([
    ['map.K', 'oak'],
    ['map.Agent.OS', 'Linux'],
    ['map.no-leaf.n[0]', 1],
    ["map[lower('K')]", 'oak'],
    ['list[7].x', ''],
    ['list.length', ''],
    ['map.constructor', ''],
    ['nothing', ''],
    ['1.2.3', '1.2.3'],
    ['$[ -.5 ]', -0.5],
    ['eq (\n TRUE ,\n true\n)\n', true],
  ])('%j', ([text, value]) => {
    expect(valueFor(text)).toEqual(value);
  });

  test.for([
    ['eq(1 2)', 5, 'expected "," or ")"'],
    ["eq('a, 1)", 3, 'never closed'],
    ['and(1, uper(2))', 7, 'unknown function "uper"'],
    ['not(1, 2)', 0, 'not takes 1 argument, not 2'],
    ['a == b', 2, 'expected the end'],
    ['a.', 2, 'expected a name'],
    ['a[1', 3, 'expected "]"'],
    ['$[ 1 ] x', 6, 'nothing may follow'],
    ['not('.repeat(5000), 404, 'nested more than 100'],
  ])('fault %# has its position', ([text, offset, message]) => {
    expect(faultOf(() => parseCondition(text))).toMatchObject({ offset, message: expect.stringContaining(message) });
  });

  test('one expression keeps its type, and among text it is printed', () => {
    const expand = (text) => evaluateTemplate(parseCompileTime(text), contextOf());
    expect(expand('${{ eq(1, 1) }}')).toBe(true);
    expect(expand("${{ true }} ${{ null }} ${{ list }} ${{ '}}' }}")).toBe('True  ["ash","Elm",3] }}');
  });

  test('$[ ] is left alone where it is no expression', () => {
    const expand = (text) => evaluateTemplate(parseRuntime(text), contextOf());
    expect(expand("v$[upper('a')] $[0-9] $[a-z]")).toBe('vA $[0-9] $[a-z]');
    expect(expand('$[ list[0] ]')).toBe('ash');
  });

  test("a script's own $[ is never an error", () => {
    const own = "$[ 1 + 2 ] $['a'] $[f(x)] $[variables[i]+1] $[upper(";
    expect(evaluateTemplate(parseScript(`${own} $[ upper('a') ]`), contextOf())).toBe(`${own} A`);
  });
});

describe('properties', () => {
  const many = { numRuns: 2000 };
  const quoted = (text) => `'${text.replaceAll("'", "''")}'`;
  const pieces = [
    ...FUNCTION_NAMES.map((name) => `${name}(`),
    ..."( ) [ ] , . ' '' $[ ${{ }} - 1 2.5 list map null é".split(' '),
    ' ',
  ];
  const soup = fc.array(fc.oneof(fc.constantFrom(...pieces), fc.string({ maxLength: 2 }))).map((all) => all.join(''));

  test('any text parses, or fails at a position within it', () => {
    const property = fc.property(
      soup,
      fc.constantFrom(parseCondition, parseCompileTime, parseRuntime, parseScript),
      (text, parse) => {
        const offset = faultOf(() => parse(text))?.offset ?? 0;
        return offset >= 0 && offset <= text.length;
      },
    );
    fc.assert(property, many);
  });

  test('any call gives a value or a message', () => {
    const { expression } = fc.letrec((tie) => ({
      expression: fc.oneof(
        { maxDepth: 3 },
        fc.oneof(
          fc.string().map(quoted),
          fc.integer().map(String),
          fc.constantFrom('list', 'map', 'null', 'true', '1.2.3'),
        ),
        fc
          .tuple(fc.constantFrom(...FUNCTION_NAMES), fc.array(tie('expression'), { maxLength: 3 }))
          .map(([name, args]) => `${name}(${args})`),
        fc.tuple(tie('expression'), tie('expression')).map(([target, key]) => `${target}[${key}]`),
      ),
    }));
    const property = fc.property(
      expression,
      (text) => faultOf(() => expect(valueFor(text)).toBeDefined())?.message !== '',
    );
    fc.assert(property, many);
  });

  test('quoted text comes back as it is', () => {
    const property = fc.property(
      soup,
      (text) => evaluateTemplate(parseCompileTime(`\${{${quoted(text)}}}`), contextOf()) === text,
    );
    fc.assert(property, many);
  });
});
