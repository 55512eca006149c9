import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import net from 'node:net';
import path from 'node:path';
import { pipelineFile, range, ratio, SPIN } from '../parts.js';

const ORCH = path.join(import.meta.dirname, '../../dist/orch.js');
const BULLMQ = JSON.stringify(createRequire(import.meta.url).resolve('bullmq'));
const EMPTY = 'export class Empty { run(): void {} }\n';
const CONNECTION = "{ host: '127.0.0.1', port: Number(require('node:fs').readFileSync('port', 'utf8')) }";

const BARE_WORKER = `const { Worker } = require(${BULLMQ});
new Worker('bare', async () => {}, { connection: ${CONNECTION} }).on('ready', () => console.log('is ready'));
`;

/** Adds so many empty jobs and waits for them, with no graph, context or journal. */
const bareProducer = (count) => `const { Queue, QueueEvents } = require(${BULLMQ});
const connection = ${CONNECTION};
const events = new QueueEvents('bare', { connection, lastEventId: Date.now() + '-0' });
let left = ${count};
events.on('completed', () => --left || process.exit(0));
new Queue('bare', { connection }).addBulk(Array.from({ length: left }, () => ({ name: 'empty', opts: { removeOnComplete: true } })));
`;

/** Adds the time for which the process used a processor, in seconds, to a file. */
const CPU_METER = `process.on('exit', () => {
  const { user, system } = process.cpuUsage();
  require('node:fs').appendFileSync(process.env.CPU_FILE, (user + system) / 1e6 + '\\n');
});`;

const steps = (count, keys) => pipelineFile(range(count).map((i) => [`s${i}`, keys]));

/** The port is known only once the server has started. */
function onQueue(file, cpuFile) {
  const node = cpuFile ? `env CPU_FILE=${cpuFile} "$0" -r ./meter.cjs` : '"$0"';
  const script = `read port < port; exec ${node} "$1" run ${file} --queue redis://127.0.0.1:$port`;
  return ['sh', '-c', script, process.execPath, ORCH];
}

async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Starts a server and two one-job workers, and as many of `peer` if it is given. Resolves to what ends them. */
async function startFarm(dir, peer) {
  const children = [];
  const start = (program, args, ready) => {
    const env = { ...process.env, XDG_CACHE_HOME: path.join(dir, '../cache') };
    const child = spawn(program, args, { cwd: dir, env, stdio: ['ignore', 'pipe', 'pipe'] });
    children.push(child);
    return new Promise((resolve, reject) => {
      for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => data.includes(ready) && resolve());
      child.on('exit', () => reject(new Error(`${program} ${args.join(' ')} ended`)));
    });
  };
  const stop = () => {
    for (const child of children) child.kill('SIGKILL');
  };
  try {
    const port = await freePort();
    fs.writeFileSync(path.join(dir, 'port'), `${port}\n`);
    await start('redis-server', ['--bind', '127.0.0.1', '--port', String(port), '--save', ''], 'Ready to accept');
    const worker = [ORCH, 'worker', '-j', '1', '--queue', `redis://127.0.0.1:${port}`];
    const programs = peer ? [worker, worker, [peer], [peer]] : [worker, worker];
    await Promise.all(programs.map((args) => start(process.execPath, args, 'is ready')));
  } catch (error) {
    stop();
    throw error;
  }
  return stop;
}

/** What a step adds to the coordinator's processor time, from two pipelines that differ by `more` steps. */
function costOfStep(dir, more) {
  const median = (file) => {
    const times = fs.readFileSync(path.join(dir, file), 'utf8').trim().split('\n').map(Number);
    return times.sort((a, b) => a - b)[times.length >> 1];
  };
  return (median('large.cpu') - median('small.cpu')) / more;
}

function coordinatorWorkload(name, title, keys, count) {
  let dir;
  let more;
  return {
    name,
    title,
    runs: 3,
    needs: ['redis-server'],
    files(scale) {
      more = 4 * count * scale;
      return {
        'small.yaml': steps(count * scale, keys),
        'large.yaml': steps(count * scale + more, keys),
        's.ts': EMPTY,
        'meter.cjs': CPU_METER,
      };
    },
    setup(folder) {
      dir = folder;
      return startFarm(dir);
    },
    commands: { large: onQueue('large.yaml', 'large.cpu'), small: onQueue('small.yaml', 'small.cpu') },
    judge() {
      const seconds = costOfStep(dir, more);
      return `${Math.round(seconds * 1e6)} µs of the coordinator's CPU for each step, which fills a core at ${Math.round(1 / seconds)} steps a second`;
    },
  };
}

export default [
  {
    name: 'queue-empty',
    title: '2,000 empty class steps on two one-job workers',
    needs: ['redis-server'],
    files: (scale) => ({
      'orch.yaml': steps(2000 * scale, { exec: 's.ts:Empty' }),
      's.ts': EMPTY,
      'bare.cjs': bareProducer(2000 * scale),
      'bare-worker.cjs': BARE_WORKER,
    }),
    setup: (dir) => startFarm(dir, 'bare-worker.cjs'),
    commands: { orch: onQueue('orch.yaml'), bullmq: ['node', 'bare.cjs'] },
    judge: (t) => `${ratio(t.orch, t.bullmq)} × bare BullMQ`,
  },
  {
    name: 'queue-cpu',
    title: '16 CPU-bound steps on two one-job workers',
    runs: 3,
    needs: ['redis-server'],
    files: (scale) => ({
      'orch.yaml': steps(16 * scale, { exec: 's.ts:spin' }),
      's.ts': `export function spin(): number { ${SPIN} }`,
    }),
    setup: (dir) => startFarm(dir),
    commands: { workers: onQueue('orch.yaml'), local: ['orch', 'run', '-j', '2'] },
    judge: (t) => `${ratio(t.workers, t.local)} × a local run with -j 2`,
  },
  // Steps go in batches only if each holds one cpu, so these travel as long steps do, and yet keep the coordinator busy.
  coordinatorWorkload(
    'queue-limit',
    'what one coordinator can serve, each step a BullMQ job',
    { exec: 's.ts:Empty', resources: '{ cpu: 0.5 }' },
    1000,
  ),
  coordinatorWorkload('queue-limit-brief', 'what one coordinator can serve, in batches', { exec: 's.ts:Empty' }, 2000),
];
