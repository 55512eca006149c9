// The executor of a run with a queue. It offers the run to every worker, watches who comes and goes, and starts
// afresh when the server has lost something.

import { formatDuration, type LogLevel, messageOf, type Secrets } from '@orch/core';
import type { RemoteAttempt, RemoteExecutor, Running } from '@orch/scheduler';
import { Courier } from '@orch/store/courier';
import { within } from '../connection.js';
import type { Site } from '../fingerprint.js';
import type { Link } from '../link.js';
import type { Offer, Route, ToCoordinator, ToWorker } from '../protocol.js';
import { openQueue, queueName, removeQueue } from '../queues.js';
import { Clerk } from './clerk.js';
import { Crew, type Member } from './crew.js';
import { routeOf } from './errand.js';
import { CANCELLED, Errands, failure } from './errands.js';

export interface RunSetting {
  version: string;
  site: Site;
  secrets: Secrets;
  stateFolder: string;
  cacheFolder: string | undefined;
  cacheBytes: number;
  logLevel: LogLevel;
  warn(message: string): void;
}

const TICK_MS = 250;
/** The server is said to be away after this long, and given up after so many leases. */
const SILENCE_MS = 2000;
const OUTAGE_LEASES = 4;
/** Workers get this long to answer an offer before the user hears that there are none. */
const OFFER_MS = 2000;
/** A little longer than a worker takes to end what steps left running. */
const FAREWELL_MS = 8000;

export class ClusterExecutor implements RemoteExecutor {
  private readonly crew = new Crew();
  private readonly courier: Courier;
  private readonly clerk: Clerk;
  private readonly errands: Errands;
  private readonly timer = setInterval(() => this.tick(), TICK_MS);
  private onChange: (() => void) | undefined;
  /** Set once the run is over. */
  private onCrewGone: (() => void) | undefined;
  /** Counted in ticks, so that a coordinator which was itself suspended blames nobody. Undefined between polls. */
  private silentMs: number | undefined;
  private hurried = false;

  constructor(
    private readonly link: Link<ToCoordinator, ToWorker>,
    private readonly offer: Offer,
    private readonly setting: RunSetting,
  ) {
    this.courier = new Courier({ ...setting, hasher: setting.site.hasher });
    this.clerk = new Clerk(setting.site, this.courier, setting.secrets);
    this.errands = new Errands({
      crew: this.crew,
      clerk: this.clerk,
      openQueue: (route) => openQueue(link, queueName(link.id, offer.epoch, route)),
      tell: (worker, message) => link.tell(worker, message),
      routesChanged: () => this.assign(this.crew.members.values()),
      paceChanged: () => this.onChange?.(),
      warn: setting.warn,
    });
    link.hearer = { hear: (from, message) => this.hear(from, message), reset: () => this.restart() };
    this.tick();
  }

  start(attempt: RemoteAttempt): Running {
    return this.errands.start(attempt);
  }

  capacity(label: string | undefined): number {
    const route = routeOf(label);
    return Math.max(1, this.crew.jobsOn(route) * (this.errands.lines.get(route)?.depth ?? 1));
  }

  onCapacity(listener: () => void): void {
    this.onChange = listener;
  }

  hurry(): void {
    this.hurried = true;
    for (const id of this.crew.members.keys()) this.link.tell(id, { type: 'hurry' });
    this.onCrewGone?.();
  }

  /** Waits for the workers to end what steps left running, so that its last output is not lost. */
  async close(): Promise<void> {
    const { crew, link } = this;
    const gone = new Promise<void>((resolve) => {
      this.onCrewGone = resolve;
    });
    for (const id of [...crew.members.keys(), ...crew.undecided]) link.tell(id, { type: 'end' });
    if (crew.members.size > 0 && link.online && !this.hurried) await within(FAREWELL_MS, gone);
    clearInterval(this.timer);
    link.hearer = undefined;
    await link.tidily(this.removeQueues());
    this.courier.close();
  }

  private hear(from: string, message: ToCoordinator): void {
    const { crew, link } = this;
    switch (message.type) {
      case 'joined':
        if (message.epoch !== this.offer.epoch || this.onCrewGone) return;
        if (this.errands.revoked.size > 0) link.tell(from, { type: 'cancel', orders: [...this.errands.revoked] });
        this.assign([crew.join(from, message)]);
        return;
      case 'declined':
        if (!message.expected && crew.undecided.includes(from)) {
          this.setting.warn(`the worker ${message.name} refused this run: ${message.reason}`);
        }
        crew.decline(from, message.name, message.reason);
        return;
      case 'leaving':
        crew.members.get(from)?.routes.clear();
        this.onChange?.();
        return;
      case 'left':
        crew.members.delete(from);
        this.loseWorker(from);
        return;
      case 'garbled':
        this.failAll(`the queue refused a message from the worker ${crew.nameOf(from)}: ${message.cause}`);
        return;
      case 'ask': {
        const { number } = message;
        this.clerk
          .answer(message.question, this.errands.open)
          .then((value) => link.send(from, [{ type: 'answer', number, value }]))
          .catch((error) =>
            link.tell(from, { type: 'answer', number, error: this.setting.secrets.mask(messageOf(error)) }),
          );
        return;
      }
      default:
        this.errands.hear(from, message);
    }
  }

