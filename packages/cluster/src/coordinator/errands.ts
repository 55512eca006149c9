// The attempts that are out with the workers: it queues their orders, hears what becomes of them, and settles each.

import { messageOf } from '@orch/core';
import type { Outcome, RemoteAttempt, Running } from '@orch/scheduler';
import type { Queue } from 'bullmq';
import type { Report, Route } from '../protocol.js';
import type { Clerk } from './clerk.js';
import type { Crew } from './crew.js';
import { Errand, passOn, routeOf } from './errand.js';
import { Line } from './line.js';

/** What errands need from the run around them. */
export interface Office {
  crew: Crew;
  clerk: Clerk;
  openQueue(route: Route): Queue<string>;
  cancelOn(worker: string, order: number): void;
  /** A route is needed for the first time, or a worker has been taken off one. */
  routesChanged(): void;
  paceChanged(): void;
  warn(message: string): void;
}

export const CANCELLED: Outcome = { error: { message: 'cancelled' } };

export class Errands {
  /** By the id of the order. */
  readonly open = new Map<number, Errand>();
  readonly lines = new Map<Route, Line>();
  /** What a step leaves running may still speak. */
  private readonly ended = new Map<number, RemoteAttempt>();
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
    this.forget(errand);
    if (errand.cancelled) {
      errand.resolve(CANCELLED);
      return;
    }
    errand.id = ++this.lastId;
    errand.delivery = 0;
    errand.route = route;
    this.open.set(errand.id, errand);
    this.line(route).unsent.add(errand);
    this.sendSoon();
  }

  sendSoon(): void {
    this.sending ??= setImmediate(() => {
      this.sending = undefined;
      for (const [route, line] of this.lines) {
        if (line.unsent.size > 0 && this.office.crew.serving(route).length > 0) this.send(line);
      }
    });
  }

  /** Takes an order back, or asks whoever has it to stop. It is called again until the errand is settled. */
  cancel(errand: Errand): void {
    const { crew, cancelOn } = this.office;
    const { id, route, place } = errand;
    errand.cancelled = true;
    if (!this.open.has(id)) return;
    if (place) cancelOn(place.worker, id);
    const afterwards = (withdrawn: boolean): void => {
      if (withdrawn && this.open.has(id) && !errand.place) this.settle(errand, CANCELLED);
      else if (!withdrawn && !place) for (const member of crew.serving(route)) cancelOn(member.id, id);
    };
    this.line(route)
      .withdraw(errand)
      .then(afterwards, () => {});
  }

  settle(errand: Errand, outcome: Outcome): void {
    this.forget(errand);
    errand.resolve(outcome);
  }

  /** Its worker is gone. BullMQ delivers the order again once the lock on it has run out. */
  strand(errand: Errand): void {
    if (errand.place) this.office.crew.freeLane(errand.place.worker, errand.place.lane);
    errand.place = undefined;
  }

  hear(from: string, report: Report): void {
    const errand = this.open.get(report.order);
    if (!errand || report.delivery < errand.delivery) {
      this.hearLate(from, report);
      return;
    }
    errand.delivery = report.delivery;
    if (report.type === 'begun') this.begin(errand, from);
    else if (report.type === 'refused') this.refuse(errand, from, report.reason);
    else if (report.type === 'ended') this.end(errand, from, report);
    else passOn(errand.attempt, report);
  }

  private hearLate(from: string, report: Report): void {
    if (report.type === 'begun') this.office.cancelOn(from, report.order);
    if (report.type === 'begun' || report.type === 'refused' || report.type === 'ended') return;
    const attempt = this.ended.get(report.order);
    if (attempt) passOn(attempt, report);
  }

  private send(line: Line): void {
    const errands = [...line.unsent];
    const ids = errands.map(({ id }) => id);
    line.unsent.clear();
    line.send(errands).catch((error: unknown) => {
      const refused = failure(`the queue did not take it: ${messageOf(error)}`);
      for (const errand of ids.flatMap((id) => this.open.get(id) ?? [])) this.settle(errand, refused);
    });
  }

  private begin(errand: Errand, worker: string): void {
    const { crew, cancelOn } = this.office;
    if (errand.place && errand.place.worker !== worker) cancelOn(errand.place.worker, errand.id);
    this.strand(errand);
    errand.place = { worker, lane: crew.takeLane(worker) };
    if (errand.cancelled) cancelOn(worker, errand.id);
    else errand.attempt.begin(crew.nameOf(worker), errand.place.lane);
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

  private forget(errand: Errand): void {
    this.strand(errand);
    this.open.delete(errand.id);
    this.lines.get(errand.route)?.unsent.delete(errand);
  }
}

export function failure(error: unknown): Outcome {
  return { error: { message: messageOf(error).replace(/^error: /, '') } };
}
