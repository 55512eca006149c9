// The executor of a run with a queue. It offers the run to every worker, watches who comes and goes, and starts
// afresh when the server has lost something.

import { formatDuration, type LogLevel, messageOf, type Secrets } from '@orch/core';
import type { RemoteAttempt, RemoteExecutor, Running } from '@orch/scheduler';
import { OutputTransfer, type OutputTransferOptions } from '@orch/store/output-transfer';
import { within } from '../connection.js';
import type { RunHost } from '../fingerprint.js';
import type { Link } from '../link.js';
import type { Offer, Route, ToCoordinator, ToWorker } from '../protocol.js';
import { openQueue, queueName, removeQueue } from '../queues.js';
import { explain } from '../refusals.js';
import { OrderCodec } from './order-codec.js';
import { routeOf } from './remote-job.js';
import { CANCELLED, failure, RemoteJobs } from './remote-jobs.js';
import { type RegisteredWorker, WorkerRegistry } from './worker-registry.js';

export interface RunSetting {
  version: string;
  host: RunHost;
  secrets: Secrets;
  stateFolder: string;
  cacheFolder: string | undefined;
  cacheBytes: number;
  remoteCache: Offer['remoteCache'];
  openRemote: OutputTransferOptions['openRemote'];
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
const LEAVE_MS = 8000;

export class ClusterExecutor implements RemoteExecutor {
  private readonly registry = new WorkerRegistry();
  private readonly transfer: OutputTransfer;
  private readonly codec: OrderCodec;
  private readonly remoteJobs: RemoteJobs;
  private readonly timer = setInterval(() => this.tick(), TICK_MS);
  private onChange: (() => void) | undefined;
  /** Set once the run is over. */
  private onWorkersGone: (() => void) | undefined;
  /** Counted in ticks, so that a coordinator which was itself suspended blames nobody. Undefined between polls. */
  private silentMs: number | undefined;
  private hurried = false;
  private hasWarnedOfFiles = false;

  constructor(
    private readonly link: Link<ToCoordinator, ToWorker>,
    private readonly offer: Offer,
    private readonly setting: RunSetting,
  ) {
    this.transfer = new OutputTransfer({ ...setting, hasher: setting.host.hasher });
    this.codec = new OrderCodec(setting.host, this.transfer, setting.secrets);
    this.remoteJobs = new RemoteJobs({
      registry: this.registry,
      codec: this.codec,
      openQueue: (route) => openQueue(link, queueName(link.id, offer.epoch, route)),
      tell: (worker, message) => link.tell(worker, message),
      routesChanged: () => this.assign(this.registry.members.values()),
      paceChanged: () => this.onChange?.(),
      explain: (error) => explain(link.address, error),
      warn: setting.warn,
    });
    link.hearer = { hear: (from, message) => this.hear(from, message), reset: () => this.restart() };
    this.tick();
  }

  start(attempt: RemoteAttempt): Running {
    if (attempt.lacksTracedFiles && !this.hasWarnedOfFiles) {
      this.hasWarnedOfFiles = true;
      const fault = `${attempt.name} runs on a worker, which is not sent the files that its ancestors with "cache: auto" wrote`;
      this.setting.warn(`${fault}. Give those their "outputs", or give it "runs_on: local".`);
    }
    return this.remoteJobs.start(attempt);
  }

  capacity(label: string | undefined): number {
    const route = routeOf(label);
    return Math.max(1, this.registry.jobsOn(route) * (this.remoteJobs.queues.get(route)?.depth ?? 1));
  }

  onCapacity(listener: () => void): void {
    this.onChange = listener;
  }

  hurry(): void {
    this.hurried = true;
    for (const id of this.registry.members.keys()) this.link.tell(id, { type: 'hurry' });
    this.onWorkersGone?.();
  }

  /** Waits for the workers to end what steps left running, so that its last output is not lost. */
  async close(): Promise<void> {
    const { registry, link } = this;
    const gone = new Promise<void>((resolve) => {
      this.onWorkersGone = resolve;
    });
    for (const id of [...registry.members.keys(), ...registry.undecided]) link.tell(id, { type: 'end' });
    if (registry.members.size > 0 && link.online && !this.hurried) await within(LEAVE_MS, gone);
    clearInterval(this.timer);
    link.hearer = undefined;
    await link.tidily(this.removeQueues());
    await this.transfer.close();
  }

  private hear(from: string, message: ToCoordinator): void {
    const { registry, link } = this;
    switch (message.type) {
      case 'joined':
        if (message.epoch !== this.offer.epoch || this.onWorkersGone) return;
        if (this.remoteJobs.revoked.size > 0) link.tell(from, { type: 'cancel', orders: [...this.remoteJobs.revoked] });
        this.assign([registry.join(from, message)]);
        return;
      case 'declined':
        if (!message.expected && registry.undecided.includes(from)) {
          this.setting.warn(`the worker ${message.name} refused this run: ${message.reason}`);
        }
        registry.decline(from, message.name, message.reason);
        return;
      case 'leaving':
        registry.members.get(from)?.routes.clear();
        this.onChange?.();
        return;
      case 'left':
        registry.members.delete(from);
        this.loseWorker(from);
        return;
      case 'garbled':
        this.failAll(`the queue refused a message from the worker ${registry.nameOf(from)}: ${message.cause}`);
        return;
      case 'ask': {
        const { number } = message;
        this.codec
          .answer(message.question, this.remoteJobs.open)
          .then((value) => link.send(from, [{ type: 'answer', number, value }]))
          .catch((error) =>
            link.tell(from, { type: 'answer', number, error: this.setting.secrets.mask(messageOf(error)) }),
          );
        return;
      }
      default:
        this.remoteJobs.hear(from, message);
    }
  }