  private assign(members: Iterable<Member>): void {
    const { errands, link, offer } = this;
    for (const member of members) {
      const routes = [...member.routes].filter((route) => errands.lines.has(route));
      link.tell(member.id, { type: 'serve', epoch: offer.epoch, routes });
    }
    errands.sendSoon();
    this.onChange?.();
  }

  private loseWorker(worker: string): void {
    this.errands.lose(worker);
    this.onChange?.();
    if (this.crew.members.size === 0) this.onCrewGone?.();
  }

  /** Nothing in the queues can be relied on any more, and nor can what the workers were last heard to do. */
  private restart(): void {
    const { errands } = this;
    const inFlight = [...errands.open.values()].some(({ batch }) => batch);
    if (inFlight) this.setting.warn('the queue may have lost messages, so the steps in flight start again');
    this.removeQueues().catch(() => {});
    this.offer.epoch++;
    this.crew.members.clear();
    for (const line of errands.lines.values()) line.unservedMs = 0;
    for (const errand of [...errands.open.values()]) errands.submit(errand, routeOf(errand.attempt.runsOn));
  }

  private async removeQueues(): Promise<void> {
    await Promise.all([...this.errands.lines.values()].flatMap((line) => line.detach() ?? []).map(removeQueue));
  }

  private tick(): void {
    const { errands, link } = this;
    if (this.silentMs === undefined) void this.poll();
    else this.endureSilence(this.silentMs + TICK_MS);
    const isAway = !link.online || this.silentMs! >= SILENCE_MS;
    for (const errand of [...errands.open.values()].filter(({ cancelled }) => cancelled)) {
      if (isAway || this.hurried) errands.giveUp(errand, CANCELLED);
      else errands.cancel(errand);
    }
  }

  private async poll(): Promise<void> {
    const { crew, link } = this;
    this.silentMs = 0;
    const present = await link.present('worker').catch((error: unknown) => {
      this.failAll(`cannot use the queue at ${link.address.shown}: ${messageOf(error)}`);
    });
    this.silentMs = undefined;
    if (!present) return;
    for (const { id, name } of crew.review(present)) {
      if (!this.onCrewGone) this.setting.warn(`lost the worker ${name}`);
      this.loseWorker(id);
    }
    if (this.onCrewGone) return;
    for (const id of crew.undecided) link.tell(id, this.offer);
    for (const route of this.errands.lines.keys()) this.checkServed(route);
  }

  private endureSilence(ms: number): void {
    const { shown, leaseMs } = this.link.address;
    const limitMs = leaseMs * OUTAGE_LEASES;
    this.silentMs = ms;
    if (ms === SILENCE_MS) {
      this.setting.warn(`the queue at ${shown} does not answer; waiting up to ${formatDuration(limitMs)}`);
    }
    if (ms >= limitMs) this.failAll(`lost the queue at ${shown}`);
  }

  private failAll(message: string): void {
    for (const errand of [...this.errands.open.values()]) this.errands.giveUp(errand, failure(message));
  }

  private checkServed(route: Route): void {
    const { crew, errands, link } = this;
    const line = errands.line(route);
    if (crew.serving(route).length > 0) {
      line.unservedMs = 0;
      line.warned = false;
      return;
    }
    const waiting = [...errands.open.values()].filter((errand) => errand.route === route && !errand.place);
    if (waiting.length === 0) return;
    if (route.startsWith('worker ')) {
      for (const errand of waiting) errands.submit(errand, routeOf(errand.attempt.runsOn));
      return;
    }
    line.unservedMs += TICK_MS;
    if (line.unservedMs <= OFFER_MS && crew.undecided.length > 0) return;
    const message = this.noWorker(waiting[0]!.attempt.runsOn);
    if (line.unservedMs > link.address.waitMs) {
      for (const errand of waiting) errands.giveUp(errand, failure(message));
    } else if (!line.warned) this.setting.warn(`${message} (waiting up to ${formatDuration(link.address.waitMs)})`);
    line.warned = true;
  }

  private noWorker(label: string | undefined): string {
    const [which, flag] = label === undefined ? ['', ''] : [` with the label "${label}"`, ` --label ${label}`];
    const fault = `no worker${which} serves this pipeline at ${this.link.address.shown}.`;
    return [fault, ...this.crew.describe(), `Start one with: orch worker${flag}`].join(' ');
  }
}
