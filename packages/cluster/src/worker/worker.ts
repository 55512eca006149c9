// A worker: it joins each run whose project its checkout holds, and leaves when the run is over or its coordinator lost.

import path from 'node:path';
import type { Address } from '../address.js';
import { Checkout, type Mismatch } from '../checkout.js';
import { BEATS_PER_LEASE, Link } from '../link.js';
import type { Offer, ToCoordinator, ToWorker } from '../protocol.js';
import { removeAbandonedQueues } from '../queues.js';
import { WorkerAdmission } from './admission.js';
import { ServedRun } from './served-run.js';
import type { WorkerOptions } from './worker-scope.js';

export { parseAddress } from '../address.js';

/** After a restart of the server, a coordinator takes a heartbeat or two to be listed again. */
const MAX_ABSENCES = 3;
const SWEEP_MS = 600_000;

export class ClusterWorker {
  /** Resolves when it has left. */
  readonly ended: Promise<void>;
  private readonly runs = new Map<string, ServedRun>();
  private readonly admission: WorkerAdmission;
  private readonly timers: NodeJS.Timeout[];
  private stops = 0;
  private polling = false;
  private wasOnline = true;
  private lastRefusal: string | undefined;
  private end!: () => void;

  private constructor(
    private readonly link: Link<ToWorker, ToCoordinator>,
    private readonly options: WorkerOptions,
  ) {
    this.admission = new WorkerAdmission(options.jobs, options.memoryBytes);
    this.ended = new Promise((resolve) => {
      this.end = resolve;
    });
    this.timers = [
      setInterval(() => void this.poll(), link.address.leaseMs / BEATS_PER_LEASE),
      setInterval(() => this.sweep(), SWEEP_MS),
    ];
    link.hearer = {
      hear: (from, message) => this.hear(from, message),
      reset: () => {
        for (const run of this.runs.values()) run.reset();
      },
    };
    this.sweep();
    options.standBy();
  }

  /** Rejects with InvalidInput. */
  static async connect(address: Address, options: WorkerOptions): Promise<ClusterWorker> {
    const { name, jobs, labels, dir, log } = options;
    const worker = new ClusterWorker(await Link.open(address, 'worker'), options);
    const offers = [`${jobs} ${jobs === 1 ? 'job' : 'jobs'}`, ...labels.map((label) => `label ${label}`)];
    log(`Worker ${name} is ready at ${address.shown}, in ${dir} (${offers.join(', ')})`);
    return worker;
  }

  /** The first call lets running steps finish. A second ends them, and gives them back to the queue. */
  stop(): void {
    const runs = [...this.runs.values()];
    if (++this.stops === 1) {
      this.options.log('Finishing the running steps. A second signal gives them back to the queue.');
      void this.leave(runs);
      return;
    }
    for (const run of runs) {
      run.hurry();
      void run.close(false);
    }
  }

  private async leave(runs: readonly ServedRun[]): Promise<void> {
    await Promise.all(runs.map((run) => run.finish().then(() => run.close(false))));
    for (const timer of this.timers) clearInterval(timer);
    await this.link.close();
    this.end();
  }

  private hear(from: string, message: ToWorker): void {
    if (message.type === 'end') {
      void this.closeRun(from);
      return;
    }
    if (message.type === 'offer' && !this.runs.has(from)) this.consider(from, message);
    this.runs.get(from)?.hear(message);
  }

  private consider(from: string, offer: Offer): void {
    const { link, options } = this;
    const found = this.checkoutFor(offer);
    if (found instanceof Checkout) {
      this.runs.set(from, new ServedRun(link, from, offer, found, this.admission, options));
      options.log(`Joined a run of ${path.relative(options.dir, found.here(offer.project.file))}`);
      return;
    }
    options.log(`Refused a run: ${found.reason}`);
    link.tell(from, { type: 'declined', name: options.name, ...found });
  }

  private checkoutFor(offer: Offer): Checkout | Mismatch {
    const { version, dir } = this.options;
    if (this.stops > 0) return { reason: 'it is stopping', expected: true };
    if (offer.version === version) return Checkout.find(dir, offer.project);
    return { reason: `it runs orch ${version}, and the coordinator ${offer.version}`, expected: false };
  }

  private async closeRun(id: string): Promise<void> {
    await this.runs.get(id)?.close(true);
    this.runs.delete(id);
    if (this.stops === 0) this.options.standBy();
  }

  private async poll(): Promise<void> {
    const { link, options } = this;
    if (link.online !== this.wasOnline) {
      options.log(link.online ? 'The queue is back' : `Lost the queue at ${link.address.shown}; trying again`);
    }
    this.wasOnline = link.online;
    if (link.refusal && link.refusal !== this.lastRefusal) options.log(`Cannot work, because ${link.refusal}`);
    this.lastRefusal = link.refusal;
    if (this.polling || this.runs.size === 0) return;
    this.polling = true;
    const present = await link.present('coordinator').catch(() => undefined);
    this.polling = false;
    for (const [id, run] of present ? this.runs : []) {
      run.absences = present?.has(id) ? 0 : run.absences + 1;
      if (run.absences !== MAX_ABSENCES) continue;
      options.log('Lost the coordinator of a run');
      void this.closeRun(id).then(() => this.sweep());
    }
  }

  private sweep(): void {
    // The next sweep will do as well.
    removeAbandonedQueues(this.link).catch(() => {});
  }
}
