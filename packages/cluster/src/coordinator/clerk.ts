// The coordinator's side of all data: it writes orders, answers workers' questions, and takes in results.

import { type ContextView, type Secrets, StepFailure, type Version, type Work } from '@orch/core';
import type { Made, Outcome, RemoteAttempt } from '@orch/scheduler';
import type { Courier } from '@orch/store/courier';
import { detach } from '../attachments.js';
import { digestOfFingerprint, fingerprintOf, machineDigest, type Site } from '../fingerprint.js';
import type { Answers, Assignment, Parcel, Question, Result } from '../protocol.js';
import { Seals } from '../seals.js';
import type { Errand } from './errand.js';

const MAX_HINTS = 16;

function targetOf(work: Work): string {
  return work.kind === 'module' ? `${work.file} ${work.export} ${work.method?.arguments[0]}` : '';
}

export class Clerk {
  private readonly seals: Seals;
  private readonly lastRead = new Map<string, string[]>();
  private readonly made: Made[] = [];
  private readonly madeIds = new Map<Made, number>();
  private readonly parcels = new Map<number, Promise<Parcel>>();

  constructor(
    private readonly site: Site,
    private readonly courier: Courier,
    private readonly secrets: Secrets,
  ) {
    this.seals = new Seals(secrets, (name) => this.secretValue(name));
  }

  /** Gives the errand its order. Rejects if the step cannot be sent. */
  async prepare(errand: Errand): Promise<void> {
    const { work, name, args, number, files, cached, cpu, made, readyAt } = errand.attempt;
    errand.fingerprint = await fingerprintOf(this.site, this.courier, work, files, readyAt);
    const assignment: Assignment = {
      ...detach({ work, args }, errand.attachments),
      name,
      number,
      fingerprint: digestOfFingerprint(errand.fingerprint),
      own: files && { files, outputs: await this.courier.pack(files) },
      cached,
      hints: this.hintsFor(errand.attempt),
    };
    errand.order = {
      cpu,
      secrets: [...this.secrets.variables.keys()],
      made: made && this.idOf(made),
      hasOutputs: Boolean(files?.outputs?.length),
      assignment: this.seals.seal(assignment, 'the step'),
    };
  }

  /** Brings the step's outputs into this checkout. */
  async receive({ attempt, order }: Errand, sealed: Result): Promise<Outcome> {
    const { outcome, outputs, machine } = this.seals.open(sealed);
    const { work, files } = attempt;
    if (outcome.reads) this.lastRead.set(targetOf(work), outcome.reads.context.slice(0, MAX_HINTS));
    if (files && outputs) await this.courier.unpack(files, outputs);
    const foreign =
      machine && machine !== (await machineDigest(this.site, this.courier, work, outcome.reads, order!.secrets));
    return foreign ? { ...outcome, foreign: true } : outcome;
  }

  async answer(sealed: Question, errands: ReadonlyMap<number, Errand>): Promise<unknown> {
    const question = this.seals.open(sealed);
    if (question.type === 'caught-up') return null;
    if (question.type === 'ancestry') return this.ancestryOf(this.made[question.made]!);
    if (question.type === 'parcels') {
      return this.seals.seal(await Promise.all(question.made.map((id) => this.parcelOf(id))), "an output's name");
    }
    const errand = errands.get(question.order);
    if (!errand) throw new StepFailure('the step has ended');
    const { context } = errand.attempt;
    if (question.type === 'fingerprint') return this.seals.seal(errand.fingerprint, "a file's name");
    if (question.type === 'attachment') return this.seals.seal(errand.attachments.get(question.id), 'an argument');
    if (question.type === 'keys') return this.seals.seal(context.keys(), 'a context key');
    return this.seals.seal(linksTo(context, question.key, question.held), `context.${question.key}`);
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
  private parcelOf(id: number): Promise<Parcel> {
    const { files, outputs } = this.made[id]!.own!;
    const deposit = async (): Promise<Parcel> => ({ files, outputs: await this.courier.deposit(files, outputs) });
    if (!this.parcels.has(id)) this.parcels.set(id, deposit());
    return this.parcels.get(id)!;
  }
}

export function linksTo(context: ContextView, key: string, held: readonly number[]): Answers['read'] {
  const newestFirst: Version[] = [];
  let from = context.version(key);
  if (!from) return null;
  for (; from && !held.includes(from.id); from = from.parent) newestFirst.push(from);
  return { from: from?.id, links: newestFirst.reverse().map(({ id, patches }) => ({ id, patches })) };
}
