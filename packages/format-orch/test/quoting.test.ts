import { spawnSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';
import { Evaluator } from '../src/expressions.js';
import { parseScript, scriptCommand } from '../src/script.js';

const V = '${{ context.v }}';
const project = new Project({ file: '' });

function output(script: string, shell: 'sh' | 'bash', v: unknown): string {
  const { argv, values } = scriptCommand(script, shell, project.dir, new Evaluator({ context: { v } }, {}));
  const env = { PATH: process.env.PATH, ...values };
  const { stdout, stderr } = spawnSync(argv[0], argv.slice(1), {
    cwd: project.dir,
    env,
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  return stdout + stderr;
}

/** Each prints the value between < and >. */
const PLACES = [
  `printf '<%s>' ${V}`,
  `printf %s "<${V}>"`,
  `printf %s '<${V}>'`,
  `printf %s \\<${V}\\>`,
  `printf %s "$(printf '<%s>' ${V})"`,
  `printf %s "$(printf %s "$(printf %s '<${V}>')")"`,
  `printf %s "\`printf '<%s>' ${V}\`"`,
  `x=${V}; printf '<%s>' "$x"`,
  `printf '<%s>' "\${unset:-${V}}"`,
  `# it's ${V}\nprintf '<%s>' ${V}`,
  `printf %s "$(case a in a) printf '<%s>' ${V};; esac)"`,
  `printf %s "$(cat <<END\n<${V}>\nEND\n)"`,
  `: <<'A'\nit's\nA\nprintf '<%s>' ${V}`,
];
const PIECES = [
  "'",
  '"',
  '`',
  '\\',
  '$',
  '$(touch ran)',
  '`touch ran`',
  '; touch ran',
  '*',
  ' ',
  '\n',
  '\nEND\n',
  '#',
  '~',
  '-n',
  'é',
  V,
];

test.for(['sh', 'bash'] as const)('in %s a value is data in every kind of quoting', (shell) => {
  const script = PLACES.join('\n');
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...PIECES), { maxLength: 8 }), (pieces) => {
      expect(output(script, shell, pieces.join(''))).toBe(`<${pieces.join('')}>`.repeat(PLACES.length));
    }),
    { numRuns: 60 },
  );
  expect(project.has('ran')).toBe(false);
});

test('a bare list is a word for each item, a quoted one is joined, and a map is JSON', () => {
  expect(output(`printf '<%s>' ${V} "${V}"`, 'sh', ['a b', 1])).toBe('<a b><1><a b 1>');
  expect(output(`printf '<%s>' ${V}`, 'sh', { a: [1] })).toBe('<{"a":[1]}>');
});

test("bash's comparison of numbers takes only an integer", () => {
  expect(output(`[[ ${V} -gt 1 ]] && echo more`, 'bash', 2)).toBe('more\n');
  expect(() => output(`[[ ${V} -gt 1 ]]`, 'bash', 'a[$(touch ran)]')).toThrow('must be an integer');
});

test.for([
  [`echo $(( ${V} + 1 ))`, 'shell arithmetic'],
  [`(( ${V} ))`, 'shell arithmetic'],
  [`let x=${V}`, 'shell arithmetic'],
  [`a[${V}]=1`, 'shell arithmetic'],
  [`echo \${x:${V}}`, 'shell arithmetic'],
  [`cat <<'END'\n${V}\nEND`, 'quoted here-document'],
  [`cat <<${V}`, 'delimiter'],
])('%j is refused', ([script, cause]) => expect(() => parseScript(script)).toThrow(cause));

test('no script crashes the scanner', () => {
  const pieces = [
    V,
    '${{',
    '}}',
    "'",
    '"',
    '`',
    '\\',
    '$(',
    '$((',
    '${',
    "$'",
    ')',
    '}',
    '<<',
    'A',
    '\n',
    ' ',
    '#',
    '[[',
    ']]',
    'case',
    '[',
    '=',
  ];
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...pieces), { maxLength: 20, size: 'max' }), (chosen) => {
      try {
        parseScript(chosen.join(''));
      } catch (error) {
        expect(error).toBeInstanceOf(SyntaxError);
      }
    }),
    { numRuns: 5000 },
  );
});
