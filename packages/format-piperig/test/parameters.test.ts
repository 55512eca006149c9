import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { showFields } from '../src/log-fields.js';
import { mergeLayers } from '../src/templates.js';
import { withVariables } from '../src/values.js';

const RUNS = { numRuns: 300 };
const merge = (...layers: Record<string, string>[]) =>
  Object.fromEntries(mergeLayers(layers.map((layer) => new Map(Object.entries(layer)))));

describe('templates', () => {
  test('read the strongest value, through any chain and in any order', () => {
    expect(merge({ a: '{b}/a', b: '{c}/b', c: 'weak' }, { c: 'strong' }).a).toBe('strong/b/a');
  });

  test('of their own key read the layer below', () => {
    expect(merge({ root: '/r' }, { root: '{root}/1' }, { root: '{root}/2' }).root).toBe('/r/1/2');
  });

  test('that wait for each other start from the weaker layer', () => {
    expect(merge({ a: 'x', b: '{a}/1' }, { a: '{b}/2' })).toEqual({ a: 'x/1/2', b: 'x/1' });
  });

  test('with nothing to read stay as they are', () => {
    expect(merge({ a: '{a}', b: '{absent} {} {"x":1}' })).toEqual({ a: '{a}', b: '{absent} {} {"x":1}' });
  });

  test('take values as text', () => {
    expect(merge({ a: "$& $' $1", b: '<{a}>' }).b).toBe("<$& $' $1>");
  });

  test('cannot double without end', () => {
    const doubling = Object.fromEntries(Array.from({ length: 40 }, (_, i) => [`k${i + 1}`, `{k${i}}{k${i}}`]));
    expect(() => merge({ k0: 'x' }, doubling)).toThrow('longer than 1 MiB');
  });

  test('always give every key a value, and leave plain text alone', () => {
    const key = fc.constantFrom('a', 'b', 'c', 'd');
    const text = fc.string({ unit: fc.constantFrom('{a}', '{b}', '{c}', '{d}', '{', '}', 'x'), maxLength: 3 });
    const property = fc.property(fc.array(fc.dictionary(key, text), { maxLength: 3 }), (layers) => {
      const merged = merge(...layers);
      for (const [name, written] of Object.entries<string>(Object.assign({}, ...layers))) {
        expect(merged[name]).toEqual(written.includes('{') ? expect.any(String) : written);
      }
    });
    fc.assert(property, RUNS);
  });
});

describe('variables', () => {
  const variable = (name: string) => ({ A: 'a', A_1: 'long', NESTED: '$A' })[name] ?? '';

  test.for([
    ['$A/${A}_1/$A_1', 'a/a_1/long'],
    ['$NESTED', '$A'],
    ['<$UNSET>', '<>'],
    ['cost: $5.00', 'cost: .00'],
    ['$12', '2'],
    ['100$ and $ and $', '100$ and $ and $'],
    ['${A:-default}', ''],
    ['${A', 'A'],
  ])('in %s', ([text, expected]) => {
    expect(withVariables(text, variable)).toBe(expected);
  });

  test('can only be removed when none is set', () => {
    const text = fc.string({ unit: fc.constantFrom('$', '{', '}', 'A', '1', ' ') });
    fc.assert(
      fc.property(text, (written) => withVariables(written, () => '').length <= written.length),
      RUNS,
    );
  });
});

describe('log fields', () => {
  const show = (text: string, ...names: string[]) => showFields(Buffer.from(text), names).toString();

  test('come in the order of the list, less those that are missing', () => {
    expect(show('{"b":"å","a":[1],"c":0}\nplain\n', 'a', 'absent', 'toString', 'b')).toBe('▸ [1] | å\nplain\n');
  });

  test('show numbers exactly, with no exponent', () => {
    expect(show('{"a":2.5e7,"b":1e-7,"c":12345678901234567891,"d":1e21}\n', 'a', 'b', 'c', 'd')).toBe(
      '▸ 25000000 | 0.0000001 | 12345678901234567891 | 1000000000000000000000\n',
    );
  });

  test('leave other lines as they are, byte for byte', () => {
    expect(show('[1]\n{broken\n"text"\n', 'a')).toBe('[1]\n{broken\n"text"\n');
    const property = fc.property(fc.uint8Array(), (bytes) => {
      const line = Buffer.concat([Buffer.from('{x'), bytes.filter((byte) => byte !== 0x7d)]);
      return showFields(line, ['a']).equals(line);
    });
    fc.assert(property, RUNS);
  });
});
