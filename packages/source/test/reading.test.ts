import { InvalidInput } from '@orch/core';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';
import { asText, asValue, parseDotenv, readContextFile, readSource, Source } from '../src/index.js';
import { misreadings } from '../src/misreadings.js';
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

  test('with no end is refused at the limit', () => expect(() => readSource('/dev/zero')).toThrow('over the limit'));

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
    ['if: !a || b', 'YAML takes a leading ! for a tag'],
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
    fuzz(pieces, (text) => [yaml(text).locate(['a', 0, 'a']), misreadings(yaml(text), () => 'script')]);
  });
});

describe('text that YAML would drop', () => {
  const roles = { run: 'script', if: 'words' };
  const found = (text: string) =>
    misreadings(yaml(text), (keys) => (keys.length === 1 ? roles[keys[0]] : undefined)).map(
      ({ warning, location }) => `${warning ? 'warning' : 'error'} ${location.line}:${location.column}`,
    );

  test.for([
    ['if: !context.dry && ready', 'error 1:5'],
    ['if: !!context.ready', 'error 1:5'],
    ['if: !(a && b)', 'error 1:5'],
    ['run: ! grep -q x f', 'error 1:6'],
    ['run: &>log make', 'error 1:6'],
    ['run: [find, !, -name]', 'error 1:13'],
    ['x: &guard ! dry\nif: *guard', 'error 1:11'],
    ['x: &base { if: ! dry }\n<<: *base', 'error 1:16'],
    ['run: git commit -m "fix #12" && git push', 'error 1:25'],
    ['run: >\n  # build it\n  make', 'error 2:3'],
    ['run: >\n  make # all\n  && make test', 'error 2:8'],
    ['if: >\n  a // why\n  && b', 'error 2:5'],
    ['run:\n  - echo\n  - issue #12', 'warning 3:11'],
    ['env:\n  COLOUR: #fff', 'warning 2:11'],
    ['env:\n  PASSWORD: !abc123', 'warning 2:13'],
    ['env:\n  PASSWORD: &abc123', 'warning 2:13'],
  ])('%j', ([text, place]) => expect(found(text)).toEqual([place]));

  test.for([
    'if: "!context.dry && ready"',
    'if: a && !b # why',
    'if: >\n  a == "x // y"\n  && b',
    'run: !!str true',
    'run: &build make',
    "run: make # don't stop",
    'run: echo "a" #note',
    'run: |\n  ! grep x f # why\n  make',
    'run: >\n  echo "a #b"\n  c\n\n  # one\n  # two\n\n  make',
    'run: >\n  echo ${#a} $#\n  b',
    "about: it's good # isn't it",
    'env: #later\n  A: 1',
  ])('%j is as it looks', (text) => expect(found(text)).toEqual([]));
});

describe('.env', () => {
  test('has quotes, comments and `export`', () => {
    const text = '# note\nexport A = 1 # why\nB="x\\ny # z"\nC=\'a\nb\'\nD=\nE=a#b\n';
    expect(dotenv(text)).toEqual({ A: '1', B: 'x\ny # z', C: 'a\nb', D: '', E: 'a#b' });
  });

  test('a faulty line is located, and its value is not shown', () => {
    expect(() => dotenv('A=1\nTOKEN:hunter2')).toThrow(/:2:1: error: expected NAME=value\n {2}2 \| TOKEN:\.\.\.\n/);
  });

  test.for([
    ['A=1\nexport A\nB\nexport C D # later\nset -a\nset -o allexport', { A: '1' }],
    ['export A=1 B="2 3"; export C=4', { A: '1', B: '2 3', C: '4' }],
    ['A=-Xmx1g b=2\nC=x;y=1;', { A: '-Xmx1g b=2', C: 'x;y=1;' }],
    ['declare -x A="a\\`b"\nreadonly B=2\nexport=3', { A: 'a`b', B: '2', export: '3' }],
    ["A='it'\\''s'\nB='it'\"'\"'s';", { A: "it's", B: "it's" }],
    ["A='it\\'s'\nB='it\\'s'\nC='C:\\'\nD='d'", { A: "it's", B: "it's", C: 'C:\\', D: 'd' }],
    ["A=$'a\\tb\\303\\251'", { A: 'a\tbé' }],
    ["A=two\\ words\nB=C:\\temp\\new\nC=it's\nD=it's", { A: 'two words', B: 'C:\\temp\\new', C: "it's", D: "it's" }],
    ['A: one\nB: "t w o"', { A: 'one', B: 't w o' }],
    ['A=1\nB=2\nunset A', { B: '2' }],
    ['A="a\\\nb"', { A: 'ab' }],
  ])('reads %j', ([text, variables]) => expect(dotenv(text)).toEqual(variables));

  test('what a shell would expand is kept, with a warning', () => {
    const warned = [];
    const text = 'A=1\nB=${A}/x\nC="$A"\nD=\'${A}\'\nE=pa$sword\nF="\\${A}"\nG=$(date +%s)';
    const variables = parseDotenv(new Source('/.env', text), { warn: ({ location }) => warned.push(location.line) });
    expect([variables.get('B'), warned]).toEqual(['${A}/x', [2, 3, 7]]);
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
