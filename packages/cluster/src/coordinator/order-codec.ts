// The coordinator's side of all data: it writes orders, answers workers' questions, and takes in results.

import { type ContextView, type Secrets, StepFailure, type Version, type Work } from '@orch/core';
import type { Made, Outcome, RemoteAttempt } from '@orch/scheduler';
import type { OutputTransfer } from '@orch/store/output-transfer';
import { detach } from '../attachments.js';
import { digestOfFingerprint, fingerprintOf, machineDigest, type RunHost } from '../fingerprint.js';
import type { Answers, Assignment, OutputSet, Question, Result } from '../protocol.js';
import { SecretPlaceholders } from '../secret-placeholders.js';
import { IncomingValues, readPiece } from '../value-transfer.js';
import type { RemoteJob } from './remote-job.js';

const MAX_HINTS = 16;

function targetOf(work: Work): string {
  return work.kind === 'module' ? `${work.file} ${work.export} ${work.method?.arguments[0]}` : '';
}

export class OrderCodec {
  private readonly placeholders: SecretPlaceholders;
  private readonly incoming: IncomingValues;
  private readonly lastRead = new Map<string, string[]>();
  private readonly made: Made[] = [];
  private readonly madeIds = new Map<Made, number>();
  private readonly outputSets = new Map<number, Promise<OutputSet>>();

  constructor(
    private readonly host: RunHost,
    private readonly transfer: OutputTransfer,
    private readonly secrets: Secrets,
  ) {
    this.incoming = new IncomingValues(host.values);
    this.placeholders = new SecretPlaceholders(secrets, (name) => this.secretValue(name));
  }

  /** Gives the job its order. Rejects if the step cannot be sent. */
  async prepare(job: RemoteJob): Promise<void> {
    const { work, name, args, number, files, cached, cpu, priority, made, readyAt } = job.attempt;
    job.fingerprint = await fingerprintOf(this.host, this.transfer, work, files, readyAt);
    const assignment: Assignment = {
      ...detach({ work, args }, job.attachments),
      name,
      number,
      fingerprint: digestOfFingerprint(job.fingerprint),
      own: files && { files, outputs: await this.transfer.pack(files) },
      cached,
      hints: this.hintsFor(job.attempt),
    };
    job.order = {
      cpu,
      memoryBytes: job.attempt.memoryBytes,
      priority,
      secrets: [...this.secrets.variables.keys()],
      made: made && this.idOf(made),
      hasOutputs: Boolean(files?.outputs?.length),
      assignment: this.placeholders.conceal(assignment, 'the step'),
    };
  }

  /** Brings the step's outputs into this checkout. */
  async receive({ attempt, order }: RemoteJob, concealed: Result): Promise<Outcome> {
    const { outcome, outputs, machine } = this.placeholders.reveal(concealed);
    const { work, files } = attempt;
    if (outcome.reads) this.lastRead.set(targetOf(work), outcome.reads.context.slice(0, MAX_HINTS));
    if (files && outputs) await this.transfer.unpack(files, outputs);
    const foreign =
      machine && machine !== (await machineDigest(this.host, this.transfer, work, outcome.reads, order!.secrets));
    return foreign ? { ...outcome, foreign: true } : outcome;
  }

  async answer(concealed: Question, remoteJobs: ReadonlyMap<number, RemoteJob>): Promise<unknown> {
    const question = this.placeholders.reveal(concealed);
    if (question.type === 'caught-up') return null;
    if (question.type === 'value') return readPiece(this.host.values, question.hash, question.offset);
    if (question.type === 'put-value') return this.incoming.take(question);
    if (question.type === 'ancestry') return this.ancestryOf(this.made[question.made]!);
    if (question.type === 'outputSets') {
      return this.placeholders.conceal(
        await Promise.all(question.made.map((id) => this.outputSetOf(id))),
        "an output's name",
      );
    }
    const job = remoteJobs.get(question.order);
    if (!job) throw new StepFailure('the step has ended');
    const { context } = job.attempt;
    if (question.type === 'fingerprint') return this.placeholders.conceal(job.fingerprint, "a file's name");
    if (question.type === 'attachment')
      return this.placeholders.conceal(job.attachments.get(question.id), 'an argument');
    if (question.type === 'keys') return this.placeholders.conceal(context.keys(), 'a context key');
    return this.placeholders.conceal(linksTo(context, question.key, question.held), `context.${question.key}`);
  }

  /** A secret that only the workers have gets a stand-in, which is masked here and replaced again there. */
  private secretValue(name: string): string {
    const [value = `[the workers' ${name}]`] = this.secrets.variables.get(name) ?? [];
    this.secrets.declare(name, value);
    return value;
  }

  private hintsFor({ work, context }: RemoteAttempt): Assignment['hints'] {
    return (this.lastRead.get(targetOf(work)) ?? []).map((key) => [key, context.version(key)?.id ?? null]);
  }

  private idOf(made: Made): number {
    if (!this.madeIds.has(made)) this.madeIds.set(made, this.made.push(made) - 1);
    return this.madeIds.get(made)!;
  }

  /** Each comes after all that it was made on top of. A list stands in for recursion, which a chain would overflow. */
  private ancestryOf(last: Made): number[] {
    const ordered: number[] = [];
    const seen = new Set([last]);
    const path = [{ made: last, next: 0 }];
    for (let top = path.at(-1); top; top = path.at(-1)) {
      const earlier = top.made.before[top.next++];
      if (!earlier) {
        path.pop();
        if (top.made.own) ordered.push(this.idOf(top.made));
      } else if (!seen.has(earlier)) {
        seen.add(earlier);
        path.push({ made: earlier, next: 0 });
      }
    }
    return ordered;
  }

  /** Outputs of a step that ran here, or in an earlier run, may not be in the cache yet. */
  private outputSetOf(id: number): Promise<OutputSet> {
    const { files, outputs } = this.made[id]!.own!;
    const deposit = async (): Promise<OutputSet> => ({ files, outputs: await this.transfer.deposit(files, outputs) });
    if (!this.outputSets.has(id)) this.outputSets.set(id, deposit());
    return this.outputSets.get(id)!;
  }
}

export function linksTo(context: ContextView, key: string, held: readonly number[]): Answers['read'] {
  const newestFirst: Version[] = [];
  let from = context.version(key);
  if (!from) return null;
  for (; from && !held.includes(from.id); from = from.parent) newestFirst.push(from);
  return { from: from?.id, links: newestFirst.reverse().map(({ id, patches }) => ({ id, patches })) };
}
