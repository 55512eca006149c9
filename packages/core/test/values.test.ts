import fc from 'fast-check';
import { expect, test } from 'vitest';
import { applyPatches, copy, decode, diff, encode, equal, fromJson, lend, toJson, ValueError } from '../src/index.js';

const key = fc.constantFrom('a', 'b', 'c', '1', '__proto__', '$orch', 'value');
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(fc.integer(), fc.string(), fc.boolean(), fc.constantFrom(null, Number.NaN, 1.5), fc.bigInt()),
    fc.date({ noInvalidDate: true }),
    fc.uint8Array().map(Buffer.from),
    fc.array(tie('value'), { maxLength: 4 }),
    fc.array(fc.tuple(key, tie('value')), { maxLength: 4 }).map(Object.fromEntries),
    fc.array(fc.tuple(key, tie('value')), { maxLength: 2 }).map((pairs) => new Map(pairs)),
    fc.array(key).map((items) => new Set(items)),
  ),
}));

test('every value comes back from its encoding exactly', () => {
  fc.assert(
    fc.property(value, (given) => equal(decode(encode(given)), given)),
    { numRuns: 500 },
  );
});

test('a patch turns the old value into the new one, and leaves the old one alone', () => {
  fc.assert(
    fc.property(value, value, (before, after) => {
      const kept = copy(before);
      const patch = diff(before, after);
      return equal(applyPatches(before, patch ? [patch] : []), after) && equal(before, kept);
    }),
    { numRuns: 1000 },
  );
});

test('a draft of a large value behaves as a copy does', () => {
  const base = { rows: Array.from({ length: 300 }, (_, id) => ({ id })), name: 'x' };
  const edits = [
    (data) => data.rows.push({ id: -1 }),
    (data) => data.rows.pop(),
    (data) => data.rows.reverse(),
    (data) => data.rows.splice(3, 2, { id: 7 }),
    (data) => data.rows[5].id++,
    (data) => delete data.name,
    (data) => Object.assign(data, { name: 'y', 2: data.rows.length }),
  ];
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...edits), { maxLength: 5 }), (chosen) => {
      const [draft, plain] = [lend(base), copy(base)];
      for (const edit of chosen) for (const data of [draft, plain]) edit(data);
      const patch = diff(base, draft);
      expect(toJson(applyPatches(base, patch ? [patch] : []))).toBe(toJson(plain));
    }),
  );
  expect(base.rows).toHaveLength(300);
});

test('a list that begins with its old items was appended to, and objects change by field', () => {
  expect(diff([1], [1, 2])).toEqual({ op: 'append', items: [2] });
  expect(diff([1], [2, 1])).toEqual({ op: 'set', value: [2, 1] });
  expect(diff({ a: 1, b: 2 }, { a: 1, b: 3 })).toEqual({ op: 'fields', fields: [['b', { op: 'set', value: 3 }]] });
});

test('a value that cannot cross is named by its place', () => {
  const place = (given) => {
    try {
      return copy(given);
    } catch (error) {
      return (error as ValueError).describe('context.x');
    }
  };
  const loop: unknown[] = [];
  loop.push(loop);
  expect(place({ list: [1, () => 2] })).toBe('context.x.list[1] is a function, which cannot be passed between steps');
  expect(place(loop)).toContain('contains itself');
  expect(() => copy(Promise.resolve())).toThrow(ValueError);
});

test('plain JSON has a form for each kind of value', () => {
  const all = [new Date(0), new Map([['a', 1]]), new Set([1]), 2n ** 70n, Buffer.from('hi')];
  expect(toJson(all)).toBe('["1970-01-01T00:00:00.000Z",{"a":1},[1],1180591620717411303424,"aGk="]');
});

test('integers of any size are read and written exactly', () => {
  fc.assert(
    fc.property(fc.bigInt(), (integer) => {
      const text = `{"n":${integer},"text":" ${integer},"}`;
      expect(toJson(fromJson(text))).toBe(text);
    }),
  );
});

test('a frozen draft keeps its value and refuses changes', () => {
  const rows = Array.from({ length: 500 }, (_, i) => ({ i }));
  for (const base of [rows, { ...rows }]) {
    const draft = Object.freeze(lend(base));
    expect(Object.isFrozen(draft)).toBe(true);
    expect(Reflect.set(draft, 0, 'changed')).toBe(false);
    expect(copy(draft)).toEqual(base);
    expect(diff(base, draft)).toBeUndefined();
  }
});
