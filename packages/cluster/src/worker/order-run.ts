// One order on a worker, from the check of its code to the report of its outcome.

import { listSome, messageOf, StepFailure, type Stream, type Work } from '@orch/core';
import type { Attempt, Outcome, Running } from '@orch/scheduler';
import { differingFiles, digestOfFingerprint, fingerprintOf, machineDigest } from '../fingerprint.js';
import type { Assignment, Order, Report, Result, StepMessage } from '../protocol.js';
import type { WorkerScope } from './worker-scope.js';

/** What a message is counted as, besides its data. */
const REMARK_BYTES = 256;
const NOTHING = Buffer.alloc(0);

export class OrderRun {
  /** Nothing more is said about it, and its order is returned. */
  private abandoned = false;
  private cancelled = false;
  private running: Running | undefined;
  /** The end of each stream, where that may be the start of a secret. */
  private readonly held: Record<Stream, Buffer> = { stdout: NOTHING, stderr: NOTHING };

  constructor(
    private readonly scope: WorkerScope,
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
      this.ended({ outcome: { error: { message: this.scope.secrets.mask(messageOf(error)) } } }, start),
    );
    return this.abandoned ? { order: this.order.id, type: 'returned' } : report;
  }

  private async attempt(start: number): Promise<Report> {
    const { scope, order } = this;
    const readyAt = scope.now();
    let assignment: Assignment;
    try {
      scope.secrets.learn(order.secrets);
      assignment = await this.unwrap(await scope.values.fetch(scope.placeholders.reveal(order.assignment)));
      await this.prepare(assignment, readyAt);
    } catch (error) {
      const reason = scope.secrets.mask(messageOf(error).replace(/^error: /, ''));
      if (!this.cancelled) scope.log(`Refused a step: ${reason}`);
      return { order: this.order.id, type: 'refused', reason };
    }
    if (this.cancelled) throw new StepFailure('cancelled');

    scope.channel.post({ order: this.order.id, type: 'begun' });
    this.running = scope.host.executor.start(this.attemptOf(assignment, readyAt));
    const outcome = await this.running.outcome;
    this.print('stdout', NOTHING, true);
    this.print('stderr', NOTHING, true);
    if (this.cancelled) throw new StepFailure('cancelled');
    await scope.values.send(order.id, [outcome.result, outcome.changes]);
    return this.ended(scope.placeholders.conceal(await this.resultOf(assignment, outcome), 'its result'), start);
  }

  /** Puts in this machine's paths and secrets, and the large arguments. */
  private async unwrap(assignment: Assignment): Promise<Assignment> {
    const { checkout, offer, secrets, attachments, ask } = this.scope;
    const { own } = assignment;
    const given = await attachments.attach(assignment, (id) => ask({ type: 'attachment', order: this.order.id, id }));
    const work: Work = checkout.work(given.work, offer.cwd);
    if (secrets.fromDotenv) work.env = { ...secrets.fromDotenv, ...work.env };
    return { ...assignment, work, args: given.args, own: own && { ...own, files: checkout.files(own.files) } };
  }

  /** Rejects if this worker is not fit to run the step. Outputs come first, as its code and inputs may be some. */
  private async prepare({ work, own, fingerprint }: Assignment, readyAt: number): Promise<void> {
    const { host, transfer, outputs, fetchesOutputs, ask } = this.scope;
    const { id, made } = this.order;
    if (fetchesOutputs && made !== undefined) await outputs.fetch(made);
    const ours = await fingerprintOf(host, transfer, work, own?.files, made === undefined ? readyAt : this.scope.now());
    if (digestOfFingerprint(ours) !== fingerprint) {
      const files = differingFiles(ours, await ask({ type: 'fingerprint', order: id }));
      throw new StepFailure(`its code differs from the coordinator's, in ${listSome(files, 3)}`);
    }
    if (fetchesOutputs && own) await transfer.unpack(own.files, own.outputs);
  }

  private attemptOf({ work, name, args, number, hints }: Assignment, readyAt: number): Attempt {
    const { context, secrets } = this.scope;
    return {
      work,
      name,
      args,
      number,
      readyAt,
      cpu: this.order.cpu,
      context: context.viewFor(this.order.id, hints),
      output: (stream, data) => this.print(stream, data, false),
      log: (level, message, fields) =>
        this.message({ type: 'log', level, message: secrets.mask(message), fields: secrets.mask(fields) }),
      progress: (fraction, text) => this.message({ type: 'progress', fraction, text: secrets.mask(text) }),
      warn: (message) => this.message({ type: 'warn', message: secrets.mask(message) }),
    };
  }

  private async resultOf({ work, own, cached }: Assignment, outcome: Outcome): Promise<Result> {
    const { host, checkout, transfer, secrets } = this.scope;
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
      outputs: own && order.hasOutputs ? await transfer.pack(own.files) : undefined,
      machine: cached ? await machineDigest(host, transfer, work, reads, order.secrets) : undefined,
    };
  }

  private print(stream: Stream, data: Buffer, final: boolean): unknown {
    const { secrets } = this.scope;
    const masked = secrets.any ? secrets.maskStream(Buffer.concat([this.held[stream], data]), final) : undefined;
    const ready = masked?.ready ?? data;
    this.held[stream] = masked?.held ?? NOTHING;
    return ready.length > 0 ? this.message({ type: 'output', stream, data: ready }, ready.length) : undefined;
  }

  private message(message: StepMessage, bytes = 0): unknown {
    return this.abandoned
      ? undefined
      : this.scope.channel.post({ order: this.order.id, ...message }, REMARK_BYTES + bytes);
  }

  private ended(result: Result, start: number): Report {
    return { order: this.order.id, type: 'ended', result, ms: performance.now() - start };
  }
}
