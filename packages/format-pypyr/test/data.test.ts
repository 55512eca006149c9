import { Source } from '@orch/source';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseCommandLine, UsageError } from '../src/arguments.js';
import { decodeText, encodeMore, encodeText } from '../src/data/encodings.js';
import { glob } from '../src/data/glob.js';
import { parseJson, writeJson } from '../src/data/json.js';
import { parseToml, writeToml } from '../src/data/toml.js';
import { splitWords } from '../src/data/words.js';
import { readYaml } from '../src/data/yaml-read.js';
import { writeYaml } from '../src/data/yaml-write.js';
import { parseTemplate } from '../src/run/template.js';
import { PyError } from '../src/values/errors.js';
import { prettyPrint } from '../src/values/pprint.js';
import { repr } from '../src/values/repr.js';
import { madeOf, SEEDED, text, values } from './values.js';

const yaml = (written: string) => readYaml(new Source('/a.yaml', written), 'data');

test('JSON comes back as it was written', () => {
  const styles = fc.record({ indent: fc.constantFrom(undefined, '', '  '), ascii: fc.boolean() });
  const holds = fc.property(values([fc.constant(null)]).value, styles, (value, style) => {
    expect(repr(parseJson(writeJson(value, style)))).toBe(repr(value));
  });
  fc.assert(holds, SEEDED);
});

test('YAML comes back as it was written, however its lines were folded', async () => {
  const { value } = values([fc.constant(null), fc.uint8Array().map((bytes) => Buffer.from(bytes))]);
  const holds = fc.asyncProperty(value, async (given) => {
    expect(repr(await yaml(writeYaml(given)))).toBe(repr(given));
  });
  await fc.assert(holds, { ...SEEDED, numRuns: 1000 });
});

test('TOML comes back as it was written, but for the order of tables', () => {
  const holds = fc.property(values([]).dict, (dict) => {
    expect(prettyPrint(parseToml(writeToml(dict)))).toBe(prettyPrint(dict));
  });
  fc.assert(holds, SEEDED);
});

test.for([
  ['templates', parseTemplate, [...'{}[]!:.a0r']],
  ['JSON', parseJson, [...'{}[]",:\\ 1-e.u', 'null', 'NaN']],
  ['words', splitWords, [...`'"\\ a\n`]],
  ['YAML', yaml, [...`{}[]"',:#-?\n a1`, '  ', '&a ', '*a', '<<: ', '!!set ', '!!float ', '0x_', '2001-13-01']],
  ['globs', (pattern: string) => glob(`./${pattern}`, import.meta.dirname), [...'[]!-*?\\^a/z']],
] as const)('reading %s fails only with an error that has a Python name', async ([, read, pieces]) => {
  const holds = fc.asyncProperty(madeOf(pieces), async (written) => {
    try {
      await read(written);
    } catch (error) {
      expect(error).toBeInstanceOf(PyError);
    }
  });
  await fc.assert(holds, { ...SEEDED, numRuns: 1000 });
});

test('any word survives quoting', () => {
  const quote = (word: string) => `"${word.replace(/["\\]/g, '\\$&')}"`;
  const holds = fc.property(fc.array(text), (words) => {
    expect(splitWords(words.map(quote).join(' \n'))).toEqual(words);
  });
  fc.assert(holds, SEEDED);
});

test('a command line is read or refused', () => {
  const word = fc.constantFrom(
    'a',
    '--',
    '-',
    '-1',
    '--log',
    '--log=2',
    '--l',
    '--groups',
    '--context',
    '--dir=',
    '-x',
  );
  const holds = fc.property(fc.array(word), (words) => {
    try {
      expect(parseCommandLine(words)).toHaveProperty('name');
    } catch (error) {
      expect(error).toBeInstanceOf(UsageError);
    }
  });
  fc.assert(holds, SEEDED);
});

test('positional arguments stand together, and may look like numbers or follow --', () => {
  expect(parseCommandLine(['p', '--log', '5', '-1', '-x y', '--', '--dir'])).toMatchObject({
    args: ['-1', '-x y', '--dir'],
    logLevel: 5,
  });
  expect(() => parseCommandLine(['p', 'a', '--log', '5', 'b'])).toThrow('unrecognized arguments: b');
});

test('encodings are strict, and a file gets one byte order mark', async () => {
  const both = Buffer.concat([await encodeText('é', 'utf-16'), await encodeMore('€', 'utf-16')]);
  expect(both.toString('hex')).toBe('fffee900ac20');
  expect(await decodeText(both, 'UTF_16')).toBe('é€');
  await expect(encodeText('€', 'latin-1')).rejects.toMatchObject({ name: 'UnicodeEncodeError' });
  await expect(decodeText(Buffer.of(0xe9))).rejects.toMatchObject({ name: 'UnicodeDecodeError' });
  await expect(encodeText('', 'klingon')).rejects.toMatchObject({ name: 'LookupError' });
});

test('up to 200 loose lines of YAML are mended', async () => {
  const read = (count: number) => {
    const lines = Array.from({ length: count }, (_, i) => `k${i}: "a"#c`);
    return readYaml(new Source('/loose.yaml', lines.join('\n')), 'data');
  };
  expect(await read(200)).toHaveProperty('size', 200);
  await expect(read(201)).rejects.toThrow('comments must be separated');
});
