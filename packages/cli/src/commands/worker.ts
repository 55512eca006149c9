// `worker`.

import os from 'node:os';
import {
  availableMemory,
  RunHost,
  sharedCacheFolder,
  usableCores,
  VERSION,
  workersRemoteCache,
} from '@orch/api/wiring';
import { InvalidInput, LOCAL } from '@orch/core';
import { causeOf } from '@orch/files';
import { systemClock } from '@orch/scheduler';
import { readDotenv } from '@orch/source';
import { type Command, Option } from 'commander';
import { examples, perform } from '../action.js';
import { wholeNumber, withSomeRunOptions } from '../options.js';
import type { Terminal } from '../terminal.js';

interface WorkerFlags {
  queue?: string;
  jobs?: number;
  memory?: number;
  label?: string[];
  dir?: string;
  cacheDir?: string;
  cacheUrl?: string;
  cacheWrite?: boolean;
}

function checkLabels(labels: readonly string[]): void {
  if (labels.includes('')) throw new InvalidInput('--label needs a name');
  if (labels.includes(LOCAL)) {
    throw new InvalidInput(`no worker can have the label "${LOCAL}"`, `"runs_on: ${LOCAL}" means the coordinator`);
  }
}

/** Classes run in orch's own folder, and a thread cannot have another. */
function enter(dir: string): void {
  try {
    process.chdir(dir);
    process.env.PWD = process.cwd();
  } catch (error) {
    throw new InvalidInput(`--dir cannot use ${dir}: ${causeOf(error)}`);
  }
}

async function work(terminal: Terminal, flags: WorkerFlags): Promise<void> {
  const { queue, jobs = usableCores(), label: labels = [], dir } = flags;
  if (!queue) throw new InvalidInput('a worker needs a queue', 'give --queue redis://host:port, or set ORCH_QUEUE');
  checkLabels(labels);
  const cacheFolder = sharedCacheFolder(flags);
  const [{ ClusterWorker, parseAddress }, { startSparePool }] = await Promise.all([
    import('@orch/cluster/worker'),
    import('@orch/executors/pool'),
  ]);
  const remoteCacheFor = await workersRemoteCache(flags, (message) => terminal.say(`warning: ${message}`));
  const address = parseAddress(queue);
  if (dir !== undefined) enter(dir);
  // The spare thread takes its variables from the process, and this one may hold a password.
  delete process.env.ORCH_QUEUE;
  const worker = await ClusterWorker.connect(address, {
    version: VERSION,
    name: `${os.hostname()}:${process.pid}`,
    dir: process.cwd(),
    jobs,
    memoryBytes: flags.memory ?? availableMemory(),
    labels,
    cacheFolder,
    remoteCacheFor,
    openHost: (logLevel) => new RunHost({ jobs, logLevel }),
    standBy: startSparePool,
    readDotenv,
    now: systemClock.now,
    log: (message) => terminal.say(message),
  });
  await terminal.interruptible(() => worker.stop(), worker.ended);
}

export function addTo(program: Command): void {
  withSomeRunOptions(program.command('worker'), ['--memory'])
    .summary('run steps for other machines')
    .description(
      'Runs the steps of "orch run --queue" in this checkout. On SIGTERM it finishes what it has and leaves.',
    )
    .addOption(new Option('--queue <url>', 'the Redis or Valkey server, as redis://host:port').env('ORCH_QUEUE'))
    .option('-j, --jobs <n>', 'how many steps run at once (default: the usable cores)', wholeNumber)
    .option(
      '--label <label>',
      'also take the steps with this runs_on; can be repeated',
      (label, all: string[] = []) => [...all, label],
    )
    .option('--dir <folder>', 'the root of the checkout (default: the current folder)')
    .option('--cache-dir <folder>', "the shared cache, if it is not at the coordinator's path")
    .option('--cache-url <url>', "the remote cache, if it is not at the coordinator's URL")
    .option('--cache-write', 'upload outputs to it, even for a coordinator that only reads')
    .option('--no-color', 'use no colour')
    .addHelpText('after', examples('orch worker --queue redis://queue.internal:6379 --jobs 8 --label gpu'))
    .action((flags: WorkerFlags, command: Command) => perform(command, async (terminal) => work(terminal, flags)));
}
