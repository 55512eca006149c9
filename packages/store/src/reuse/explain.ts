// Says why a step ran or was reused, by comparing its key with the one that it had the time before.

import { type EndReason, formatBytes, formatDuration, type Key, type Receipt, type StepState } from '@orch/core';
import type { StoredRun } from '../journal/history.js';
import { ONLY } from './check.js';
import { describeChange, differences, isTraced, namesOfKind, partOf, verbFor } from './key-parts.js';

const MAX_REASONS = 30;

/** Why a step that made no attempt ended as it did. */
const WITHOUT_ATTEMPT: Partial<Record<EndReason, string>> = {
  condition: 'was skipped: its condition was false',
  'no-failure': 'was skipped: it runs only after a failure, and there was none',
  gathered: 'only gathers its dependencies',
  'ancestor-failed': 'did not run: an ancestor failed',
  race: "did not run: its ancestors race for the context, and one's update would be lost",
  kept: 'did not run: --only was given, and it was not named',
  invalid: 'failed before it could start',
  'pretest-failed': 'did not run: its pretest failed',
  'timed-out': 'did not run: its pretest timed out',
  'not-needed': 'did not start: it is a service, and none of its dependents had to run',
  interrupted: 'did not start: the run was interrupted',
  'other-failed': 'did not start: another step had failed',
  'flow-timed-out': 'did not start: the step around it timed out',
  'flow-ended': 'did not start: the step around it had ended',
};

function filesOf({ key, outputs }: Receipt): Key {
  return outputs ?? Object.fromEntries(namesOfKind(key, 'input').map((name) => [name, key[partOf('input', name)]!]));
}

function changedFiles({ name: step, receipt }: StepState, last: Receipt | undefined): string[] {
  if (!receipt || !last) return [];
  const [before, after] = [filesOf(last), filesOf(receipt)];
  const kind = receipt.outputs ? 'output' : 'input';
  return differences(before, after).map(
    (name) => `${name}, an ${kind} of ${step}, ${verbFor(before[name], after[name])}`,
  );
}

/** The dependencies whose files are in the step's key. */
function keyedOn({ planned: { dependsOn = [], linkedTo = [], after } }: StepState): number[] {
  return [...dependsOn, ...linkedTo].filter((id) => !after?.includes(id));
}

