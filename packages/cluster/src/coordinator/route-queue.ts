// The queue of one route. By how fast its steps go, it decides how many are queued ahead and how many go together.

import { encode } from '@orch/core';
import type { Queue } from 'bullmq';
import type { Batch } from '../protocol.js';
import type { RemoteJob } from './remote-job.js';

/** Brief steps are queued ahead by this much work, so that no worker waits for the coordinator. */
const AHEAD_MS = 50;
const MAX_DEPTH = 64;
/** The weight of the latest step in the mean. */
const SMOOTHING = 0.25;

const jobIdOf = (batch: readonly number[]): string => `order-${batch[0]}`;

/** Handing a brief step over alone costs several times as much as running it. */
function batchesOf(remoteJobs: readonly RemoteJob[], size: number): RemoteJob[][] {
  const batches: RemoteJob[][] = [];
  const goesAlone = ({ returned, attempt }: RemoteJob): boolean =>
    returned || attempt.cpu !== 1 || !!attempt.memoryBytes;
  for (const remoteJob of remoteJobs) {
    const last = batches.at(-1);
    if (last && last.length < size && !goesAlone(last[0]!) && !goesAlone(remoteJob)) last.push(remoteJob);
    else batches.push([remoteJob]);
  }
  return batches;
}

export class RouteQueue {
  /** How long steps have waited with no worker to take them. */
  unservedMs = 0;
  warned = false;
  private readonly unsent = new Set<RemoteJob>();
  private readonly sent = new Set<RemoteJob>();
  private meanMs: number | undefined;
  private opened: Queue<string> | undefined;

  constructor(private readonly open: () => Queue<string>) {}

  /** How many steps to hand out for each job of the workers. It is 1 unless they are brief. */
  get depth(): number {
    if (this.meanMs === undefined) return 1;
    return Math.min(MAX_DEPTH, Math.max(1, Math.floor(AHEAD_MS / this.meanMs)));
  }

  noteTime(ms: number): void {
    // Capped, so that one long step among brief ones is soon forgotten.
    this.meanMs = this.meanMs === undefined ? ms : this.meanMs + SMOOTHING * (Math.min(ms, 2 * AHEAD_MS) - this.meanMs);
  }

  add(remoteJob: RemoteJob): void {
    this.unsent.add(remoteJob);
  }

  delete(remoteJob: RemoteJob): void {
    this.unsent.delete(remoteJob);
    this.sent.delete(remoteJob);
  }

  /** Takes what is due to be sent to workers with so many jobs. Each job should have two batches. */
  take(jobs: number): RemoteJob[][] {
    const { unsent, sent } = this;
    if (jobs === 0 || unsent.size === 0) return [];
    const size = Math.max(1, Math.floor(Math.min(this.depth, (unsent.size + sent.size) / jobs) / 2));
    const batches = batchesOf([...unsent], size);
    // While the workers have enough to go on with, the last batch can wait until it is full.
    if (batches.at(-1)!.length < size && sent.size >= jobs * size) batches.pop();
    for (const members of batches) {
      const ids = members.map(({ id }) => id);
      for (const remoteJob of members) {
        remoteJob.batch = ids;
        unsent.delete(remoteJob);
        sent.add(remoteJob);
      }
    }
    return batches;
  }

  async send(batches: readonly RemoteJob[][]): Promise<void> {
    const jobs = batches.map((members) => {
      const batch: Batch = members.map(({ id, order }) => ({ ...order!, id }));
      return { name: 'steps', data: encode(batch), opts: { jobId: jobIdOf(members[0]!.batch!) } };
    });
    this.opened ??= this.open();
    await this.opened.addBulk(jobs);
  }

  /** Resolves to false if a worker has the batch. */
  async withdraw(batch: readonly number[]): Promise<boolean> {
    return (await this.opened?.remove(jobIdOf(batch))) !== 0;
  }

  /** Gives up its queue, if it has one. */
  detach(): Queue<string> | undefined {
    const { opened } = this;
    this.opened = undefined;
    return opened;
  }
}
