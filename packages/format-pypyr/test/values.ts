// Random values of Python's model.

import fc from 'fast-check';
import { Dict, type Value } from '../src/values/model.js';

export const SEEDED = { seed: 591, numRuns: 300 };

/** Text of up to so many pieces. */
export function madeOf(pieces: readonly string[], maxLength = 14) {
  return fc.array(fc.constantFrom(...pieces), { maxLength, size: 'max' }).map((parts) => parts.join(''));
}

const WORDS = ['a', 'long-word-'.repeat(3), ' ', ' ', ' ', ...`:#-?',é`, '1', 'null', '---'];
const AWKWARD = [...WORDS, ...`"\\\n\t{}[]😀\x7f\x85\u2028`];
export const text = fc.oneof(madeOf(WORDS, 60), madeOf(AWKWARD, 60), madeOf(AWKWARD, 4));

export function values(scalars: fc.Arbitrary<Value>[]) {
  return fc.letrec<{ value: Value; dict: Dict }>((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(text, text, fc.boolean(), fc.bigInt(), fc.double(), ...scalars),
      fc.array(tie('value'), { maxLength: 4 }),
      tie('dict'),
    ),
    dict: fc.array(fc.tuple(madeOf(AWKWARD, 4), tie('value')), { maxLength: 4 }).map((pairs) => new Dict(pairs)),
  }));
}
