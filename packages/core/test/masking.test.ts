import { stripVTControlCharacters } from 'node:util';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { maskEvent, Secrets } from '../src/index.js';

const secrets = new Secrets();
secrets.add('made-up-é5521');

test('a secret that escape sequences cut in pieces is masked, and the colours stay as they were', () => {
  const codes = fc.constantFrom('', '', '\x1b[01;31m', '\x1b[m\x1b[K', '\x1b(B\x1b[m', '\x1b]8;;file:///a\x07');
  const coloursOf = (text: string) => text.split('\x1b').filter((part) => /^\[[\d;]*m/.test(part)).length;
  fc.assert(
    fc.property(fc.array(codes, { minLength: 17, maxLength: 17 }), (between) => {
      const line = `${[...'a made-up-é5521 b'].map((letter, at) => between[at] + letter).join('')}\n`;
      const masked = secrets.maskText(line);
      expect([stripVTControlCharacters(masked), coloursOf(masked)]).toEqual(['a *** b\n', coloursOf(line)]);
      expect(String(secrets.maskStream(Buffer.from(line), false).ready)).toBe(masked);
    }),
  );
});

test('a coloured line that ends within a secret waits for the next', () => {
  const { ready, held } = secrets.maskStream(Buffer.from('a \x1b[1mmade\x1b[m-up\n'), false);
  const rest = secrets.maskStream(Buffer.concat([held, Buffer.from('-é5521\n')]), false).ready;
  expect(stripVTControlCharacters(`${ready}${rest}`)).toBe('a ***\n');
});

test('a secret that only looks like the end of an escape sequence is masked', () => {
  expect(secrets.maskText('\x1b[made-up-é5521')).toBe('\x1b[***');
});

test.for([
  [{ key: { 'context:made-up-é5521': 'missing' } }, true],
  [{ key: {}, outputs: { 'out/made-up-é5521': 'file 644 00' } }, true],
  [{ key: {}, outputs: { latest: 'link made-up-é5521' } }, true],
  [{ key: { 'input:a': '00' }, cause: 'made-up-é5521 is a link' }, undefined],
])('a receipt %j is masked, and never reused if that changes a name', ([receipt, spoiled]) => {
  const event = maskEvent({ type: 'step-end', step: 0, time: 0, status: 'succeeded', receipt }, secrets);
  expect([JSON.stringify(event).includes('5521'), event.receipt.spoiled]).toEqual([false, spoiled]);
});
