// Whatever is edited, between runs or during one, the next cached run gives what a forced one gives in a clean copy.

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';

/** Each command runs the edits that are planned for before and after its work. */
const around = (name: string, work: string) =>
  JSON.stringify(
    `hook() { test ! -e $1 || { cat $1 | sh; rm $1; }; }; hook ${name}.before; ${work}; hook ${name}.after`,
  );

const SOURCES = {
  'orch.yaml': `steps:
    lint: { run: 'true', inputs: conf }
    copy: { run: ${around('copy', 'rm -rf out; cp -a src out')}, inputs: src/**, outputs: out/** }
    join: { run: ${around('join', 'cd tools; env A=1 ./join.sh; cd ..')}, depends_on: [copy, lint], outputs: joined }
    list: { exec: 'list.ts:list', depends_on: join, outputs: list.txt }
    count: { run: ${around('count', 'cat list.txt conf/* joined | cksum')}, save: count, depends_on: list, cache: true }`,
  'tools/join.sh': '#!/bin/sh\n{ echo 0; find ../out ../conf -type f | sort | xargs tail -v; } > ../joined\n',
  'list.ts': `import fs from 'node:fs';
    import { mark } from './mark.js';
    export const list = (context) => fs.writeFileSync('list.txt', [mark, context.mode, fs.readdirSync('out').sort()].join());`,
  'mark.ts': 'export const mark = 0;',
  'context.json': '{}',
  'src/a': '0',
  'src/keep': '',
  'conf/a': '0',
  'conf/keep': '',
};

const name = fc.constantFrom('src/a', 'src/b', 'src/sub/c', 'conf/a', 'conf/b');
const digit = fc.nat(1);
const edit = fc.oneof(
  fc.tuple(name, digit).map(([file, text]) => `mkdir -p src/sub; echo ${text} > ${file}`),
  fc.tuple(name, digit).map(([file, text]) => `touch -r ${file} t && echo ${text} > ${file} && touch -r t ${file}`),
  fc.tuple(name, name).map(([from, to]) => `mv ${from} ${to}`),
  name.map((file) => `rm ${file}`),
  name.map((file) => `chmod +x ${file}`),
  digit.map((mark) => `sed -i 's/echo ./echo ${mark}/' tools/join.sh`),
  digit.map((mark) => `echo 'export const mark = ${mark};' > mark.ts`),
  digit.map((mode) => `echo '{"mode": ${mode}}' > context.json`),
  fc.constantFrom('rm -rf out', 'rm list.txt', 'echo stale > out/stale', 'true'),
);
/** A file in the step's key gets other contents before its work. It is put back after that, or after the run. */
const disturbance = fc.record({
  place: fc.constantFrom(
    ...['src/a', 'src/extra'].map((file) => ['copy', file]),
    ...['conf/a', 'conf/extra', 'out/keep', 'out/extra', 'tools/join.sh'].map((file) => ['join', file]),
    ...['conf/keep', 'joined', 'list.txt'].map((file) => ['count', file]),
  ),
  undo: fc.constantFrom('in the step', 'in the step', 'after the run', 'after a kill'),
  flag: fc.constantFrom('', '--resume'),
});

const RUN = 'orch run -j 1 --context-path context.json --context-out -';
const SHOW = "find out -type f -printf '%p %m\\n' -exec cat {} ';'| sort; cat joined list.txt";

async function disturb(project: Project, { place: [step, file], undo }) {
  const back = `if test -e saved; then cp -p saved ${file}; rm saved; else rm -f ${file}; fi`;
  const line = file.endsWith('.sh') ? 'echo odd >> ../joined' : 'odd';
  project.write({
    [`${step}.before`]: `test ! -e ${file} || cp -p ${file} saved; echo '${line}' >> ${file}`,
    [`${step}.after`]: undo === 'in the step' ? back : '',
  });
  if (undo === 'after a kill' && step !== 'count') project.write({ 'count.before': 'kill -9 $(cat pid)' });
  // Forced, so that the step is sure to run.
  await project.shell(`echo $$ > pid; exec ${RUN} --force`);
  await project.shell(`${undo === 'in the step' ? 'true' : back}; rm -f *.before *.after`);
}

test('after any edits, a cached run gives what --force gives in a clean copy', async () => {
  const project = new Project(SOURCES);
  const rounds = fc.tuple(fc.array(edit, { minLength: 1, maxLength: 2 }), fc.option(disturbance, { freq: 3 }));
  let reused = 0;
  for (const [edits, during] of fc.sample(rounds, Number(process.env.EDIT_ROUNDS ?? 20))) {
    await project.shell(edits.join('; '));
    if (during) await disturb(project, during);
    const clean = new Project();
    const [actual, expected] = await Promise.all([
      project.shell(`${RUN} ${during?.flag ?? ''} && ${SHOW}`),
      clean.shell(`cp -a ${project.dir}/{orch.yaml,*.ts,*.json,tools,src,conf} . && ${RUN} --force && ${SHOW}`),
    ]);
    expect([actual.code, actual.stdout], JSON.stringify([edits, during])).toEqual([0, expected.stdout]);
    reused += actual.stderr.split('from the cache').length - 1;
  }
  expect(reused).toBeGreaterThan(15);
}, 240_000);

test('quick steps with a large ancestor share a look at it, and only those that saw an edit are lost', async () => {
  const project = new Project({
    ...Object.fromEntries(Array.from({ length: 2000 }, (_, i) => [`src/${i}`, 'old'])),
    'orch.yaml': `steps:
      lint: { run: 'true', inputs: src }
      each:
        matrix: { i: 1..40 }
        run: if test \${{ args.i }} = 35 && rm edit; then printf new > src/0; cat src/0; printf old > src/0; else cat src/0; fi > o\${{ args.i }}; echo >> ran
        outputs: o\${{ args.i }}
        depends_on: lint
      last: { run: test -e ready, depends_on: each }`,
  });
  const { stdout } = await project.shell(
    'touch edit; orch run -qj1; cat o35; rm ran; touch ready; orch run -qj1 --resume; cat o35; echo; wc -l < ran',
  );
  const [seen, reruns] = stdout.split('\n');
  expect(seen).toBe('newold');
  expect(Number(reruns)).toBeLessThan(31);
});
