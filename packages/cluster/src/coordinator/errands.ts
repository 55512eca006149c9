// The attempts that are out with the workers: it queues their orders, hears what becomes of them, and settles each.

import { messageOf } from '@orch/core';
import type { Outcome, RemoteAttempt, Running } from '@orch/scheduler';
import type { Queue } from 'bullmq';
import type { Report, Route, ToWorker } from '../protocol.js';
import type { Clerk } from './clerk.js';
import type { Crew } from './crew.js';
import { Errand, passOn, routeOf } from './errand.js';
import { Line } from './line.js';

/** What errands need from the run around them. */
export interface Office {
  crew: Crew;
  clerk: Clerk;
  openQueue(route: Route): Queue<string>;
  tell(worker: string, message: ToWorker): void;
  /** A route is needed for the first time, or a worker has been taken off one. */
  routesChanged(): void;
  paceChanged(): void;
  warn(message: string): void;
}

export const CANCELLED: Outcome = { error: { message: 'cancelled' } };

/** A step that kills its worker must not be handed to every other. */
const MAX_LOSSES = 3;

export class Errands {
  /** By the id of the order. */
  readonly open = new Map<number, Errand>();
  readonly lines = new Map<Route, Line>();
  /** Orders that nobody waits for any more, and that may still be in a queue. Workers skip them. */
  readonly revoked = new Set<number>();
  /** What a step leaves running may still speak. */
  private readonly ended = new Map<number, RemoteAttempt>();
  /** By worker. Ctrl-C cancels every errand at once, and each worker is told in one message. */
  private readonly cancels = new Map<string, number[]>();
  private lastId = 0;
  private sending: NodeJS.Immediate | undefined;

  constructor(private readonly office: Office) {}

  start(attempt: RemoteAttempt): Running {
    const near = this.office.crew.named(attempt.near);
    const errand = new Errand(attempt, near ? `worker ${near.id}` : routeOf(attempt.runsOn));
    this.office.clerk.prepare(errand).then(
      () => this.submit(errand),
      (error: unknown) => errand.resolve(failure(error)),
    );
    return { outcome: errand.outcome, cancel: () => this.cancel(errand) };
  }

  line(route: Route): Line {
    if (!this.lines.has(route)) {
      this.lines.set(route, new Line(() => this.office.openQueue(route)));
      this.office.routesChanged();
    }
    return this.lines.get(route)!;
  }

  /** Queues it under a new id, so that nothing which is said about an earlier order counts. */
  submit(errand: Errand, route = errand.route): void {
    if (errand.place) this.cancelOn(errand.place.worker, errand.id);
    this.cutOff(errand);
    this.forget(errand);
    if (errand.cancelled) {
      errand.resolve(CANCELLED);
      return;
    }
    errand.id = ++this.lastId;
    errand.batch = undefined;
    errand.route = route;
    this.open.set(errand.id, errand);
    this.line(route).add(errand);
    this.sendSoon();
  }

  sendSoon(): void {
    this.sending ??= setImmediate(() => {
      this.sending = undefined;
      for (const [worker, orders] of this.cancels) this.office.tell(worker, { type: 'cancel', orders });
      this.cancels.clear();
      for (const [route, line] of this.lines) this.send(line, line.take(this.office.crew.jobsOn(route)));
    });
  }

  /** Takes an order back, or asks whoever has it to stop. It is called again until the errand is settled. */
  cancel(errand: Errand): void {
    const { id, route, place, batch } = errand;
    errand.cancelled = true;
    if (!this.open.has(id)) return;
    if (!place && batch?.length !== 1) {
      this.giveUp(errand, CANCELLED);
      return;
    }
    this.revoke(errand);
    const afterwards = (withdrawn: boolean): void => {
      if (withdrawn && this.open.has(id) && !errand.place) this.settle(errand, CANCELLED);
    };
    const withdrawing = place || !batch ? undefined : this.line(route).withdraw(batch);
    withdrawing?.then(afterwards, () => {});
  }

  /** Settles it without waiting to hear that it has stopped. */
  giveUp(errand: Errand, outcome: Outcome): void {
    if (errand.batch) this.revoke(errand);
    this.settle(errand, outcome);
  }

  /** Once BullMQ's lock on an order has run out, the next worker to be given it returns it. */
  lose(worker: string): void {
    for (const errand of [...this.open.values()].filter(({ place }) => place?.worker === worker)) {
      if (errand.cancelled) this.giveUp(errand, CANCELLED);
      else this.cutOff(errand);
    }
  }

