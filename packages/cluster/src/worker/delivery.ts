// One order on a worker, from the check of its code to the report of its outcome.

import { listSome, messageOf, StepFailure, type Stream, type Work } from '@orch/core';
import type { Attempt, Outcome, Running } from '@orch/scheduler';
import { differingFiles, digestOfFingerprint, fingerprintOf, machineDigest } from '../fingerprint.js';
import type { Assignment, Order, Remark, Report, Result } from '../protocol.js';
import type { Workshop } from './workshop.js';

/** What a message is counted as, besides its data. */
const REMARK_BYTES = 256;
const NOTHING = Buffer.alloc(0);

export class Delivery {
  /** Nothing more is said about it, and its order is returned. */
  private abandoned = false;
  private cancelled = false;
  private running: Running | undefined;
  /** The end of each stream, where that may be the start of a secret. */
  private readonly held: Record<Stream, Buffer> = { stdout: NOTHING, stderr: NOTHING };

  constructor(
    private readonly shop: Workshop,
    readonly order: Order,
  ) {}

  cancel(): void {
    this.cancelled = true;
    this.running?.cancel();
  }

  abandon(): void {
    this.abandoned = true;
    this.cancel();
  }

  /** Resolves to the last report about it. */
  async run(): Promise<Report> {
    const start = performance.now();
    const report = await this.attempt(start).catch((error: unknown) =>
      this.ended({ outcome: { error: { message: this.shop.secrets.mask(messageOf(error)) } } }, start),
    );
    return this.abandoned ? { order: this.order.id, type: 'returned' } : report;
  }

  private async attempt(start: number): Promise<Report> {
    const { shop, order } = this;
    const readyAt = shop.now();
    let assignment: Assignment;
    try {
      shop.secrets.learn(order.secrets);
      assignment = await this.unwrap(shop.seals.open(order.assignment));
      await this.prepare(assignment, readyAt);
    } catch (error) {
      const reason = shop.secrets.mask(messageOf(error).replace(/^error: /, ''));
      if (!this.cancelled) shop.log(`Refused a step: ${reason}`);
      return { order: this.order.id, type: 'refused', reason };
    }
    if (this.cancelled) throw new StepFailure('cancelled');

    shop.mailbox.post({ order: this.order.id, type: 'begun' });
    this.running = shop.site.executor.start(this.attemptOf(assignment, readyAt));
    const outcome = await this.running.outcome;
    this.print('stdout', NOTHING, true);
    this.print('stderr', NOTHING, true);
    if (this.cancelled) throw new StepFailure('cancelled');
    return this.ended(shop.seals.seal(await this.resultOf(assignment, outcome), 'its result'), start);
  }

  /** Puts in this machine's paths and secrets, and the large arguments. */
  private async unwrap(assignment: Assignment): Promise<Assignment> {
    const { checkout, offer, secrets, attachments, ask } = this.shop;
    const { own } = assignment;
    const given = await attachments.attach(assignment, (id) => ask({ type: 'attachment', order: this.order.id, id }));
    const work: Work = checkout.work(given.work, offer.cwd);
    if (secrets.fromDotenv) work.env = { ...secrets.fromDotenv, ...work.env };
    return { ...assignment, work, args: given.args, own: own && { ...own, files: checkout.files(own.files) } };
  }

  /** Rejects if this worker is not fit to run the step. Outputs come first, as its code and inputs may be some. */
  private async prepare({ work, own, fingerprint }: Assignment, readyAt: number): Promise<void> {
    const { site, courier, outputs, fetchesOutputs, ask } = this.shop;
    const { id, made } = this.order;
    if (fetchesOutputs && made !== undefined) await outputs.fetch(made);
    const ours = await fingerprintOf(site, courier, work, own?.files, made === undefined ? readyAt : this.shop.now());
    if (digestOfFingerprint(ours) !== fingerprint) {
      const files = differingFiles(ours, await ask({ type: 'fingerprint', order: id }));
      throw new StepFailure(`its code differs from the coordinator's, in ${listSome(files, 3)}`);
    }
    if (fetchesOutputs && own) await courier.unpack(own.files, own.outputs);
  }

  private attemptOf({ work, name, args, number, hints }: Assignment, readyAt: number): Attempt {
    const { context, secrets } = this.shop;
    return {
      work,
      name,
      args,
      number,
      readyAt,
      context: context.viewFor(this.order.id, hints),
      output: (stream, data) => this.print(stream, data, false),
      log: (level, message, fields) =>
        this.remark({ type: 'log', level, message: secrets.mask(message), fields: secrets.mask(fields) }),
      progress: (fraction, text) => this.remark({ type: 'progress', fraction, text: secrets.mask(text) }),
      warn: (message) => this.remark({ type: 'warn', message: secrets.mask(message) }),
    };
  }

  private async resultOf({ work, own, cached }: Assignment, outcome: Outcome): Promise<Result> {
    const { site, checkout, courier, secrets } = this.shop;
    const { order } = this;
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
      machine: cached ? await machineDigest(site, courier, work, reads, order.secrets) : undefined,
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
    return this.abandoned
      ? undefined
      : this.shop.mailbox.post({ order: this.order.id, ...remark }, REMARK_BYTES + bytes);
  }

  private ended(result: Result, start: number): Report {
    return { order: this.order.id, type: 'ended', result, ms: performance.now() - start };
  }
}
