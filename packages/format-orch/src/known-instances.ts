// Lists a step's instances before the run, where the file and the disk tell them.

import { type InstanceName, type Scope, StepFailure } from '@orch/core';
import { Evaluator } from './expressions.js';
import { instancesOf } from './fan-out.js';
import { fansOut, type Instance, isEdgeKnown, NO_RUN, namesFor, needsRun } from './instances.js';
import { patternsOf } from './matrix.js';
import type { NativeStep } from './native-step.js';

export interface Known {
  /** A step that does not fan out counts as one instance, whose label is empty. */
  instances: readonly Instance[];
  /** False if the list comes from files which an ancestor may yet make. */
  isFinal: boolean;
}

function isListKnown(list: unknown): boolean {
  if (typeof list === 'string') return !needsRun(list);
  if (typeof list !== 'object' || list === null) return true;
  return Object.values(list).every((item) => (typeof item === 'string' && !item.includes('${{')) || isListKnown(item));
}

/** Undefined where only the run can tell. It looks at the disk once, so each run needs one of its own. */
export class KnownInstances {
  private readonly known = new Map<string, Promise<Known | undefined>>();

  constructor(private readonly steps: ReadonlyMap<string, NativeStep>) {}

  of(name: string): Promise<Known | undefined> {
    if (!this.known.has(name)) {
      // Whatever keeps them from being listed is for the run to report.
      const unknown = (error: unknown): undefined => {
        if (!(error instanceof StepFailure)) throw error;
      };
      this.known.set(name, this.list(this.steps.get(name)!).catch(unknown));
    }
    return this.known.get(name)!;
  }

  private async list(of: NativeStep): Promise<Known | undefined> {
    const { step, edges } = of;
    const lists = [step.each, ...Object.values(step.matrix ?? {})];
    const items = step.function?.items;
    const hasKnownItems = items === undefined || (Array.isArray(items) && !items.some((item) => item?.['orch:handle']));
    if (!hasKnownItems || !lists.every(isListKnown) || !edges.toInstances.every((edge) => isEdgeKnown(edge, step)))
      return undefined;

    const linked = new Map<string, Known>();
    const needed =
      step.follows === undefined ? (edges.toPackages.length > 0 ? edges.links : []) : [String(step.follows)];
    for (const name of needed) {
      const other = await this.of(name);
      if (!other) return undefined;
      linked.set(name, other);
    }
    const scope = {
      ...NO_RUN,
      instancesOf: (name: string) => linked.get(name)?.instances.map((instance) => ({ instance })),
    };
    const evaluator = new Evaluator(scope as unknown as Scope, {});
    const alone = (names: InstanceName[]): Instance[] => [{ label: '', nth: 1, args: {}, edges: names }];
    const mayGetFiles = lists.some((list) => patternsOf(list)) && edges.dependsOn.length + edges.links.length > 0;
    return {
      instances: fansOut(step) ? await instancesOf(of, evaluator) : alone(namesFor(step, edges.toInstances, evaluator)),
      isFinal: !mayGetFiles && [...linked.values()].every(({ isFinal }) => isFinal),
    };
  }
}
