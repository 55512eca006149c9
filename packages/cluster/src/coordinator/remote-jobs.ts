// The attempts that are out with the workers: it queues their orders, hears what becomes of them, and settles each.

import { messageOf } from '@orch/core';
import type { Outcome, RemoteAttempt, Running } from '@orch/scheduler';
import type { Queue } from 'bullmq';
import type { Report, Route, ToWorker } from '../protocol.js';
import type { OrderCodec } from './order-codec.js';
import { passOn, RemoteJob, routeOf } from './remote-job.js';
import { RouteQueue } from './route-queue.js';
import type { WorkerRegistry } from './worker-registry.js';

/** What remote jobs need from the run around them. */
interface RemoteJobsScope {
  registry: WorkerRegistry;
  codec: OrderCodec;
  openQueue(route: Route): Queue<string>;
  tell(worker: string, message: ToWorker): void;
  /** A route is needed for the first time, or a worker has been taken off one. */
  routesChanged(): void;
  paceChanged(): void;
  /** Words an error of the server. */
  explain(error: unknown): string;
  warn(message: string): void;
}

export const CANCELLED: Outcome = { error: { message: 'cancelled' } };

/** A step that kills its worker must not be handed to every other. */
const MAX_LOSSES = 3;

export class RemoteJobs {
  /** By the id of the order. */
  readonly open = new Map<number, RemoteJob>();
  readonly queues = new Map<Route, RouteQueue>();
  /** Orders that nobody waits for any more, and that may still be in a queue. Workers skip them. */
  readonly revoked = new Set<number>();
  /** What a step leaves running may still speak. */
  private readonly ended = new Map<number, RemoteAttempt>();
  /** By worker. Ctrl-C cancels every job at once, and each worker is told in one message. */
  private readonly cancels = new Map<string, number[]>();
  private lastId = 0;
  private sending: NodeJS.Immediate | undefined;

  constructor(private readonly scope: RemoteJobsScope) {}

  start(attempt: RemoteAttempt): Running {
    const near = this.scope.registry.named(attempt.near);
    const job = new RemoteJob(attempt, near ? `worker ${near.id}` : routeOf(attempt.runsOn));
    this.scope.codec.prepare(job).then(
      () => this.submit(job),
      (error: unknown) => job.resolve(failure(error)),
    );
    return { outcome: job.outcome, cancel: () => this.cancel(job) };
  }

  queue(route: Route): RouteQueue {
    if (!this.queues.has(route)) {
      this.queues.set(route, new RouteQueue(() => this.scope.openQueue(route)));
      this.scope.routesChanged();
    }
    return this.queues.get(route)!;
  }

  /** Queues it under a new id, so that nothing which is said about an earlier order counts. */
  submit(job: RemoteJob, route = job.route): void {
    if (job.place) this.cancelOn(job.place.worker, job.id);
    this.cutOff(job);
    this.forget(job);
    if (job.cancelled) {
      job.resolve(CANCELLED);
      return;
    }
    job.id = ++this.lastId;
    job.batch = undefined;
    job.route = route;
    this.open.set(job.id, job);
    this.queue(route).add(job);
    this.sendSoon();
  }

  sendSoon(): void {
    this.sending ??= setImmediate(() => {
      this.sending = undefined;
      for (const [worker, orders] of this.cancels) this.scope.tell(worker, { type: 'cancel', orders });
      this.cancels.clear();
      for (const [route, queue] of this.queues) this.send(queue, queue.take(this.scope.registry.jobsOn(route)));
    });
  }

  /** Takes an order back, or asks whoever has it to stop. It is called again until the job is settled. */
  cancel(job: RemoteJob): void {
    const { id, route, place, batch } = job;
    job.cancelled = true;
    if (!this.open.has(id)) return;
    if (!place && batch?.length !== 1) {
      this.giveUp(job, CANCELLED);
      return;
    }
    this.revoke(job);
    const afterwards = (withdrawn: boolean): void => {
      if (withdrawn && this.open.has(id) && !job.place) this.settle(job, CANCELLED);
    };
    const withdrawing = place || !batch ? undefined : this.queue(route).withdraw(batch);
    withdrawing?.then(afterwards, () => {});
  }

  /** Settles it without waiting to hear that it has stopped. */
  giveUp(job: RemoteJob, outcome: Outcome): void {
    if (job.batch) this.revoke(job);
    this.settle(job, outcome);
  }

