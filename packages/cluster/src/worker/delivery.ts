// One order on a worker, from the check of its code to the report of its outcome.

import { listSome, messageOf, type Secrets, StepFailure, type Stream, type Work } from '@orch/core';
import type { Attempt, Outcome, Running } from '@orch/scheduler';
import type { Courier } from '@orch/store/courier';
import type { Checkout } from '../checkout.js';
import { differingFiles, digestOfFingerprint, fingerprintOf, machineDigest, type Site } from '../fingerprint.js';
import type { Assignment, Offer, Remark, Report, Result } from '../protocol.js';
import type { Seals } from '../seals.js';
import type { Delivered } from './consumer.js';
import type { Ask, ContextCopy } from './context.js';
import type { Mailbox } from './mailbox.js';
import type { AncestorOutputs } from './outputs.js';

/** What the deliveries of one run share. */
export interface Workshop {
  offer: Offer;
  site: Site;
  checkout: Checkout;
  courier: Courier;
  secrets: Secrets;
  seals: Seals;
  context: ContextCopy;
  outputs: AncestorOutputs;
  mailbox: Mailbox;
  /** Secret variables that this machine has only in a .env file. */
  dotenv: Record<string, string>;
  ask: Ask;
  now(): number;
  log(message: string): void;
}

/** A step that kills its worker must not be handed to every other. */
const MAX_LOSSES = 3;
/** What a message is counted as, besides its data. */
const REMARK_BYTES = 256;
const NOTHING = Buffer.alloc(0);

export class Delivery {
  /** Nothing more is said about it, and its order goes back in the queue. */
  private abandoned = false;
  private cancelled = false;
  private running: Running | undefined;
  /** The end of each stream, where that may be the start of a secret. */
  private readonly held: Record<Stream, Buffer> = { stdout: NOTHING, stderr: NOTHING };

  constructor(
    private readonly shop: Workshop,
    private readonly delivered: Delivered,
  ) {}

  get orderId(): number {
    return this.delivered.order.id;
  }

  cancel(): void {
    this.cancelled = true;
    this.running?.cancel();
  }

  abandon(): void {
    this.abandoned = true;
    this.cancel();
  }

  /** Resolves to whether the coordinator has been told what became of it. */
  async run(): Promise<boolean> {
    const { mailbox, secrets } = this.shop;
    const start = performance.now();
    const failed = (message: string): Report =>
      this.ended({ outcome: { error: { message: secrets.mask(message) } } }, start);
    const report = await this.attempt(start).catch((error: unknown) => failed(messageOf(error)));
    this.delivered.release();
    if (this.abandoned) return false;
    try {
      await mailbox.send(report);
    } catch (error) {
      await mailbox.send(failed(`the queue did not take its result: ${messageOf(error)}`));
    }
    return true;
  }

  private async attempt(start: number): Promise<Report> {
    const { shop, delivered } = this;
    if (delivered.losses >= MAX_LOSSES) throw new StepFailure(`${MAX_LOSSES} workers were lost while they ran it`);
    const readyAt = shop.now();
    let assignment: Assignment;
    try {
      assignment = this.localize(shop.seals.open(delivered.order.assignment));
      await this.prepare(assignment, readyAt);
    } catch (error) {
      const reason = shop.secrets.mask(messageOf(error).replace(/^error: /, ''));
      if (!this.cancelled) shop.log(`refused a step: ${reason}`);
      return { ...this.heading(), type: 'refused', reason };
    }
    if (this.cancelled) throw new StepFailure('cancelled');

    shop.mailbox.post({ ...this.heading(), type: 'begun' });
    this.running = shop.site.executor.start(this.attemptOf(assignment, readyAt));
    const outcome = await this.running.outcome;
    this.print('stdout', NOTHING, true);
    this.print('stderr', NOTHING, true);
    if (this.cancelled) throw new StepFailure('cancelled');
    return this.ended(shop.seals.seal(await this.resultOf(assignment, outcome), 'its result'), start);
  }

  private localize(assignment: Assignment): Assignment {
    const { checkout, offer, dotenv } = this.shop;
    const { own } = assignment;
    const work: Work = checkout.work(assignment.work, offer.cwd);
    if (Object.keys(dotenv).length > 0) work.env = { ...dotenv, ...work.env };
    return { ...assignment, work, own: own && { ...own, files: checkout.files(own.files) } };
  }

  /** Rejects if this worker is not fit to run the step. Outputs come first, as its code and inputs may be some. */
  private async prepare({ work, own, fingerprint }: Assignment, readyAt: number): Promise<void> {
    const { site, courier, outputs, ask } = this.shop;
    const { id, made } = this.delivered.order;
    if (made !== undefined) await outputs.fetch(made);
    const ours = await fingerprintOf(site, courier, work, own?.files, made === undefined ? readyAt : this.shop.now());
    if (digestOfFingerprint(ours) !== fingerprint) {
      const files = differingFiles(ours, await ask({ type: 'fingerprint', order: id }));
      throw new StepFailure(`its code differs from the coordinator's, in ${listSome(files, 3)}`);
    }
    if (own) await courier.unpack(own.files, own.outputs);
  }

  private attemptOf({ work, name, args, number, hints }: Assignment, readyAt: number): Attempt {
    const { context, secrets } = this.shop;
    return {
      work,
      name,
      args,
      number,
      readyAt,
      context: context.viewFor(this.orderId, hints),
      output: (stream, data) => this.print(stream, data, false),
      log: (level, message, fields) =>
        this.remark({ type: 'log', level, message: secrets.mask(message), fields: secrets.mask(fields) }),
      progress: (fraction, text) => this.remark({ type: 'progress', fraction, text: secrets.mask(text) }),
      warn: (message) => this.remark({ type: 'warn', message: secrets.mask(message) }),
    };
  }

  private async resultOf({ work, own, cached }: Assignment, outcome: Outcome): Promise<Result> {
    const { site, checkout, courier, secrets } = this.shop;
    const { order } = this.delivered;
    const reads = outcome.reads && {
      ...outcome.reads,
      modules: outcome.reads.modules?.map((file) => checkout.there(file)),
    };
    const error = outcome.error && {
      message: secrets.mask(outcome.error.message),
      stack: secrets.mask(outcome.error.stack),
    };
    return {
      outcome: { ...outcome, error, reads },
      outputs: own && order.hasOutputs ? await courier.pack(own.files) : undefined,
      machine: cached ? await machineDigest(site, work, reads, order.secrets) : undefined,
    };
  }

  private print(stream: Stream, data: Buffer, final: boolean): unknown {
    const { secrets } = this.shop;
    const masked = secrets.any ? secrets.maskStream(Buffer.concat([this.held[stream], data]), final) : undefined;
    const ready = masked?.ready ?? data;
    this.held[stream] = masked?.held ?? NOTHING;
    return ready.length > 0 ? this.remark({ type: 'output', stream, data: ready }, ready.length) : undefined;
  }

  private remark(remark: Remark, bytes = 0): unknown {
    return this.abandoned ? undefined : this.shop.mailbox.post({ ...this.heading(), ...remark }, REMARK_BYTES + bytes);
  }

  private ended(result: Result, start: number): Report {
    return { ...this.heading(), type: 'ended', result, ms: performance.now() - start };
  }

  private heading(): { order: number; delivery: number } {
    return { order: this.orderId, delivery: this.delivered.number };
  }
}
