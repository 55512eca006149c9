import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { needs, Project } from '../../cli/test/rig.js';

const FLOW = `import os
from orch import pipeline
flow = pipeline(keep_runs=2)

@flow.step(cache=True if "CACHE" in os.environ else None)
def make():
    print("making", file=open("../ran", "a"))
    return bytearray(b"ab" * 2_000_000)

@flow.step
def use(data):
    assert not os.path.exists("../fail")
    print(type(data).__name__, len(data))

use(make())
`;

/** The large files under .orch, with each of several links to one counted once. */
function largeFiles(project: Project): string[] {
  const root = project.path('.orch');
  const files = fs.readdirSync(root, { recursive: true, encoding: 'utf8' }).map((name) => path.join(root, name));
  const large = files.filter((file) => fs.statSync(file).size > 500_000);
  return [...new Map(large.map((file) => [fs.statSync(file).ino, file])).values()];
}

const timesMade = (project: Project): number => project.read('../ran').split('\n').length - 1;

function damage(file: string): void {
  const fd = fs.openSync(file, 'r+');
  fs.writeSync(fd, 'zz', 1000);
  fs.closeSync(fd);
}

test.concurrent('a large value is stored once, and a resumed run finds it unless it is damaged', async (context) => {
  needs(context, 'python3');
  const project = new Project({ 'flow.py': FLOW, '../fail': '' });
  for (let i = 0; i < 3; i++) await project.orch('run', 'flow.py', '--resume');
  expect(timesMade(project)).toBe(1);
  expect(largeFiles(project)).toEqual([expect.stringMatching(/values\/\w{32}$/)]);
  damage(largeFiles(project)[0]);
  fs.rmSync(project.path('../fail'));
  expect((await project.orch('run', 'flow.py', '--resume', '-q')).stdout).toBe('bytearray 4000000\n');
  expect([timesMade(project), largeFiles(project).length]).toEqual([2, 1]);
});

test.concurrent('the cache shares that one copy, and a damaged one is a miss', async (context) => {
  needs(context, 'python3');
  const project = new Project({ 'flow.py': FLOW, '.env': 'CACHE=1' });
  const run = async (): Promise<string> => (await project.orch('run', 'flow.py', '-q')).stdout;
  await run();
  expect(largeFiles(project)).toHaveLength(1);
  fs.rmSync(project.path('.orch/runs'), { recursive: true });
  expect((await project.orch('run', 'flow.py', '--dry-run')).stdout).toContain('reuse  make');
  expect([await run(), timesMade(project), largeFiles(project).length]).toEqual(['bytearray 4000000\n', 1, 1]);
  damage(largeFiles(project)[0]);
  expect([await run(), timesMade(project)]).toEqual(['bytearray 4000000\n', 2]);
});

test.concurrent('every kind of reader gets a large list, and appends to it merge', async (context) => {
  needs(context, 'python3');
  const project = new Project({
    'orch.yaml': `steps:
  make: { call: f.py:make, save: rows }
  python: { exec: f.py:append, depends_on: make }
  script: { exec: f.ts:append, depends_on: make }
  whole: { call: f.py:tail, depends_on: [python, script], with: { rows: "\${{ context.rows }}" } }
  typed: { exec: f.ts:tail, depends_on: whole }
  part:
    call: f.py:show
    depends_on: typed
    with: { n: "\${{ steps.make.result[7] }}" }
    if: args.n === 7
  command: { run: "echo \${{ context.rows.slice(-3) }} \${{ steps.make.result.length }}", depends_on: part }`,
    'f.py': `def make(): return list(range(100_000))
def append(context): context["rows"].append("p")
def tail(rows): print(*rows[-3:])
def show(n): print(n)`,
    'f.ts': `export const append = (context) => void context.rows.push('t');
export const tail = (context) => console.log(context.rows.slice(-3).join(' '));`,
  });
  const { stdout, stderr } = await project.orch('run', '-q', '--context-out', 'out.json', '--summary', 'summary.json');
  expect(stdout, stderr).toBe('99999 p t\n99999 p t\n7\n99999 p t 100000\n');
  expect(project.json('out.json').rows).toHaveLength(100_002);
  expect(project.json('summary.json').steps[0].result).toHaveLength(100_000);
  expect(JSON.parse((await project.orch('result', 'make')).stdout)).toHaveLength(100_000);
  expect((await project.shell('cat .orch/runs/*/1/journal.jsonl')).stdout.length).toBeLessThan(20_000);
});