  hear(from: string, report: Report): void {
    const errand = this.open.get(report.order);
    if (!errand) this.hearLate(from, report);
    else if (report.type === 'begun') this.begin(errand, from);
    else if (report.type === 'refused') this.refuse(errand, from, report.reason);
    else if (report.type === 'returned') this.takeBack(errand, report.lost === true);
    else if (report.type === 'ended') this.end(errand, from, report);
    else passOn(errand.attempt, report);
  }

  private hearLate(from: string, report: Report): void {
    if (report.type === 'begun') this.cancelOn(from, report.order);
    else if (report.type === 'refused' || report.type === 'returned' || report.type === 'ended') {
      this.revoked.delete(report.order);
    } else if (this.ended.has(report.order)) passOn(this.ended.get(report.order)!, report);
  }

  private send(line: Line, batches: Errand[][]): void {
    if (batches.length === 0) return;
    const ids = batches.flat().map(({ id }) => id);
    line.send(batches).catch((error: unknown) => {
      const refused = failure(`the queue did not take it: ${messageOf(error)}`);
      for (const errand of ids.flatMap((id) => this.open.get(id) ?? [])) this.giveUp(errand, refused);
    });
  }

  private revoke({ id, route, place }: Errand): void {
    const { crew } = this.office;
    if (!place) this.revoked.add(id);
    const workers = place ? [place.worker] : crew.serving(route).map((member) => member.id);
    for (const worker of workers) this.cancelOn(worker, id);
  }

  private cancelOn(worker: string, order: number): void {
    const orders = this.cancels.get(worker) ?? [];
    this.cancels.set(worker, orders);
    orders.push(order);
    this.sendSoon();
  }

  private begin(errand: Errand, worker: string): void {
    const { crew } = this.office;
    this.cutOff(errand);
    errand.place = { worker, lane: crew.takeLane(worker) };
    if (errand.cancelled) this.cancelOn(worker, errand.id);
    else errand.attempt.begin(crew.nameOf(worker), errand.place.lane);
  }

  private takeBack(errand: Errand, lost: boolean): void {
    errand.returned = true;
    if (lost) errand.losses++;
    if (errand.losses < MAX_LOSSES) this.submit(errand);
    else this.giveUp(errand, failure(`${MAX_LOSSES} workers were lost while they ran it`));
  }

  /** The last worker that could take the step stays, since it may still do for the other steps. */
  private refuse(errand: Errand, from: string, reason: string): void {
    const { crew, warn, routesChanged } = this.office;
    const name = crew.nameOf(from);
    const others = crew.serving(errand.route).filter(({ id }) => id !== from).length + crew.undecided.length;
    if (others === 0) {
      this.settle(errand, failure(`the worker ${name} refused it: ${reason}`));
      return;
    }
    if (crew.members.get(from)?.routes.delete(errand.route)) {
      crew.excuse(name, reason);
      warn(`the worker ${name} refused ${errand.attempt.name}, and others go on without it: ${reason}`);
      routesChanged();
    }
    this.submit(errand);
  }

  private end(errand: Errand, from: string, { result, ms }: Extract<Report, { type: 'ended' }>): void {
    const { crew, clerk, paceChanged } = this.office;
    const worker = crew.nameOf(from);
    const line = this.line(errand.route);
    const { depth } = line;
    line.noteTime(ms);
    if (line.depth !== depth) paceChanged();
    this.ended.set(errand.id, errand.attempt);
    this.forget(errand);
    void clerk
      .receive(errand, result)
      .catch(failure)
      .then((outcome) => errand.resolve({ ...outcome, worker }));
  }

  private settle(errand: Errand, outcome: Outcome): void {
    this.forget(errand);
    errand.resolve(outcome);
  }

  private cutOff(errand: Errand): void {
    if (errand.place && !errand.cancelled) errand.attempt.cutOff();
    this.vacate(errand);
  }

  private vacate(errand: Errand): void {
    if (errand.place) this.office.crew.freeLane(errand.place.worker, errand.place.lane);
    errand.place = undefined;
  }

  private forget(errand: Errand): void {
    this.vacate(errand);
    this.open.delete(errand.id);
    this.lines.get(errand.route)?.delete(errand);
    this.sendSoon();
  }
}

export function failure(error: unknown): Outcome {
  return { error: { message: messageOf(error).replace(/^error: /, '') } };
}
