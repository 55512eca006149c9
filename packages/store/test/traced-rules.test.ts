// The rules of `cache: auto`, on written-out calls.

import fs from 'node:fs';
import { expect, test } from 'vitest';
import { parseCalls } from '../src/traced/calls.js';
import { connectionsIn, gapsIn } from '../src/traced/doubts.js';
import { judgeOutside } from '../src/traced/outside.js';
import { Places } from '../src/traced/places.js';
import { Effects, judgeProject } from '../src/traced/rules.js';
import { usesOf } from '../src/traced/uses.js';
import { countedVariables, UNCOUNTED_VARIABLES } from '../src/traced/variables.js';

const places = new Places({ project: '/w/p', home: '/home/u', own: [], volatile: [] });
const STATS = { old: '33188 1 1 0 1 0 1 1', new: '33188 2 2 0 2 0 2 1', dir: '16877 1 1 0 1 0 3 2', '-': '' };

/** Each call is `operation program path found detail`. A relative path is in the project. */
function callsOf(lines) {
  const record = (line) => {
    const [operation, program = '', name = '', found = '-', detail = ''] = line.split(' ');
    const isPath = !['connect', 'listen'].includes(operation) && name !== '';
    return [operation, program, isPath ? places.pathOf(name) : name.replace(':', ' '), '', STATS[found], detail];
  };
  return parseCalls(
    Buffer.from(
      lines
        .flatMap(record)
        .map((field) => `${field}\0`)
        .join(''),
    ),
  );
}

function judge(lines, after, earlier = []) {
  const facts = {
    places,
    folder: '/w/p',
    isIgnored: (file) => places.isVolatile(file),
    isIgnoredByStep: () => false,
    statOf: (file) => callsOf([`open x x ${after[places.nameOf(file)] ?? '-'}`])[0].found,
    realPathOf: (file) => file,
    earlier: (file) => (earlier.includes(places.nameOf(file)) ? { isNew: true } : undefined),
  };
  const [uses, effects] = [[...usesOf(callsOf(lines)).values()], new Effects()];
  const inProject = uses.filter(({ path }) => places.isInProject(path) && !places.isVolatile(path));
  judgeProject(inProject, facts, effects);
  const ranks = new Map([
    ['/opt/bin', 0],
    ['/usr/bin', 1],
  ]);
  judgeOutside(uses, facts, { ranks, find: (name) => ({ rank: 1, path: `/usr/bin/${name}` }) }, effects);
  return effects;
}

const REMOVAL = ['list rm-r dist dir fa/', 'unlink rm-r dist/a old', 'rmdir rm-r dist dir', 'mkdir mkdir dist -'];

test.for([
  ['a read and a probe', ['open cat a old', 'examine sh b -'], { a: 'old' }, ['file:a', 'file:b']],
  ['replacing reads nothing', ['replace sh a old', 'open cat a new'], { a: 'new' }, []],
  ['appending reads', ['change sh a old digest'], { a: 'new' }, ['file:a']],
  ['creating exclusively looks', ['create sh a old'], { a: 'old' }, ['file:a']],
  [
    'a listing leaves out its outputs',
    ['list ls . dir fa/', 'replace sh b -'],
    { '.': 'dir', b: 'new' },
    ['file:.', 'names:.//b'],
  ],
  ['rm -r reads nothing', REMOVAL, { dist: 'dir' }, ['emptied:dist']],
  [
    'unless it was used',
    ['open cat dist/a old', ...REMOVAL],
    { dist: 'dir' },
    ['file:dist', 'file:dist/a', 'names:dist//\n/a'],
  ],
  [
    'another program may spare files',
    REMOVAL.map((call) => call.replace(' rm-r ', ' find ')),
    { dist: 'dir' },
    ['made:dist'],
  ],
  ['rmdir needs it empty', ['rmdir rmdir d dir'], {}, ['kind:d', 'names:d']],
  ['mkdir -p', ['mkdir mkdir dist dir', 'examine mkdir dist dir'], { dist: 'dir' }, ['ensured:dist']],
  ['volatile places', ['open sh /etc/hosts old', 'open py __pycache__/a old', 'replace npm ~/.npm/log -'], {}, []],
  [
    'a search of PATH',
    ['examine sh /opt/bin/cc -', 'run sh /usr/bin/cc old'],
    { '/usr/bin/cc': 'old' },
    ['program:cc'],
  ],
  [
    'a program that looks above its folder',
    ['run sh /usr/bin/python old', 'open python /usr/pyvenv.cfg -'],
    { '/usr/bin/python': 'old' },
    ['installed:python', 'outside:/usr/pyvenv.cfg', 'program:python'],
  ],
  [
    "Poetry's packages",
    ['open py ~/.cache/pypoetry/virtualenvs/a/b.py -', 'open py ~/.cache/pypoetry/cache/c -'],
    {},
    ['outside:~/.cache/pypoetry/virtualenvs/a/b.py'],
  ],
  ['a search upward', ['examine node /w/package.json -', 'examine node /package.json -'], {}, ['above:package.json']],
  ['the home folder', ['open npm ~/.npmrc -'], {}, ['outside:~/.npmrc']],
])('%s', ([, calls, after, parts]) => expect([...judge(calls, after).parts].sort()).toEqual(parts));

test('times count only beside its own earlier outputs, or where make built nothing from a file', () => {
  expect(judge(['examine make a.c old', 'open cc a.c old'], { 'a.c': 'old' }).parts).not.toContain('times:');
  expect(judge(['examine make a.o old'], { 'a.o': 'old' }).parts).toContain('times:');
  expect(judge(['examine sh a.o old'], { 'a.o': 'old' }).parts).not.toContain('times:');
  expect(judge(['examine sh a.o old'], { 'a.o': 'old' }, ['a.o']).parts).toContain('times:');
});

test('a file that it read and changed is unsettled, and one that it made is not', () => {
  expect(judge(['open fmt a old', 'replace fmt a old digest'], { a: 'new' }).unsettled).toHaveLength(1);
  expect(judge(['change sh a -'], { a: 'new' }).unsettled).toEqual([]);
});

test('only connections to the outside count', () => {
  const calls = callsOf([
    'listen a *:80',
    'connect a 127.0.0.1:80',
    'connect a 192.0.2.1:53',
    'connect b 192.0.2.1:80',
  ]);
  expect(connectionsIn(calls, () => [])).toEqual([expect.stringMatching(/^b connected to 192.0.2.1:80/)]);
});

test('a log that is not whole is a gap', () => {
  expect(gapsIn(callsOf(['begin', 'end']))).toEqual([]);
  for (const lines of [[], ['begin'], ['begin', 'full', 'end']]) expect(gapsIn(callsOf(lines))).toHaveLength(1);
});

test("an entry cannot name a place outside the project, or git's files", () => {
  const names = ['dist/a', '../a', '/a', '~/a', 'a/../../b', '.git/hooks/x', '.orch/a', '.'];
  expect(names.filter((name) => places.isRestorable(name))).toEqual(['dist/a']);
});

test("the project's path does not count in a variable, and the manual lists those that never do", () => {
  expect(countedVariables({ A: '/one/x', TERM: 'a' }, [], '/one')).toEqual(
    countedVariables({ A: '/two/x' }, [], '/two'),
  );
  const manual = fs.readFileSync(new URL('../../../docs/auto.md', import.meta.url), 'utf8');
  expect(UNCOUNTED_VARIABLES.filter((name) => !manual.includes(`\`${name}\``))).toEqual([]);
});
