// What of one step is to run, and why.

import { type Changes, didYouMean, listSome, type Selection, StepFailure } from '@orch/core';
import type { Instance } from '../instances.js';

/** One label, or those that pass a test. */
export type Which = string | LabelTest;

export interface LabelTest {
  matches(label: string): boolean;
  allowsStart?(start: string): boolean;
}

export const ALL: LabelTest = { matches: () => true };

/** Some of a step's instances. A step that does not fan out counts as one instance, whose label is empty. */
export class Labels {
  private readonly labels = new Set<string>();
  private readonly tests = new Set<LabelTest>();

  get isEmpty(): boolean {
    return this.labels.size + this.tests.size === 0;
  }

  /** Returns false if it had them already. */
  add(which: Which): boolean {
    if (this.tests.has(ALL) || (typeof which === 'string' ? this.labels.has(which) : this.tests.has(which)))
      return false;
    if (typeof which === 'string') this.labels.add(which);
    else this.tests.add(which);
    return true;
  }

  has(label: string): boolean {
    return this.labels.has(label) || [...this.tests].some((test) => test.matches(label));
  }
}

/** What the choice means for a step or an instance that is in the run. */
export interface Role {
  /** It keeps the last run's values. */
  isKept: boolean;
  /** Further arguments for its command. */
  args?: readonly string[];
  /** What runs of the pipeline that it nests. */
  inner?: Selection;
}

export function noInstance(
  target: string,
  step: string,
  wanted: string,
  instances: readonly Instance[],
): [string, string] {
  const labels = [...new Set(instances.map(({ label }) => label))];
  const scoped = labels.find((label) => label.endsWith(`/${wanted}`));
  const near = didYouMean(
    `${step}[${scoped ?? wanted}]`,
    (scoped ? [scoped] : labels).map((label) => `${step}[${label}]`),
  );
  const isNear = scoped !== undefined || didYouMean(wanted, labels) !== undefined;
  const others = labels.length > 0 ? `${step} has ${listSome(labels)}` : `${step} has no instances`;
  return [`no instance matches "${target}"`, (isNear && near) || others];
}

/** As the pipeline that this step or instance nests sees them. Without a label, it knows of no traced run. */
export function changesWithin(changes: Changes, step: string, label: string | undefined): Changes {
  const outer = label ? `${step}[${label}]` : step;
  return {
    ...changes,
    wereReadBy: async (name) => (label === undefined ? undefined : changes.wereReadBy(`${outer}/${name}`)),
  };
}

export class Part {
  /** Asked for, as a whole. */
  readonly chosen = new Labels();
  /** Those of them that a target names, and that so get its arguments. */
  readonly named = new Labels();
  /** Ancestors of what is asked for. */
  readonly needed = new Labels();
  /** Asked for only in part: by a target within the pipeline that they nest. */
  readonly entered = new Map<string, Labels>();
  /** Under --since: those whose nested pipelines are affected only by what their own steps read. */
  readonly narrowable = new Labels();
  /** Targets that must turn out to match an instance, where only the run can list those. */
  readonly promised: { target: string; label: LabelTest & { text: string } }[] = [];
  /** Under --only: it lists no instances, as nothing that runs asks for them. */
  isKeptWhole = false;
  /** It is a service, for which a target is only a name. */
  isGathered = false;

  constructor(
    private readonly name: string,
    private readonly selection: Selection,
  ) {}

  get isAskedFor(): boolean {
    return !this.chosen.isEmpty || this.entered.size > 0;
  }

  /** With those that they depend on among themselves. Throws StepFailure. */
  pick(instances: readonly Instance[], follows: string | undefined): Instance[] {
    for (const { target, label } of this.promised) {
      if (instances.some((instance) => label.matches(instance.label))) continue;
      const [message, hint] = noInstance(target, this.name, label.text, instances);
      // A follower gets only the instances that the choice has kept, so it cannot tell which others there are.
      const isUntold = follows !== undefined && instances.length === 0;
      throw new StepFailure(`${message}; ${isUntold ? `it follows ${follows}, which has none of that name` : hint}`);
    }
    const byLabel = new Map(instances.map((instance) => [instance.label, instance]));
    const isWanted = (label: string): boolean =>
      this.chosen.has(label) || this.needed.has(label) || this.targetsIn(label).length > 0;
    const picked = new Set([...byLabel.keys()].filter(isWanted));
    for (const label of picked) {
      for (const { fanOut, instance } of byLabel.get(label)?.edges ?? []) {
        if (fanOut !== this.name) continue;
        picked.add(instance);
        this.needed.add(instance);
      }
    }
    return instances.filter(({ label }) => picked.has(label));
  }

  roleOf(label: string): Role {
    const { only, args, changes } = this.selection;
    const [isChosen, targets] = [this.chosen.has(label), this.targetsIn(label)];
    const isNeeded = !only && this.needed.has(label);
    const whole = isChosen || isNeeded;
    const inner: Selection = {
      targets,
      whole,
      only: only && !whole,
      args: targets.length > 0 ? args : undefined,
      changes:
        !isNeeded && this.narrowable.has(label) ? changes && changesWithin(changes, this.name, label) : undefined,
    };
    return { isKept: !whole && targets.length === 0, args: this.named.has(label) ? args : undefined, inner };
  }

  private targetsIn(label: string): string[] {
    return [...this.entered].flatMap(([target, labels]) => (labels.has(label) ? target : []));
  }
}
