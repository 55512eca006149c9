// The parts of a native pipeline that take a Selection. A run of everything loads nothing of `choice/`.

import { type Pipeline, runSections, type Sections, type Selection } from '@orch/core';
import type { Choice } from './choice/choose.js';
import type { NativeStep } from './native-step.js';

/** `defaults` are the file's `default_steps`. */
export function selecting(
  sections: Sections & { steps: readonly NativeStep[] },
  defaults: readonly string[],
): Pick<Pipeline, 'check' | 'run' | 'isAffectedBy'> {
  const { steps } = sections;
  /** A run takes over what was worked out in order to check it. */
  const checked = new WeakMap<Selection, Choice>();
  const isEverything = ({ targets, only, args, changes }: Selection): boolean =>
    targets.length + defaults.length === 0 && !only && !args?.length && !changes;
  const choose = async (selection: Selection): Promise<Choice> =>
    (await import('./choice/choose.js')).choose(steps, defaults, selection);
  return {
    async check(selection) {
      if (!isEverything(selection)) checked.set(selection, await choose(selection));
    },
    async run(flow, selection) {
      if (isEverything(selection)) return runSections(flow, sections);
      const choice = checked.get(selection) ?? (await choose(selection));
      checked.delete(selection);
      for (const warning of choice.warnings) flow.warn(warning);
      if (selection.changes && choice.steps.length === 0) return flow.log('info', 'the changes affect no step');
      const isWhole = selection.targets.length === 0 || selection.whole;
      return runSections(flow, {
        ...sections,
        steps: choice.steps,
        onSuccess: isWhole ? sections.onSuccess : undefined,
      });
    },
    isAffectedBy: async (changes) => (await import('./choice/choose.js')).isAnyAffected(steps, changes),
  };
}