  /** Once BullMQ's lock on an order has run out, the next worker to be given it returns it. */
  lose(worker: string): void {
    for (const job of [...this.open.values()].filter(({ place }) => place?.worker === worker)) {
      if (job.cancelled) this.giveUp(job, CANCELLED);
      else this.cutOff(job);
    }
  }

  hear(from: string, report: Report): void {
    const job = this.open.get(report.order);
    if (!job) this.hearLate(from, report);
    else if (report.type === 'begun') this.begin(job, from);
    else if (report.type === 'refused') this.refuse(job, from, report.reason);
    else if (report.type === 'returned') this.takeBack(job, report.lost === true);
    else if (report.type === 'ended') this.end(job, from, report);
    else passOn(job.attempt, report);
  }

  private hearLate(from: string, report: Report): void {
    if (report.type === 'begun') this.cancelOn(from, report.order);
    else if (report.type === 'refused' || report.type === 'returned' || report.type === 'ended') {
      this.revoked.delete(report.order);
    } else if (this.ended.has(report.order)) passOn(this.ended.get(report.order)!, report);
  }

  private send(queue: RouteQueue, batches: RemoteJob[][]): void {
    if (batches.length === 0) return;
    const ids = batches.flat().map(({ id }) => id);
    queue.send(batches).catch((error: unknown) => {
      const refused = failure(`it could not be queued: ${this.scope.explain(error)}`);
      for (const job of ids.flatMap((id) => this.open.get(id) ?? [])) this.giveUp(job, refused);
    });
  }

  private revoke({ id, route, place }: RemoteJob): void {
    const { registry } = this.scope;
    if (!place) this.revoked.add(id);
    const workers = place ? [place.worker] : registry.serving(route).map((member) => member.id);
    for (const worker of workers) this.cancelOn(worker, id);
  }

  private cancelOn(worker: string, order: number): void {
    const orders = this.cancels.get(worker) ?? [];
    this.cancels.set(worker, orders);
    orders.push(order);
    this.sendSoon();
  }

  private begin(job: RemoteJob, worker: string): void {
    const { registry } = this.scope;
    this.cutOff(job);
    job.place = { worker, lane: registry.takeLane(worker) };
    if (job.cancelled) this.cancelOn(worker, job.id);
    else job.attempt.begin(registry.nameOf(worker), job.place.lane);
  }

  private takeBack(job: RemoteJob, lost: boolean): void {
    job.returned = true;
    if (lost) job.losses++;
    if (job.losses < MAX_LOSSES) this.submit(job);
    else this.giveUp(job, failure(`${MAX_LOSSES} workers were lost while they ran it`));
  }

  /** The last worker that could take the step stays, since it may still do for the other steps. */
  private refuse(job: RemoteJob, from: string, reason: string): void {
    const { registry, warn, routesChanged } = this.scope;
    const name = registry.nameOf(from);
    const others = registry.serving(job.route).filter(({ id }) => id !== from).length + registry.undecided.length;
    if (others === 0) {
      this.settle(job, failure(`the worker ${name} refused it: ${reason}`));
      return;
    }
    if (registry.members.get(from)?.routes.delete(job.route)) {
      registry.noteRefusal(name, reason);
      warn(`the worker ${name} refused ${job.attempt.name}, and others go on without it: ${reason}`);
      routesChanged();
    }
    this.submit(job);
  }

  private end(job: RemoteJob, from: string, { result, ms }: Extract<Report, { type: 'ended' }>): void {
    const { registry, codec, paceChanged } = this.scope;
    const worker = registry.nameOf(from);
    const queue = this.queue(job.route);
    const { depth } = queue;
    queue.noteTime(ms);
    if (queue.depth !== depth) paceChanged();
    this.ended.set(job.id, job.attempt);
    this.forget(job);
    void codec
      .receive(job, result)
      .catch(failure)
      .then((outcome) => job.resolve({ ...outcome, worker }));
  }

  private settle(job: RemoteJob, outcome: Outcome): void {
    this.forget(job);
    job.resolve(outcome);
  }

  private cutOff(job: RemoteJob): void {
    if (job.place && !job.cancelled) job.attempt.cutOff();
    this.vacate(job);
  }

  private vacate(job: RemoteJob): void {
    if (job.place) this.scope.registry.freeLane(job.place.worker, job.place.lane);
    job.place = undefined;
  }

  private forget(job: RemoteJob): void {
    this.vacate(job);
    this.open.delete(job.id);
    this.queues.get(job.route)?.delete(job);
    this.sendSoon();
  }
}

export function failure(error: unknown): Outcome {
  return { error: { message: messageOf(error).replace(/^error: /, '') } };
}
