// `worker`.

import os from 'node:os';
import { parseAddress } from '@orch/cluster/address';
import { ClusterWorker } from '@orch/cluster/worker/worker';
import { InvalidInput, LOCAL } from '@orch/core';
import { startSparePool } from '@orch/executors/pool';
import { causeOf } from '@orch/files';
import { systemClock } from '@orch/scheduler';
import { readDotenv } from '@orch/source';
import { VERSION } from '../build.js';
import { usableCores } from '../cores.js';
import { sharedCacheFolder } from '../places.js';
import { Workspace } from '../workspace.js';
import type { Terminal } from './terminal.js';

export interface WorkerFlags {
  queue?: string;
  jobs?: number;
  label?: string[];
  dir?: string;
  cacheDir?: string;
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

export async function work(terminal: Terminal, flags: WorkerFlags): Promise<void> {
  const { queue, jobs = usableCores(), label: labels = [], dir } = flags;
  if (!queue) throw new InvalidInput('a worker needs a queue', 'give --queue redis://host:port, or set ORCH_QUEUE');
  checkLabels(labels);
  const cacheFolder = sharedCacheFolder(flags);
  const address = parseAddress(queue);
  if (dir !== undefined) enter(dir);
  // The spare thread takes its variables from the process, and this one may hold a password.
  delete process.env.ORCH_QUEUE;
  const worker = await ClusterWorker.connect(address, {
    version: VERSION,
    name: `${os.hostname()}:${process.pid}`,
    dir: process.cwd(),
    jobs,
    labels,
    cacheFolder,
    openSite: (logLevel) => new Workspace({ jobs, logLevel }),
    standBy: startSparePool,
    readDotenv,
    now: systemClock.now,
    log: (message) => terminal.say(message),
  });
  await terminal.interruptible(() => worker.stop(), worker.ended);
}
