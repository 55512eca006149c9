// Takes orders from one queue. BullMQ holds the lock on each, and gives a lost worker's to the next.

import { decode } from '@orch/core';
import { type Job, WaitingError, Worker } from 'bullmq';
import type { Link } from '../link.js';
import type { Order, ToCoordinator, ToWorker } from '../protocol.js';
import { openQueue, queuePrefix, removeQueue } from '../queues.js';
import type { Slots } from './slots.js';

export interface Delivered {
  order: Order;
  /** Counts from 1. */
  number: number;
  /** How many workers were lost while they had it. */
  losses: number;
  /** Frees the worker's jobs for the next step. */
  release(): void;
}

export interface Handler {
  /** Resolves to false if the order is to go back in the queue. */
  handle(delivered: Delivered): Promise<boolean>;
  /** Another worker may have been given the order. */
  lose(order: number): void;
  /** Its run is about to be the one whose outputs the checkout holds. */
  moveIn(): void;
}

const RETRY_MS = 500;
const CHECKS_PER_LEASE = 3;

export class Consumer {
  private readonly worker: Worker<string>;
  private readonly closing = new AbortController();
  /** The orders that it is working on, by the id of their BullMQ job. */
  private readonly active = new Map<string | undefined, Order>();

  constructor(
    private readonly link: Link<ToWorker, ToCoordinator>,
    private readonly name: string,
    private readonly slots: Slots,
    private readonly handler: Handler,
  ) {
    const { leaseMs } = link.address;
    this.worker = new Worker(name, (job, token) => this.process(job, token), {
      connection: link.redis,
      prefix: queuePrefix(link),
      skipVersionCheck: true,
      lockDuration: leaseMs,
      stalledInterval: Math.ceil(leaseMs / CHECKS_PER_LEASE),
      // BullMQ would fail the job without a word to the coordinator, so the handler keeps the limit.
      maxStalledCount: Number.MAX_SAFE_INTEGER,
      runRetryDelay: RETRY_MS,
    });
    this.worker.on('lockRenewalFailed', (ids) => {
      for (const order of ids.flatMap((id) => this.active.get(id) ?? [])) handler.lose(order.id);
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
    const { slots, handler } = this;
    const order = decode(job.data) as Order;
    const claim = { cpu: order.cpu, tenant: order.hasOutputs || order.made !== undefined ? handler : undefined };
    const movesIn = claim.tenant && slots.tenant !== handler;
    const release = this.closing.signal.aborted ? undefined : slots.take(claim);
    if (release && movesIn) handler.moveIn();
    if (release && (await this.work(job, order, release))) return;
    // Another worker may be free. While this call lasts, BullMQ fetches nothing in its place.
    await job.moveToWait(token);
    await slots.room(claim, this.closing.signal);
    throw new WaitingError();
  }

  private async work(job: Job<string>, order: Order, release: () => void): Promise<boolean> {
    this.active.set(job.id, order);
    this.adjust();
    try {
      return await this.handler.handle({ order, number: job.attemptsStarted, losses: job.stalledCounter, release });
    } finally {
      if (this.active.get(job.id) === order) this.active.delete(job.id);
      this.adjust();
    }
  }

  /** BullMQ looks at this only as a job begins or ends, so what other queues use cannot be allowed for. */
  private adjust(): void {
    const cpu = [...this.active.values()].reduce((sum, order) => sum + order.cpu, 0);
    this.worker.concurrency = this.active.size + (this.slots.spares(cpu) ? 1 : 0);
  }
}
