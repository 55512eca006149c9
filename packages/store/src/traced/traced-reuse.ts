// Where tracing joins the reuse of steps with files: each method adds to the stage of the same name.

import type { Files, Key, Receipt, TraceRequest } from '@orch/core';
import type { Position, Recorded, Settlement } from '@orch/scheduler';
import type { Check, ReuseOptions } from '../reuse/check.js';
import type { Entries } from '../reuse/entries.js';
import type { Keys } from '../reuse/keys.js';
import type { Roster } from '../reuse/roster.js';
import { Audit } from './audit.js';
import { readCalls } from './log.js';
import { TracedOutcome } from './outcome.js';
import { TracedRun } from './traced-run.js';
import { TracedStep } from './traced-step.js';

/** The declared outputs of a step that is not traced. */
export interface Declared {
  step: Position;
  twins: readonly Position[];
  files: Files;
  outputs: Key;
}

export class TracedReuse {
  private readonly run: TracedRun;
  private readonly audit: Audit;
  /** The services that traced steps depend on, and the logs of those that have started. */
  private readonly needed = new Set<string>();
  private readonly services = new Map<string, TraceRequest>();

  constructor(keys: Keys, entries: Entries | undefined, roster: Roster, options: ReuseOptions) {
    this.run = new TracedRun(keys, entries, roster, options);
    this.audit = new Audit(this.run);
  }

  /** For a step that is traced or audited, whenever its key has been made. */
  open(check: Check): Check {
    if (!check.step.job.reuse!.traced)
      return { ...check, audited: check.audited ?? new TracedStep(this.run, check.step) };
    for (const { name } of check.step.services ?? []) this.needed.add(name);
    return (check.tracing ?? new TracedStep(this.run, check.step)).withKey(check);
  }

  async record(check: Check, settlement: Settlement, ended: Recorded & { receipt: Receipt }): Promise<typeof ended> {
    if (check.audited) this.audit.judge(check.audited, check);
    if (!check.tracing) return ended;
    const services = typeof settlement.how === 'string' ? [] : (check.step.services ?? []);
    const further = new Map(
      services.map(({ name }) => [name, this.services.has(name) ? readCalls(this.services.get(name)!.log) : undefined]),
    );
    return new TracedOutcome(check.tracing, check, ended).record(settlement, further);
  }

  /** A step in a nested file cannot be foreseen, but has mostly been checked by the time its service starts. */
  traceService(name: string, isForeseen: boolean): TraceRequest | undefined {
    if (isForeseen || this.needed.has(name))
      this.services.set(name, { log: this.run.newLog(), project: this.run.places.project });
    return this.services.get(name);
  }

  /** Gives the races with traced steps, as messages. */
  noteDeclared({ step, twins, files, outputs }: Declared): string[] {
    return this.run.noteDeclared(step, twins, files, outputs);
  }

  /** Resolves to why the run fails, if it does. */
  async close(): Promise<string | undefined> {
    await this.run.close();
    return this.audit.verdict();
  }
}
