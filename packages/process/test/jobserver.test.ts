// The jobserver, with the real tools. Each job waits until as many run as should, so nothing depends on speed.

import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { needs, Project } from '../../cli/test/rig.js';
import { takeJobserver, withJobserver } from '../src/jobserver/makeflags.js';

/** A folder with make 4.4 and ninja 1.13, which scripts/ci-launcher.sh installs. */
const NEWER = process.env.ORCH_TEST_NEWER_TOOLS ?? '/newer-tools';

const JOB = `#!/bin/sh
cd "$(dirname "$0")"; mkdir -p busy; touch busy/$$
until [ -e full ]; do [ $(ls busy | wc -l) -lt $WANT ] || touch full; sleep 0.02; done
sleep 0.05; ls busy | wc -l >> counts; rm busy/$$`;
const TARGETS = ['a', 'b', 'c', 'd', 'e', 'f'];

function projectWith(steps: string, more = {}): Project {
  return new Project({
    'orch.yaml': `steps:\n${steps}`,
    job: JOB,
    Makefile: `all: ${TARGETS.join(' ')}\n${TARGETS.join(' ')}: ; @./job\n`,
    'build.ninja': `rule job\n  command = ./job\n${TARGETS.map((name) => `build ${name}: job\n`).join('')}`,
    ...more,
  });
}

/** The most jobs that ran at once. */
async function peakOf(project: Project, command: string, want: number): Promise<number> {
  const { code, stderr } = await project.shell(`export WANT=${want}; ${command}`);
  expect([code, stderr]).toEqual([0, '']);
  return Math.max(...project.read('counts').trim().split('\n').map(Number));
}

test.concurrent.for([
  ['make', 'make -s', 'true', ''],
  ['make', `node -e "child_process.execSync('make -s', { stdio: 'inherit' })"`, 'true', ''],
  [`${NEWER}/make`, 'make -s', 'true', `${NEWER}:`],
  [`${NEWER}/make`, 'make -s', 'pipe', `${NEWER}:`],
  [`${NEWER}/ninja`, 'ninja --quiet', 'true', `${NEWER}:`],
  [`${NEWER}/ninja`, `${NEWER}/ninja --quiet`, 'fifo', ''],
])('%s as `%s` fills the jobs with jobserver: %s, and no more', async ([tool, run, form, folder], context) => {
  needs(context, tool);
  const project = projectWith(`  build: { run: ${JSON.stringify(run)}, jobserver: ${form} }`);
  expect(await peakOf(project, `PATH=${folder}$PATH orch run -q -j 4`, 4)).toBe(4);
});

test.concurrent('cargo takes part', async (context) => {
  needs(context, 'cargo');
  const crates = TARGETS.flatMap((name) => [
    [`${name}/Cargo.toml`, `[package]\nname = "${name}"\nversion = "0.1.0"\nedition = "2021"`],
    [`${name}/src/lib.rs`, ''],
  ]);
  const project = projectWith('  build: { run: cargo check -q --offline, jobserver: true }', {
    ...Object.fromEntries(crates),
    'Cargo.toml': `[workspace]\nresolver = "2"\nmembers = ${JSON.stringify(TARGETS)}`,
    wrapper: '#!/bin/sh\ncase "$*" in *lib.rs*) "$(dirname "$0")/job";; esac; exec "$@"',
  });
  project.env.RUSTUP_HOME = process.env.RUSTUP_HOME ?? path.join(process.env.HOME!, '.rustup');
  expect(await peakOf(project, 'RUSTC_WRAPPER=$PWD/wrapper orch run -q -j 3', 3)).toBe(3);
});

test.concurrent("a killed make's tokens come back while another runs", async (context) => {
  needs(context, 'make');
  const project = projectWith(
    `  dies: { run: make -s -f dies.mk, jobserver: true, allow_failure: true }
  build: { run: 'until test -e dying; do sleep 0.02; done; make -s', jobserver: true }`,
    { 'dies.mk': 'all: a b c\na b: ; @sleep 600\nc: ; @touch dying; kill -9 0\n' },
  );
  expect(await peakOf(project, 'orch run -q -j 4 2> log', 4)).toBe(4);
});

test.concurrent.for([
  ['make', 3, 8, 3],
  ['make', 8, 2, 2],
  [`${NEWER}/make`, 3, 8, 3],
])('under %s -j%i, orch -j %i runs %i at once, and returns every token', async ([make, outer, jobs, want], context) => {
  needs(context, make);
  const project = projectWith(
    `  plain: { run: ./job, matrix: { n: 1..4 } }
  build: { run: make -s, jobserver: true }
  wide: { run: make -s -f inner.mk, resources: { cpu: all }, depends_on: [plain, build] }`,
    { 'outer.mk': `all: ; +@orch run -q -j ${jobs}\n`, 'inner.mk': 'all: ; @echo $$ORCH_CPUS > cpus\n' },
  );
  expect(await peakOf(project, `${make} -s -j${outer} -f outer.mk`, want)).toBe(want);
  expect(project.read('cpus')).toBe(`${want}\n`);
});

test.concurrent("descriptors that make announces but has closed are not taken for a jobserver's", async () => {
  const project = projectWith('  plain: { run: ./job, matrix: { n: 1..4 } }');
  expect(await peakOf(project, 'MAKEFLAGS="-j2 --jobserver-auth=4,5" orch run -q -j 3', 3)).toBe(3);
  expect(fs.readdirSync(project.env.TMPDIR!)).toEqual([]);
});

test('only what the flags say about jobs is replaced', () => {
  const env = { MAKEFLAGS: 'ks -j8 --jobserver-auth=3,4 --jobserver-auth=fifo:/a\\ b -- A=-j2\\ x', MFLAGS: '-j8' };
  expect(takeJobserver(env)).toBe('fifo:/a b');
  expect(env).toEqual({ MAKEFLAGS: 'ks -- A=-j2\\ x', MFLAGS: '-j8' });
  expect(withJobserver(env.MAKEFLAGS, ['-j', 'NEW'])).toBe('ks -j NEW -- A=-j2\\ x');
});
