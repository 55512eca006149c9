// Shows whether `orch serve` grows. Usage: node bench/serve-memory.js [commands|pipes|typescript|edited...] [--runs N]
//
// It serves several entries that are due every second, and after each tenth of the runs has the daemon collect its
// garbage and tell its memory, open files and threads. It needs /proc.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import readline from 'node:readline';
import { parseArgs } from 'node:util';
import { lines, pipelineFile, range } from './parts.js';

const ORCH = path.join(import.meta.dirname, '../dist/orch.js');
const SAMPLES = 10;
const MB = 1 << 20;

/** Loaded into the daemon. It answers a message with its memory. */
const PROBE = `if (process.send && require('node:worker_threads').isMainThread) {
  process.on('message', () => { gc(); gc(); process.send(process.memoryUsage()); });
}`;

const stepCode = (version) => `export const first = (context: { sum: number }) => { context.sum = ${version}; };
export const second = (context: { sum: number }) => console.log(context.sum);
`;
const typescript = {
  entries: 4,
  target: 'orch.yaml',
  files: {
    'orch.yaml': pipelineFile([
      ['first', { exec: 'steps.ts:first' }],
      ['second', { exec: 'steps.ts:second', depends_on: 'first' }],
      ['command', { run: 'echo done', depends_on: 'second' }],
    ]),
    'steps.ts': stepCode(0),
  },
};

const WORKLOADS = {
  commands: {
    entries: 10,
    target: 'orch.yaml',
    files: {
      'orch.yaml': pipelineFile([
        ['cached', { run: 'cp in out', inputs: ['in'], outputs: ['out'] }],
        ['print', { run: 'seq 1000' }],
        ['fail', { run: 'exit 1', depends_on: 'print' }],
      ]),
      in: 'text\n',
    },
  },
  pipes: {
    entries: 10,
    target: 'a.pipe.yaml',
    files: {
      'a.pipe.yaml': 'steps: [{ job: job.sh, loop: { day: -2d..-1d }, on_success: job.sh }]\n',
      'job.sh': 'echo "$DAY"\n',
    },
  },
  typescript,
  edited: { ...typescript, afterRun: (dir, runs) => replace(path.join(dir, 'steps.ts'), stepCode(runs)) },
};

function replace(file, text) {
  fs.writeFileSync(`${file}.new`, text);
  fs.renameSync(`${file}.new`, file);
}

async function sample(daemon, runs) {
  daemon.send('');
  const [{ heapUsed, external, rss }] = await once(daemon, 'message');
  const count = (name) => fs.readdirSync(`/proc/${daemon.pid}/${name}`).length;
  return { runs, heap: (heapUsed + external) / MB, rss: rss / MB, files: count('fd'), threads: count('task') };
}

function startDaemon(dir, { entries, target, files }) {
  const schedule = lines(range(entries).map(() => `- { every: 1s, run: [${target}] }`));
  for (const [name, text] of Object.entries({ ...files, 'schedule.yaml': schedule, 'probe.cjs': PROBE })) {
    fs.writeFileSync(path.join(dir, name), text);
  }
  return spawn(process.execPath, ['--expose-gc', '-r', './probe.cjs', ORCH, 'serve', 'schedule.yaml'], {
    cwd: dir,
    env: { ...process.env, XDG_CACHE_HOME: path.join(dir, 'cache') },
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  });
}

/** Samples are taken between ticks, when nothing runs, so that they can be compared. */
async function measure(dir, workload, total) {
  const daemon = startDaemon(dir, workload);
  const samples = [];
  let [started, ended] = [0, 0];
  try {
    for await (const line of readline.createInterface(daemon.stderr)) {
      if (!line.startsWith('{') || line.includes('"cannot start"')) throw new Error(line);
      const { msg } = JSON.parse(line);
      if (msg === 'run started') started++;
      if (msg !== 'run succeeded' && msg !== 'run failed') continue;
      ended++;
      workload.afterRun?.(dir, ended);
      if (started > ended || ended < ((samples.length + 1) * total) / SAMPLES) continue;
      samples.push(await sample(daemon, ended));
      if (samples.length === SAMPLES) return samples;
    }
    throw new Error('the daemon ended');
  } finally {
    if (daemon.kill()) await once(daemon, 'exit');
  }
}

function print(name, samples) {
  console.log(`${name}\n    runs   heap MB    RSS MB     files   threads`);
  for (const { runs, heap, rss, files, threads } of samples) {
    const cells = [heap.toFixed(2), rss.toFixed(0), files, threads].map((cell) => String(cell).padStart(10));
    console.log(String(runs).padStart(8) + cells.join(''));
  }
  // The first half also holds the code that V8 is still compiling.
  const [middle, last] = [samples[SAMPLES / 2 - 1], samples.at(-1)];
  const perRun = (key) => (((last[key] - middle[key]) * 1024) / (last.runs - middle.runs)).toFixed(2);
  console.log(`  = over the second half, each run adds ${perRun('heap')} KB of heap and ${perRun('rss')} KB of RSS`);
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { runs: { type: 'string', default: '1000' } },
});
console.log(`Node ${process.versions.node}, ${os.availableParallelism()} cores, ${os.cpus()[0].model}`);
for (const name of positionals.length > 0 ? positionals : Object.keys(WORKLOADS)) {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'orch-bench-'));
  try {
    print(name, await measure(dir, WORKLOADS[name], Number(values.runs)));
  } finally {
    fs.rmSync(dir, { recursive: true, force: true });
  }
}