test.concurrent('a large value that holds a secret is neither kept nor cached', async (context) => {
  needs(context, 'python3');
  const project = new Project({
    '.env': 'TOKEN=hunter2-hunter2',
    'flow.py': `import os
from orch import pipeline
flow = pipeline(secrets=["TOKEN"])
@flow.step(cache=True)
def make(): return "x" * 2_000_000 + os.environ["TOKEN"]
flow.step(print)(flow.step(len)(make()))`,
  });
  expect((await project.orch('run', 'flow.py', '-q')).stdout).toBe('2000015\n');
  expect((await project.shell('grep -rl hunter2 .orch')).stdout).toBe('');
});

test.concurrent("a command's long saved output is in one file, for the journal and the cache", async () => {
  const project = new Project({
    'orch.yaml': `steps:
  make: { run: "echo making >> ../ran; seq 300000", save: lines, parse: lines, cache: true }
  use: { run: "test -e ../go && echo \${{ context.lines.at(-1) }}", depends_on: make }`,
  });
  await project.orch('run');
  project.write({ '../go': '' });
  expect((await project.orch('run', '-q', '--resume')).stdout).toBe('300000\n');
  expect((await project.orch('run', '-q')).stdout).toBe('300000\n');
  expect(JSON.parse((await project.orch('result', 'make')).stdout)).toHaveLength(300_000);
  expect([timesMade(project), largeFiles(project).length]).toEqual([1, 1]);
});

test.concurrent('arrays and frames are whole in Python, and lists and records elsewhere', async (context) => {
  needs(context, 'python-data');
  const project = new Project({
    '.env': 'ORCH_PYTHON=python-data',
    'flow.py': `import numpy as np, pandas as pd
from orch import pipeline
flow = pipeline()

@flow.step
def small():
    frame = pd.DataFrame({"k": ["a", None], "x": [1.5, np.nan], "n": pd.array([1, None]), "t": pd.to_datetime(["2026-03-01", None])})
    times = np.array(["2026-03-01", "NaT"], dtype="datetime64[ns]")
    return [frame, frame.x, frame.groupby("k")[["x"]].sum(), np.eye(2, dtype=int), times, np.float32(0.5), np.bool_(True), pd.NA]

@flow.step
def large():
    return pd.DataFrame({"n": np.arange(100_000), "half": np.arange(100_000) / 2})

@flow.step
def check(frame, parts, rows):
    frame.loc[0, "n"] = 5
    print(frame.n.sum(), parts[0].n.dtype, rows)

frame = large()
sizes = flow.step(np.size).map(flow.step(np.zeros)((2, 200_000)))
done = check(frame, small(), sizes)
done = flow.command("count", ["sh", "-c", "echo $#", "-", flow.step(np.arange)(2000)], depends_on=done)
flow.command("last", "echo '\${{ steps.large.result.at(-1) }}'", depends_on=done)`,
  });
  const { stdout, stderr } = await project.orch('run', 'flow.py', '-q');
  expect([stdout, stderr]).toEqual(['4999950005 Int64 [200000, 200000]\n2000\n{"n":99999,"half":49999.5}\n', '']);
  expect(JSON.parse((await project.orch('result', 'flow.py', 'small')).stdout)).toEqual([
    [
      { k: 'a', x: 1.5, n: 1, t: '2026-03-01T00:00:00' },
      { k: null, x: null, n: null, t: null },
    ],
    [1.5, null],
    [{ k: 'a', x: 1.5 }],
    [
      [1, 0],
      [0, 1],
    ],
    ['2026-03-01T00:00:00', null],
    0.5,
    true,
    null,
  ]);
});