  private assign(members: Iterable<RegisteredWorker>): void {
    const { remoteJobs, link, offer } = this;
    for (const member of members) {
      const routes = [...member.routes].filter((route) => remoteJobs.queues.has(route));
      link.tell(member.id, { type: 'serve', epoch: offer.epoch, routes });
    }
    remoteJobs.sendSoon();
    this.onChange?.();
  }

  private loseWorker(worker: string): void {
    this.remoteJobs.lose(worker);
    this.onChange?.();
    if (this.registry.members.size === 0) this.onWorkersGone?.();
  }

  /** Nothing in the queues can be relied on any more, and nor can what the workers were last heard to do. */
  private restart(): void {
    const { remoteJobs } = this;
    const inFlight = [...remoteJobs.open.values()].some(({ batch }) => batch);
    if (inFlight) this.setting.warn('the queue may have lost messages, so the steps in flight start again');
    this.removeQueues().catch(() => {});
    this.offer.epoch++;
    this.registry.members.clear();
    for (const queue of remoteJobs.queues.values()) queue.unservedMs = 0;
    for (const job of [...remoteJobs.open.values()]) remoteJobs.submit(job, routeOf(job.attempt.runsOn));
  }

  private async removeQueues(): Promise<void> {
    await Promise.all([...this.remoteJobs.queues.values()].flatMap((queue) => queue.detach() ?? []).map(removeQueue));
  }

  private tick(): void {
    const { remoteJobs, link } = this;
    if (this.silentMs === undefined) void this.poll();
    else this.endureSilence(this.silentMs + TICK_MS);
    const isAway = !link.online || this.silentMs! >= SILENCE_MS;
    for (const job of [...remoteJobs.open.values()].filter(({ cancelled }) => cancelled)) {
      if (isAway || this.hurried) remoteJobs.giveUp(job, CANCELLED);
      else remoteJobs.cancel(job);
    }
  }

  private async poll(): Promise<void> {
    const { registry, link } = this;
    this.silentMs = 0;
    const present = await link.present('worker').catch((error: unknown) => {
      this.failAll(explain(link.address, error));
    });
    this.silentMs = undefined;
    if (!present) return;
    for (const { id, name } of registry.review(present)) {
      if (!this.onWorkersGone) this.setting.warn(`lost the worker ${name}`);
      this.loseWorker(id);
    }
    if (this.onWorkersGone) return;
    for (const id of registry.undecided) link.tell(id, this.offer);
    for (const route of this.remoteJobs.queues.keys()) this.checkServed(route);
  }

  private endureSilence(ms: number): void {
    const { shown, leaseMs } = this.link.address;
    const limitMs = leaseMs * OUTAGE_LEASES;
    this.silentMs = ms;
    if (ms === SILENCE_MS) {
      this.setting.warn(`the queue at ${shown} does not answer; waiting up to ${formatDuration(limitMs)}`);
    }
    if (ms >= limitMs) this.failAll(this.link.refusal ?? `lost the queue at ${shown}`);
  }

  private failAll(message: string): void {
    for (const job of [...this.remoteJobs.open.values()]) this.remoteJobs.giveUp(job, failure(message));
  }

  private checkServed(route: Route): void {
    const { registry, remoteJobs, link } = this;
    const queue = remoteJobs.queue(route);
    if (registry.serving(route).length > 0) {
      queue.unservedMs = 0;
      queue.warned = false;
      return;
    }
    const waiting = [...remoteJobs.open.values()].filter((job) => job.route === route && !job.place);
    if (waiting.length === 0) return;
    if (route.startsWith('worker ')) {
      for (const job of waiting) remoteJobs.submit(job, routeOf(job.attempt.runsOn));
      return;
    }
    queue.unservedMs += TICK_MS;
    if (queue.unservedMs <= OFFER_MS && registry.undecided.length > 0) return;
    // Workers cannot be heard through a server that refuses them.
    const message = link.refusal ?? this.noWorker(waiting[0]!.attempt.runsOn);
    if (queue.unservedMs > link.address.waitMs) {
      for (const job of waiting) remoteJobs.giveUp(job, failure(message));
    } else if (!queue.warned) this.setting.warn(`${message} (waiting up to ${formatDuration(link.address.waitMs)})`);
    queue.warned = true;
  }

  private noWorker(label: string | undefined): string {
    const [which, flag] = label === undefined ? ['', ''] : [` with the label "${label}"`, ` --label ${label}`];
    const fault = `no worker${which} serves this pipeline at ${this.link.address.shown}.`;
    return [fault, ...this.registry.describe(), `Start one with: orch worker${flag}`].join(' ');
  }
}
