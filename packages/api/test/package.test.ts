// The packed package, unpacked into a project outside the checkout.

import fs from 'node:fs';
import path from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { needs, Project, ROOT } from '../../cli/test/rig.js';

const TYPED = `import { type Context, type Handle, pipeline, runPipeline, type StepInfo } from 'orch';

export class Step {
  run(context: Context, step: StepInfo<{ n: number }>): void {
    step.log.info({ n: step.args.n + context.anything }, 'hello');
  }
}

const flow = pipeline();
const size = flow.step('size', async (text: string) => text.length, { args: ['abc'] });
const halves: Handle<number[]> = flow.map('halves', [size, 4], (n) => n / 2);
const lines: Handle<string[]> = flow.command('lines', 'ls', { save: 'lines', parse: 'lines' });
flow.step('nested', (given: { all: number[] }) => given, { args: [{ all: halves }], dependsOn: lines });
const doubled: Handle<number[]> = flow.map('doubled', halves, (n) => n * 2, { follows: true });
const added: Handle<number[]> = flow.step('added', (n: number) => n + 1, { args: [doubled], follows: true });
flow.command('shown', ['true', added]);

export function misuses(): void {
  // @ts-expect-error a number is no string
  flow.step('a', (text: string) => text, { args: [size] });
  // @ts-expect-error an argument is missing
  flow.step('b', (text: string) => text);
  // @ts-expect-error the items are numbers
  flow.map('c', halves, (text: string) => text);
  // @ts-expect-error there is no such option
  flow.command('d', 'ls', { retry: 'often' });
  // @ts-expect-error jobs is a number
  void runPipeline('flow.ts', { jobs: '2' });
}
export default flow;
`;

const TYPED_PYTHON = `from fractions import Fraction
from orch import Context, Handle, StepInfo, load_run, pipeline, run_pipeline

flow = pipeline()

@flow.step
async def half(n: int) -> Fraction:
    return Fraction(n, 2)

@flow.step(cache=True)
def total(parts: list[Fraction]) -> Fraction:
    return sum(parts, Fraction())

def greet(context: Context, step: StepInfo) -> None:
    step.log.info("hello", name=context["name"])

halves: Handle[list[Fraction]] = half.map([1, 2])
wrong: Handle[str] = total(halves)  # type: ignore[assignment]

if __name__ == "__main__":
    print(run_pipeline(__file__, jobs=1).status, repr(load_run(__file__).result("total")))
`;

const project = new Project({ 'flow.py': TYPED_PYTHON, 'flow.mts': TYPED, 'flow.cts': TYPED });

beforeAll(async () => {
  // From a copy: packing the checkout would build it again, under the other tests.
  const manifest = JSON.parse(fs.readFileSync(path.join(ROOT, 'package.json'), 'utf8'));
  for (const name of ['dist', 'docs'])
    fs.cpSync(path.join(ROOT, name), project.path(`../copy/${name}`), { recursive: true });
  project.write({ '../copy/package.json': JSON.stringify({ ...manifest, scripts: {}, workspaces: [] }) });
  const unpack = 'mkdir -p node_modules/orch && tar -xf orch-*.tgz -C node_modules/orch --strip-components 1';
  expect((await project.shell(`npm pack --offline --silent ../copy && ${unpack}`)).code).toBe(0);
  for (const name of Object.keys(manifest.dependencies)) {
    fs.symlinkSync(path.join(ROOT, 'node_modules', name), project.path(`node_modules/${name}`));
  }
});

test('it runs a pipeline with only its declared dependencies', async () => {
  const bin = `node_modules/orch/${project.json('node_modules/orch/package.json').bin.orch}`;
  const { stdout } = await project.shell(`${bin} run flow.mts -q && ${bin} result flow.mts size`);
  expect(stdout).toBe('3\n');
});

test('it offers the library and the schema, and nothing else', async () => {
  const script = `import('orch').then((esm) => console.log(Object.keys(esm).join(), Object.keys(require('orch')).join()));
    require('orch/schema.json');
    assert.throws(() => require('orch/dist/main.js'));`;
  const { stdout } = await project.spawn(process.execPath, ['-e', script]).ended;
  expect(stdout).toBe('loadRun,pipeline,runPipeline loadRun,pipeline,runPipeline\n');
});

test('its types take the right arguments and refuse the wrong ones, in both module systems', async () => {
  const tsc = path.join(ROOT, 'node_modules/typescript/bin/tsc');
  const flags = ['--noEmit', '--strict', '--module', 'nodenext', '--target', 'es2022', '--skipDefaultLibCheck'];
  const { stdout, code } = await project.spawn(process.execPath, [tsc, ...flags, 'flow.mts', 'flow.cts']).ended;
  expect([stdout, code]).toEqual(['', 0]);
});

test('its Python module installs with pip offline, passes strict mypy and runs a pipeline', async (context) => {
  needs(context, 'python-data', 'mypy');
  const { stdout, stderr } = await project.shell(`python-data -m venv --without-pip .venv &&
    python-data -m pip --python .venv/bin/python install -q --no-index node_modules/orch/dist/python &&
    mypy --strict --python-executable .venv/bin/python flow.py && .venv/bin/python flow.py`);
  expect(stdout, stderr).toBe('Success: no issues found in 1 source file\nsucceeded Fraction(3, 2)\n');
});