function remoteHit({ bytes, savedMs }: NonNullable<Receipt['remote']>): string {
  const saved = savedMs === undefined ? '' : `, ${formatDuration(savedMs)} saved`;
  return `was reused from the remote cache, which had an entry for its key (${formatBytes(bytes)} fetched${saved})`;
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
    const { key, notKept } = step.receipt ?? {};
    const isNews = key?.tracing && notKept && !reasons.some((reason) => reason.endsWith(notKept));
    const unstored = isNews ? [`this result was not kept: ${notKept}`] : [];
    return { headline: 'ran', reasons: [...reasons.slice(0, MAX_REASONS), ...more, ...unstored] };
  }

  private withoutRunning(step: StepState): string | undefined {
    const { reused, status, reason, receipt, attempts, children, endedAt, servingSince } = step;
    if (status === 'running') return 'is still running';
    if (attempts.length > 0 && endedAt === undefined) return 'was running when the run was killed';
    const stated = reason && attempts.length === 0 && WITHOUT_ATTEMPT[reason];
    if (stated) return stated;
    if (reused === 'cache' && receipt?.remote) return remoteHit(receipt.remote);
    if (servingSince !== undefined) return 'ran: it is a service, which a dependent needed or the run was to keep up';
    if (reused === 'cache') return this.fromCache(step);
    if (reused === 'resume')
      return `was reused from ${receipt?.origin ? `run ${receipt.origin.run}` : 'the last run'}, in which it succeeded`;
    if (reused === 'donetest') return 'did not run: its donetest passed';
    if (status === 'skipped') return WITHOUT_ATTEMPT.condition;
    // The first release's journals hold no reasons.
    if (status === 'blocked') return 'did not run: it was blocked by a failure or a race among its ancestors';
    if (children) return 'ran other steps, each of which is reused or not on its own';
    if (attempts.length > 0) return undefined;
    return status === 'succeeded' ? 'only gathers its dependencies' : `did not start, and is ${status}`;
  }

  private fromCache({ name, receipt }: StepState): string {
    if (receipt?.twin) return `was reused from ${receipt.twin}, the same step of the same file`;
    const last = this.runBefore(name)?.get(name)?.receipt;
    if (last && receipt && last.trace === receipt.trace && differences(last.key, receipt.key).length === 0)
      return 'was reused from the cache: nothing in its key had changed';
    return 'was reused from the cache: an earlier run, here or in another checkout, had the same key';
  }

  private reasonsToRun(step: StepState): string[] {
    const { receipt } = step;
    if (!receipt) return ['it is never reused'];
    if (receipt.cause === ONLY) return [ONLY];
    const isCached = 'step' in receipt.key;
    const uncached = 'it is not cached, as it has no "inputs", "outputs" or "cache: true"';
    if (!isCached && this.run.header.generation === 0) return [receipt.cause ?? uncached];
    const last = this.runBefore(step.name)?.get(step.name);
    const reasons = [...(receipt.cause ? [receipt.cause] : []), ...(receipt.reasons ?? [])];
    if (!last?.receipt) return reasons.length > 0 ? reasons : [this.withoutRecord(step)];
    const [before, after] = [last.receipt.key, receipt.key];
    // What only one of the two runs read is a consequence, not a cause.
    let parts = differences(before, after).filter((part) => !isTraced(part) || (part in before && part in after));
    if (parts.some((part) => part.startsWith('value:') && part in before && part in after)) {
      parts = parts.filter((part) => part !== 'definition' && part !== 'args');
    }
    // A traced step has named the variables.
    if (receipt.reasons) parts = parts.filter((part) => part !== 'variables');
    for (const part of parts)
      reasons.push(...(part === 'ancestors' ? this.ancestorChanges(step) : [describeChange(part, before, after)]));
    if (last.status !== 'succeeded') reasons.push('it did not succeed the time before');
    else if (last.receipt.notKept) reasons.push(`its last result was not kept: ${last.receipt.notKept}`);
    else if (last.reused === 'donetest') reasons.push('the time before, its donetest passed');
    else if (last.receipt.spoiled)
      reasons.push('its last result was not kept: its inputs or code changed while it ran, or it held a secret');
    if (reasons.length > 0) return reasons;
    if (!isCached) return [uncached];
    // It is not on record whether such a result was stored.
    return [last.receipt.stamps ? 'the cache has no entry for it' : 'the cache no longer has its entry'];
  }

  private withoutRecord({ name, receipt }: StepState): string {
    if (this.read.some((steps) => steps.get(name)?.receipt?.cause === ONLY))
      return 'it has run before only under --only, which stores nothing';
    if (this.runBefore(name)) return 'it did not finish the time before';
    const here = receipt?.key.checkout ? ' in this checkout, and with no outputs it is not reused from another' : '';
    return `there is no record of an earlier run of it${here}`;
  }

  private ancestorChanges(step: StepState): string[] {
    const earlier = this.runBefore(step.name)!;
    if (!this.fileChanges.has(earlier)) this.fileChanges.set(earlier, this.changesSince(earlier));
    const changes = this.fileChanges.get(earlier)!;
    const reasons = new Set<string>();
    for (let at: StepState | undefined = step; at; at = at.parent) {
      for (const id of keyedOn(at)) for (const reason of changes[id] ?? []) reasons.add(reason);
    }
    return reasons.size > 0 ? [...reasons] : ['the files that its ancestors declare changed'];
  }

  /** By step id: how the files of the step, and of all before or inside it, changed. One pass serves every step. */
  private changesSince(earlier: StepsByName): string[][] {
    const changes: string[][] = [];
    const visit = (step: StepState): void => {
      const { id } = step.planned;
      const children = step.children ?? [];
      for (const child of children) visit(child);
      const inherited = [...keyedOn(step), ...children.map((child) => child.planned.id)].flatMap(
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
      // Under --only its key lacks its ancestors, and a step that was not named has an earlier run's receipt.
      if (found?.receipt?.cause === ONLY || found?.reason === 'kept') continue;
      if (found?.receipt || found?.attempts.length) return this.read[i];
    }
  }
}
