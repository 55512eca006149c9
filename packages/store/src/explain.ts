// Says why a step ran or was reused, by comparing its key with the one that it had the time before.

import type { Key, Receipt, StepState } from '@orch/core';
import type { StoredRun } from './history.js';
import { differences, isTraced } from './keys.js';

const MAX_REASONS = 30;

const SUBJECTS: Record<string, string> = {
  input: 'the input',
  code: 'the code in',
  module: 'the code in',
  lock: 'the lock file',
  context: 'the context key',
  env: 'the variable',
  'read-env': 'the variable',
  value: 'the value of',
};

const WHOLE_PARTS: Record<string, string> = {
  definition: 'its definition changed',
  donetest: 'its donetest no longer passed',
  args: 'its arguments changed',
  code: 'its code changed',
  env: 'its declared environment changed',
  'context-keys': 'the list of context keys, which it reads, changed',
  'env-names': 'the list of environment variables, which it reads, changed',
  system: 'the system or the processor type changed',
  runtime: "the runtime's version changed",
  checkout: 'it last ran in another checkout, and has no outputs',
  step: 'it has been cached, or has stopped being cached',
};

function verb(before: string | undefined, after: string | undefined): string {
  if (before === undefined || before === 'missing') return 'is new';
  return after === undefined || after === 'missing' ? 'is gone' : 'changed';
}

function describePart(part: string, before: Key, after: Key): string {
  const colon = part.indexOf(':');
  if (colon < 0) return WHOLE_PARTS[part] ?? `${part} changed`;
  return `${SUBJECTS[part.slice(0, colon)]} ${part.slice(colon + 1)} ${verb(before[part], after[part])}`;
}

function filesOf({ key, outputs }: Receipt): Key {
  if (outputs) return outputs;
  return Object.fromEntries(
    Object.entries(key).flatMap(([part, hash]) => (part.startsWith('input:') ? [[part.slice(6), hash]] : [])),
  );
}

function changedFiles({ name: step, receipt }: StepState, last: Receipt | undefined): string[] {
  if (!receipt || !last) return [];
  const [before, after] = [filesOf(last), filesOf(receipt)];
  const kind = receipt.outputs ? 'output' : 'input';
  return differences(before, after).map((name) => `${name}, an ${kind} of ${step}, ${verb(before[name], after[name])}`);
}

type StepsByName = Map<string, StepState>;

/** Explains the steps of one run, given the runs before it, newest first. */
export class Explainer {
  private readonly read: StepsByName[] = [];
  private readonly fileChanges = new Map<StepsByName, string[][]>();

  constructor(
    private readonly run: StoredRun,
    private readonly earlier: Iterator<StoredRun>,
  ) {}

  /** A headline, and then the reasons. */
  explain(step: StepState): { headline: string; reasons: string[] } {
    const settled = this.withoutRunning(step);
    if (settled) return { headline: settled, reasons: [] };
    const reasons = this.reasonsToRun(step);
    const more = reasons.length > MAX_REASONS ? ['and more'] : [];
    return { headline: 'ran', reasons: [...reasons.slice(0, MAX_REASONS), ...more] };
  }

  private withoutRunning({ reused, status, receipt, attempts, children, endedAt }: StepState): string | undefined {
    if (status === 'running') return 'is still running';
    if (attempts.length > 0 && endedAt === undefined) return 'was running when the run was killed';
    if (reused === 'cache') return 'was reused from the cache: nothing in its key had changed';
    if (reused === 'resume')
      return `was reused from ${receipt?.origin ? `run ${receipt.origin.run}` : 'the last run'}, in which it succeeded`;
    if (reused === 'donetest') return 'did not run: its donetest passed';
    if (status === 'skipped') return 'was skipped: its condition was false';
    if (status === 'blocked') return 'did not run: an ancestor failed';
    if (children) return 'ran other steps, each of which is reused or not on its own';
    if (attempts.length > 0) return undefined;
    return status === 'succeeded' ? 'only gathers its dependencies' : `did not start, and is ${status}`;
  }

  private reasonsToRun(step: StepState): string[] {
    const { receipt } = step;
    if (!receipt) return ['it is never reused'];
    const isCached = 'step' in receipt.key;
    const uncached = 'it is not cached, as it has no "inputs", "outputs" or "cache: true"';
    if (!isCached && this.run.header.generation === 0) return [receipt.cause ?? uncached];
    const last = this.runBefore(step.name)?.get(step.name);
    const reasons = receipt.cause ? [receipt.cause] : [];
    if (!last?.receipt) return reasons.length > 0 ? reasons : ['there is no record of an earlier run of it'];
    const [before, after] = [last.receipt.key, receipt.key];
    // What only one of the two runs read is a consequence, not a cause.
    let parts = differences(before, after).filter((part) => !isTraced(part) || (part in before && part in after));
    if (parts.some((part) => part.startsWith('value:') && part in before && part in after)) {
      parts = parts.filter((part) => part !== 'definition' && part !== 'args');
    }
    for (const part of parts)
      reasons.push(...(part === 'ancestors' ? this.ancestorChanges(step) : [describePart(part, before, after)]));
    if (last.status !== 'succeeded') reasons.push('it did not succeed the time before');
    else if (last.receipt.spoiled)
      reasons.push('its last result was not kept: its inputs or code changed while it ran, or it held a secret');
    if (reasons.length > 0) return reasons;
    return [isCached ? 'the cache no longer has its entry' : uncached];
  }

  private ancestorChanges(step: StepState): string[] {
    const earlier = this.runBefore(step.name)!;
    if (!this.fileChanges.has(earlier)) this.fileChanges.set(earlier, this.changesSince(earlier));
    const changes = this.fileChanges.get(earlier)!;
    const reasons = new Set<string>();
    for (let at: StepState | undefined = step; at; at = at.parent) {
      for (const id of at.planned.dependsOn ?? []) for (const reason of changes[id] ?? []) reasons.add(reason);
    }
    return reasons.size > 0 ? [...reasons] : ['the files that its ancestors declare changed'];
  }

  /** By step id: how the files of the step, and of all before or inside it, changed. One pass serves every step. */
  private changesSince(earlier: StepsByName): string[][] {
    const changes: string[][] = [];
    const visit = (step: StepState): void => {
      const { id, dependsOn = [] } = step.planned;
      const children = step.children ?? [];
      for (const child of children) visit(child);
      const inherited = [...dependsOn, ...children.map((child) => child.planned.id)].flatMap(
        (other) => changes[other] ?? [],
      );
      const own = changedFiles(step, earlier.get(step.name)?.receipt);
      changes[id] = [...new Set([...own, ...inherited])].slice(0, MAX_REASONS + 1);
    };
    for (const step of this.run.state.top) visit(step);
    return changes;
  }

  /** The newest earlier run in which the step got as far as having a key. */
  private runBefore(name: string): StepsByName | undefined {
    for (let i = 0; ; i++) {
      if (i === this.read.length) {
        const run: StoredRun | undefined = this.earlier.next().value;
        if (!run) return undefined;
        this.read.push(new Map(run.state.steps.map((step) => [step.name, step])));
      }
      const found = this.read[i]!.get(name);
      if (found?.receipt || found?.attempts.length) return this.read[i];
    }
  }
}
