// Finds the steps, instances and nested steps that the targets of a run name.

import { type Diagnostic, didYouMean, InvalidInput, type Selection } from '@orch/core';
import { fansOut } from '../instances.js';
import type { KnownInstances } from '../known-instances.js';
import type { NativeStep } from '../native-step.js';
import { noInstance } from './part.js';
import { type Reading, readingsOf } from './targets.js';

export interface Match extends Reading {
  target: string;
}

/** Rejects with InvalidInput if one of them names nothing. */
export async function resolveTargets(
  targets: readonly string[],
  args: Selection['args'],
  steps: ReadonlyMap<string, NativeStep>,
  known: KnownInstances,
): Promise<Match[]> {
  const matches: Match[] = [];
  const problems: Diagnostic[] = [];
  for (const target of targets) {
    const before = matches.length;
    let fault: Diagnostic | undefined;
    for (const reading of readingsOf(target, steps)) {
      const match = { ...reading, target };
      const found = await faultOf(match, args, steps.get(reading.step)!, known);
      if (!found) matches.push(match);
      else if (!reading.isGuess) fault ??= found;
    }
    if (matches.length > before) continue;
    const [head = ''] = target.split(/[[/]/);
    const unknown = /[*?]/.test(head)
      ? { message: `no step matches "${target}"`, hint: 'orch list shows the steps' }
      : {
          message: `unknown step "${target}"`,
          hint: didYouMean(target, steps.keys()) ?? didYouMean(head, steps.keys()),
        };
    problems.push(fault ?? unknown);
  }
  if (problems.length > 0) throw new InvalidInput(problems);
  return matches;
}

async function faultOf(
  { target, label, inner }: Match,
  args: Selection['args'],
  of: NativeStep,
  known: KnownInstances,
): Promise<Diagnostic | undefined> {
  const { name, step } = of;
  const unknown = (hint: string): Diagnostic => ({ message: `unknown step "${target}"`, hint });
  if (label && !fansOut(step)) return unknown(`"${name}" has no instances, as it does not fan out`);
  if (inner !== undefined && !of.nested) return unknown(`"${name}" has no steps inside it, as it is not a "pipeline"`);
  const listed = label && (await known.of(name));
  if (listed?.isFinal && !listed.instances.some((instance) => label!.matches(instance.label))) {
    const [message, hint] = noInstance(target, name, label!.text, listed.instances);
    return { message, hint };
  }
  // A file that a step is yet to make is checked when its turn comes.
  const pipeline = inner === undefined ? undefined : await of.nested!().catch(() => undefined);
  try {
    await pipeline?.check({ targets: [inner!], args });
    return undefined;
  } catch (error) {
    if (!(error instanceof InvalidInput)) throw error;
    const [{ message, hint }] = error.diagnostics as [Diagnostic];
    return { message: `${target}: ${message} in ${step.pipeline}`, hint };
  }
}
