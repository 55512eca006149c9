import { InvalidInput } from '@orch/core';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';
import { asText, asValue, parseDotenv, readContextFile, readSource, Source } from '../src/index.js';
import { parseYaml } from '../src/yaml.js';

const saved = (bytes: string | Buffer) => new Project({ file: bytes }).path('file');
const yaml = (text: string) => parseYaml(new Source('/f.yaml', text));
const dotenv = (text: string) => Object.fromEntries(parseDotenv(new Source('/.env', text)));

/** Any text made of these pieces is either read or refused with a diagnostic. */
function fuzz(pieces: string[], read: (text: string) => unknown) {
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...pieces), { maxLength: 30, size: 'max' }), (chosen) => {
      try {
        read(chosen.join(''));
      } catch (error) {
        expect(error).toBeInstanceOf(InvalidInput);
      }
    }),
    { numRuns: 1500 },
  );
}

describe('text', () => {
  const text = 'é: 日本\nb: 2\n';
  const utf16 = (given: string) => Buffer.from(given, 'utf16le');

  test.for([
    ['a byte-order mark', `\uFEFF${text}`],
    ['CRLF', text.replaceAll('\n', '\r\n')],
    ['CR', text.replaceAll('\n', '\r')],
    ['UTF-16', utf16(`\uFEFF${text}`)],
    ['UTF-16 with no mark', utf16(text)],
    ['big-endian UTF-16', utf16(`\uFEFF${text}`).swap16()],
  ])('is read with %s', ([, bytes]) => expect(readSource(saved(bytes)).text).toBe(text));

  test('in another encoding is refused at the place', () => {
    expect(() => readSource(saved(Buffer.from('a: 1\nb: café', 'latin1')))).toThrow(/:2:7: .*save it as UTF-8/s);
  });
});

describe('YAML', () => {
  test('scalars keep their spelling as text', () => {
    const { value } = yaml('[1.10, 007, True, 1e3, ~, 12345678901234567890]');
    expect(asText(value)).toEqual(['1.10', '007', 'True', '1e3', null, '12345678901234567890']);
    expect(asValue(value)).toEqual([1.1, 7, true, 1000, null, 12345678901234567890n]);
  });

  test("merge keys yield to the map's own, and a merged key is located where it is written", () => {
    const file = yaml('a: &base\n  x: 1\n  y: 2\nb:\n  <<: *base\n  y: 3\n');
    expect(asValue(file.value).b).toEqual({ x: 1, y: 3 });
    expect([file.locate(['b', 'x']).line, file.problems]).toEqual([2, []]);
  });

  const bomb = Array.from({ length: 30 }, (_, i) => `a${i + 1}: &a${i + 1} [*a${i}, *a${i}]`).join('\n');
  test.for([
    ['a:\n\tb: 1', 'tabs'],
    ['a: 1\n---\nb: 2', 'second YAML document'],
    ['a: *.txt', 'needs quotes'],
    ['a: &a [*a]', 'contains itself'],
    ['a: echo b: c', 'put the whole value in quotes'],
    ['['.repeat(300) + ']'.repeat(300), 'nested more than 200'],
    [`a0: &a0 x\n${bomb}`, 'aliases expand to more than'],
  ])('fault %# names its cause', ([text, cause]) => expect(() => yaml(text)).toThrow(cause));

  test('no text crashes the reader', () => {
    const pieces = [
      'a',
      ': ',
      '\n',
      '  ',
      '- ',
      '&a ',
      '*a',
      '<<',
      '[',
      ']',
      '{',
      '}',
      ',',
      '? ',
      '!!set ',
      '!x ',
      '"',
      '|',
      '#',
    ];
    fuzz(pieces, (text) => yaml(text).locate(['a', 0, 'a']));
  });
});

describe('.env', () => {
  test('has quotes, comments and `export`', () => {
    const text = '# note\nexport A = 1 # why\nB="x\\ny # z"\nC=\'a\nb\'\nD=\nE=a#b\n';
    expect(dotenv(text)).toEqual({ A: '1', B: 'x\ny # z', C: 'a\nb', D: '', E: 'a#b' });
  });

  test('a faulty line is located, and its value is not shown', () => {
    expect(() => dotenv('A=1\nTOKEN: hunter2')).toThrow(/:2:1: error: expected NAME=value\n {2}2 \| TOKEN:\.\.\.\n/);
  });

  test('no text crashes the reader', () => fuzz(['A', '=', '"', "'", '\\', '\n', ' ', '#', 'export '], dotenv));
});

describe('a context file', () => {
  test('may be empty', async () => expect((await readContextFile(saved(' \n'))).values.size).toBe(0));

  test.for([
    ['[1]', 'must be a JSON object, not a list'],
    ['{"a": 1,}', 'remove the trailing comma'],
    ["{'a': 1}", 'straight double quotes'],
    ['{"a": True}', 'JSON has true, false and null'],
    ['{\n// note\n}', /:2:1: .*JSON has no comments/s],
  ])('%j names its cause', ([text, cause]) => expect(readContextFile(saved(text))).rejects.toThrow(cause));
});
