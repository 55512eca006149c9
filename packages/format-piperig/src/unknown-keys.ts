// Finds templates that nothing supplies. This has to wait until the overrides are known.

import { didYouMean } from '@orch/core';
import type { Pipe, PipeStep, Values } from './pipe.js';
import { Problems } from './problems.js';
import { templateKeys } from './templates.js';
import { withVariables } from './values.js';

const keysOf = (maps: readonly ReadonlyMap<string, unknown>[]): string[] => maps.flatMap((map) => [...map.keys()]);

function hintFor(key: string, known: ReadonlySet<string>): string {
  const similar = didYouMean(key, known);
  if (similar) return similar;
  // JSON, or the braces of a glob or a regular expression.
  const isOtherText = /^\d+$|[^\p{L}\p{N}_.-]/u.test(key);
  if (isOtherText) return 'braces always mean a template here. To pass such text as it is, use $VAR or key=value';
  return `set it in "with", "each" or "loop", or pass ${key}=value`;
}

/** Throws InvalidInput. */
export function checkTemplates(pipes: readonly Pipe[], overrides: ReadonlyMap<string, unknown>): void {
  const problems = new Problems();
  const checked = new Set<string>();

  function checkPipe(pipe: Pipe, given: readonly string[]): void {
    const visit = JSON.stringify([pipe.file, [...new Set(given)].sort()]);
    if (checked.has(visit)) return;
    checked.add(visit);
    for (const step of pipe.steps) checkStep(pipe, step, given);
  }

  function checkStep(pipe: Pipe, step: PipeStep, given: readonly string[]): void {
    const certain = [...given, ...keysOf([pipe.with, step.with, step.loop])];
    // As in piperig, the pipe's `each` and `loop` count even for a step that turns them off.
    const known = new Set([...certain, ...keysOf([pipe.loop, ...pipe.each, ...step.each])]);
    checkValues(pipe.with, known);
    checkValues(step.with, known);
    if (!step.child) return;
    if (step.each.length === 0) checkPipe(step.child, certain);
    for (const item of step.each) checkPipe(step.child, [...certain, ...item.keys()]);
  }

  function checkValues(values: Values, known: ReadonlySet<string>): void {
    for (const { text, field } of values.values()) {
      // A key that is made from a variable cannot be judged here, and the braces of `${NAME}` are no template.
      for (const key of templateKeys(withVariables(text, () => '{}'))) {
        if (known.has(key)) continue;
        problems.add(field.problem(`no parameter fills the template {${key}}`, hintFor(key, known)));
      }
    }
  }

  for (const pipe of pipes) checkPipe(pipe, [...overrides.keys()]);
  problems.report();
}
