// `cache: auto` by chance: random shell steps, with random edits between and during runs. Whenever a step is reused,
// the same script is run in a copy of the project, and has to leave the same.

import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Project } from './rig.js';

/** Each has a folder and a step of its own, so that one run of orch tries them all. */
const SCRIPTS = Number(process.env.SCRIPTS ?? 40);
const ROUNDS = 12;

const source = fc.constantFrom('a', 'b', 'src/c', 'src/d', 'alias', 'opt');
const output = fc.constantFrom('x', 'y', 'out/z');
const anyFile = fc.oneof(source, output);
const folder = fc.constantFrom('src', 'inbox');
const two = <A, B>(a: fc.Arbitrary<A>, b: fc.Arbitrary<B>, line: (a: A, b: B) => string) =>
  fc.tuple(a, b).map((pair) => line(...pair));

const command = fc.oneof(
  two(source, output, (from, to) => `cat ${from} > ${to}`),
  two(source, output, (from, to) => `cp ${from} ${to}`),
  source.map((file) => `cat ${file}`),
  source.map((file) => `test -e ${file} && echo has ${file}`),
  source.map((file) => `test -x ${file} && echo runs ${file}`),
  source.map((file) => `readlink ${file}`),
  folder.map((name) => `ls ${name}`),
  two(folder, output, (name, to) => `cat ${name}/* > ${to}`),
  output.map((file) => `echo made > ${file}`),
  two(source, anyFile, (from, to) => `head -n 1 ${from} >> ${to}`),
  source.map((file) => `tr a-z A-Z < ${file} > new && mv new ${file}`),
  source.map((file) => `chmod +x ${file}`),
  two(anyFile, anyFile, (from, to) => `mv ${from} ${to}`),
  two(source, output, (from, to) => `ln -sf ${from} ${to}`),
  two(source, output, (from, to) => `ln -f ${from} ${to}`),
  anyFile.map((file) => `rm -f ${file}`),
  anyFile.map((file) => `(set -C; echo default > ${file})`),
  fc.constant('mkdir -p out'),
  fc.constant('rm -rf out; mkdir out'),
  fc.constant('cat inbox/* > y; rm -rf inbox'),
  fc.constant('rmdir inbox'),
  source.map((file) => `mkdir next; cp ${file} next/z; rm -rf out; mv next out`),
);

const text = fc.constantFrom('one', 'two');
const editable = fc.oneof(source, anyFile, fc.constantFrom('inbox/m', 'inbox/n', 'src/e', 'out/mine'));
const edit = fc.oneof(
  two(editable, text, (file, word) => `mkdir -p $(dirname ${file}); echo ${word} > ${file}`),
  editable.map((file) => `rm -f ${file}`),
  fc.constantFrom('rm -rf out', 'rm -rf out x y', 'rm -rf inbox', 'chmod +x b', 'ln -sf a alias', 'ln -sf b alias'),
  fc.constant(': start over'),
  fc.constant(':'),
);
const during = fc.oneof(
  { arbitrary: fc.constant(''), weight: 4 },
  two(fc.constantFrom('a', 'b', 'opt'), text, (file, word) => `${file} ${word}`),
);
const scenario = fc.record({
  commands: fc.array(command, { minLength: 1, maxLength: 4 }),
  edits: fc.array(edit, { minLength: ROUNDS, maxLength: ROUNDS }),
  during: fc.array(during, { minLength: ROUNDS, maxLength: ROUNDS }),
});

const START = 'rm -rf ./*; mkdir src inbox; for f in a b src/c src/d inbox/m; do echo one > $f; done; ln -s a alias';

function sh(script: string, cwd: string): string {
  return spawnSync('sh', ['-c', script], { cwd, encoding: 'utf8', env: { PATH: process.env.PATH, LANG: 'C.UTF-8' } })
    .stdout;
}

function treeOf(top: string): Record<string, string> {
  const describe = (file: string): string => {
    const stats = fs.lstatSync(file);
    if (stats.isSymbolicLink()) return `link ${fs.readlinkSync(file)}`;
    return stats.isDirectory()
      ? 'folder'
      : `${stats.mode & 0o100 ? 'program' : 'file'} ${fs.readFileSync(file, 'utf8')}`;
  };
  const names = (fs.readdirSync(top, { recursive: true }) as string[]).sort();
  return Object.fromEntries(names.map((name) => [name, describe(path.join(top, name))]));
}

