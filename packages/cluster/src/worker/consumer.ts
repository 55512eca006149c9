// Takes orders from one queue. BullMQ holds the lock on each batch, and gives a lost worker's to the next.

import { decode } from '@orch/core';
import { type Job, WaitingError, Worker } from 'bullmq';
import type { Link } from '../link.js';
import type { Batch, ToCoordinator, ToWorker } from '../protocol.js';
import { openQueue, queuePrefix, removeQueue } from '../queues.js';
import type { WorkerAdmission } from './admission.js';

export interface Handler {
  /** Resolves once the coordinator has been told what became of each order. `release` frees the worker's jobs. */
  handle(batch: Batch, release: () => void): Promise<void>;
  /** For a batch that a lost worker had. Only the coordinator knows which of its orders are still wanted. */
  giveBack(batch: Batch): Promise<void>;
  /** Another worker may have been given the batch. */
  lose(batch: Batch): void;
  /** Its run is about to be the one whose outputs the checkout holds. */
  takeCheckout(): void;
}

const RETRY_MS = 500;
const CHECKS_PER_LEASE = 3;

export class Consumer {
  private readonly worker: Worker<string>;
  private readonly closing = new AbortController();
  /** The batches that it is working on, by the id of their BullMQ job. */
  private readonly active = new Map<string | undefined, Batch>();

  constructor(
    private readonly link: Link<ToWorker, ToCoordinator>,
    private readonly name: string,
    private readonly admission: WorkerAdmission,
    private readonly handler: Handler,
  ) {
    const { leaseMs } = link.address;
    this.worker = new Worker(name, (job, token) => this.process(job, token), {
      connection: link.redis,
      prefix: queuePrefix(link),
      skipVersionCheck: true,
      lockDuration: leaseMs,
      stalledInterval: Math.ceil(leaseMs / CHECKS_PER_LEASE),
      // BullMQ would fail the job without a word to the coordinator, which therefore keeps the limit.
      maxStalledCount: Number.MAX_SAFE_INTEGER,
      runRetryDelay: RETRY_MS,
    });
    this.worker.on('lockRenewalFailed', (ids) => {
      for (const id of ids) handler.lose(this.active.get(id) ?? []);
    });
    // It tries again by itself, and the link says when the server is away.
    this.worker.on('error', () => {});
  }

  /** Takes no more orders, and resolves when those that it has are done. */
  close(): Promise<void> {
    this.closing.abort();
    return this.worker.close();
  }

  /** For a queue whose coordinator has no more use for it. Working on a queue brings some of its keys back. */
  async remove(): Promise<void> {
    await this.close();
    await removeQueue(openQueue(this.link, this.name));
  }

  private async process(job: Job<string>, token: string | undefined): Promise<void> {
    const { admission, handler } = this;
    const batch = decode(job.data) as Batch;
    if (job.stalledCounter > 0) return handler.giveBack(batch);
    const usesOutputs = batch.some(({ hasOutputs, made }) => hasOutputs || made !== undefined);
    const { cpu, memoryBytes, priority } = batch[0]!;
    const demand = { cpu, memoryBytes, priority, run: usesOutputs ? handler : undefined };
    const takesCheckout = usesOutputs && admission.outputsOf !== handler;
    const release = this.closing.signal.aborted ? undefined : admission.take(demand);
    if (release && takesCheckout) handler.takeCheckout();
    for (const order of batch) order.cpu = admission.cpuFor(demand);
    if (release) return this.work(job.id, batch, release);
    // Another worker may be free. While this call lasts, BullMQ fetches nothing in its place.
    await job.moveToWait(token);
    await admission.room(demand, this.closing.signal);
    throw new WaitingError();
  }

  private async work(id: string | undefined, batch: Batch, release: () => void): Promise<void> {
    this.active.set(id, batch);
    this.adjust();
    await this.handler.handle(batch, release);
    this.active.delete(id);
    this.adjust();
  }

  /** BullMQ looks at this only as a job begins or ends, so what other queues use cannot be allowed for. */
  private adjust(): void {
    const cpu = [...this.active.values()].reduce((sum, batch) => sum + batch[0]!.cpu, 0);
    this.worker.concurrency = this.active.size + (this.admission.spares(cpu) ? 1 : 0);
  }
}
