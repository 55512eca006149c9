import fs from 'node:fs';
import { ratio } from '../parts.js';

/** A Python with numpy. .ci/run makes one of this name. */
const DATA_PYTHON = 'python-data';

const arrayFunctions = (scale) => `import numpy as np

def make():
    return np.arange(${Math.round(125_000_000 * scale)}, dtype=np.float64)

def use(array, offset):
    return float(array[offset::3].sum())
`;

let folder;

export default [
  {
    name: 'python-array',
    title: 'an array of 1 GB from one Python step to three others',
    needs: [DATA_PYTHON],
    runs: 3,
    files: (scale) => ({
      '.env': `ORCH_PYTHON=${DATA_PYTHON}\n`,
      'work.py': arrayFunctions(scale),
      'flow.py': `import os
from orch import pipeline
import work

flow = pipeline(keep_runs=1)
array = flow.step(work.make)()
sums = [flow.step(work.use)(array, offset) for offset in range(3)]

@flow.step
def coordinator(sums):
    """Notes the peak memory of the process that runs orch."""
    pid = os.getppid()
    while "orch.js" not in open(f"/proc/{pid}/cmdline").read():
        pid = int(open(f"/proc/{pid}/stat").read().rpartition(")")[2].split()[1])
    with open("peak", "w") as peak:
        peak.writelines(line for line in open(f"/proc/{pid}/status") if line.startswith("VmHWM"))

coordinator(sums)
`,
      'bare.py': `import os, pickle
import work

with open("array.pickle", "wb") as file:
    pickle.dump(work.make(), file, protocol=5)
for offset in range(3):
    with open("array.pickle", "rb") as file:
        work.use(pickle.load(file), offset)
os.remove("array.pickle")
`,
    }),
    setup: (dir) => {
      folder = dir;
    },
    commands: { orch: ['orch', 'run', 'flow.py', '-j', '2'], pickle: [DATA_PYTHON, 'bare.py'] },
    judge: (t) => {
      const megabytes = Math.round(Number(/\d+/.exec(fs.readFileSync(`${folder}/peak`, 'utf8'))) / 1024);
      return `${ratio(t.orch, t.pickle)} × pickle, with ${megabytes} MB in the coordinator`;
    },
  },
  {
    name: 'python-map',
    title: 'a map of 10,000 small Python functions',
    needs: ['python3'],
    files: (scale) => ({
      'work.py': 'def square(n):\n    return n * n\n',
      'flow.py': `from orch import pipeline
import work

flow = pipeline()
flow.step(sum)(flow.step(work.square).map(range(${Math.round(10_000 * scale)})))
`,
      'bare.py': `from concurrent.futures import ProcessPoolExecutor
import work

if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        sum(pool.map(work.square, range(${Math.round(10_000 * scale)})))
`,
    }),
    commands: { orch: ['orch', 'run', 'flow.py', '-j', '2'], ProcessPoolExecutor: ['python3', 'bare.py'] },
    judge: (t) => `${ratio(t.orch, t.ProcessPoolExecutor)} × ProcessPoolExecutor.map`,
  },
];