test('a reused step leaves what running it would have left', { timeout: 600_000 }, async () => {
  const scenarios = fc.sample(scenario, SCRIPTS);
  const bodies = scenarios.map(({ commands }) => `{ ${commands.join('; ')}; } 2> /dev/null`);
  // The step asks the test to make an edit, through the temporary folder, and waits until it has.
  const pause = (i: number) => `if test -p $TMPDIR/ask${i}; then echo > $TMPDIR/ask${i}; cat $TMPDIR/done${i}; fi`;
  const steps = bodies.map((body, i) => [
    `s${i}`,
    { cwd: `p${i}`, run: `set +e; ${body}; ${pause(i)}`, save: `s${i}` },
  ]);
  const project = new Project({
    'orch.yaml': JSON.stringify({ defaults: { cache: 'auto' }, steps: Object.fromEntries(steps) }),
  });
  const each = (line: (i: number) => string): string => scenarios.map((_, i) => `(cd p${i}; ${line(i)})`).join('\n');
  sh(`mkdir ${scenarios.map((_, i) => `p${i}`).join(' ')}\n${each(() => START)}`, project.dir);
  /** By step, what it has made where there was nothing, and the trees that its real runs have left. */
  const made = scenarios.map((): Record<string, string> => ({}));
  const left = scenarios.map((): Record<string, string>[] => []);
  let hits = 0;

  for (let round = 0; round < ROUNDS; round++) {
    const editOf = (i: number): string => scenarios[i].edits[round].replace(': start over', START);
    if (round > 0) sh(each(editOf), project.dir);
    sh(
      'rm -rf ../copy ../clean ../tmp/ask* ../tmp/done*; mkdir ../copy; cp -a p* ../copy; cp -a ../copy ../clean',
      project.dir,
    );
    const before = scenarios.map((_, i) => treeOf(project.path(`p${i}`)));
    const editors = scenarios.flatMap(({ during: edits }, i) => {
      const [file, word] = edits[round].split(' ');
      // An edit to what a step writes, while it runs, cannot be told from the step's own.
      if (!file || new RegExp(`(>|mv \\S+|chmod \\S+|rm -f|ln -\\w+|mv) ${file}\\b|alias`).test(bodies[i])) return [];
      sh(`mkfifo ask${i} done${i}`, project.path('../tmp'));
      const script = `read _ < $TMPDIR/ask${i}; echo ${word} > p${i}/${file}; : > $TMPDIR/done${i}`;
      return [project.spawn('sh', ['-c', script])];
    });
    const { code, stderr } = await project.orch(
      'run',
      '-q',
      '-j',
      '2',
      '--strict',
      '--summary',
      '../summary.json',
      '--context-out',
      '../context.json',
    );
    for (const { child } of editors) child.kill();
    await Promise.all(editors.map(({ ended }) => ended));
    expect(code, stderr).toBe(0);
    const [summary, context] = [project.json('../summary.json'), project.json('../context.json')];

    for (const [i, body] of bodies.entries()) {
      const after = treeOf(project.path(`p${i}`));
      const own = Object.keys(made[i]).filter((name) => made[i][name] === before[i][name]);
      for (const name in after) if (!(name in before[i]) || own.includes(name)) made[i][name] = after[name];
      if (!summary.steps.find(({ name }) => name === `s${i}`).reused) {
        left[i].push(after);
        continue;
      }
      hits++;
      const reused = { tree: after, printed: context[`s${i}`] };
      const force = (copy: string) => {
        const printed = sh(body, project.path(copy)).replace(/\n+$/, '');
        return { tree: treeOf(project.path(copy)), printed };
      };
      const forced = force(`../copy/p${i}`);
      if (isDeepStrictEqual(reused, forced)) continue;
      // What it made itself is finished work, where a second run might append to it. So a clean copy counts too,
      const removals = own
        .sort()
        .reverse()
        .map((name) => `rm -f ${name} || rmdir ${name}`);
      sh(removals.join('; '), project.path(`../clean/p${i}`));
      if (isDeepStrictEqual(reused, force(`../clean/p${i}`))) continue;
      // and so does touching nothing, where all that a run would change is as a real run has left it.
      const differing = Object.keys({ ...after, ...forced.tree }).filter((name) => after[name] !== forced.tree[name]);
      const named = Object.keys({ ...after, ...forced.tree }).filter((name) => body.split(/[\s;)]+/).includes(name));
      const isAsLeft = left[i].some((tree) => [...differing, ...named].every((name) => tree[name] === after[name]));
      if (isAsLeft && isDeepStrictEqual(after, before[i])) continue;
      const story = [`step: ${body}`, ...scenarios[i].edits.slice(1, round + 1), JSON.stringify(before[i])];
      expect.soft(reused, story.join('\n')).toEqual(forced);
    }
  }
  expect(hits).toBeGreaterThan((SCRIPTS * ROUNDS) / 4);
});
