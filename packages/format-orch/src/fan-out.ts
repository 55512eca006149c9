// `matrix`, `each` and `flow.map`: a flow that runs one instance of a step for each set of arguments.

import {
  type Action,
  expandRange,
  type Fields,
  type Files,
  type FlowHandle,
  isFields,
  MAX_STEPS,
  messageOf,
  type Scope,
  type Step,
  StepFailure,
  toText,
} from '@orch/core';
import { actionOf, conditionHolds, type PipelineFile, pathWords, resolveHandles } from './actions.js';
import { listOf, type OneOrMany, type StepDefinition, withWildcards } from './definition.js';
import type { Evaluator } from './expressions.js';

const MAX_LABEL = 60;

export function fansOut(step: StepDefinition): boolean {
  return step.matrix !== undefined || step.each !== undefined || step.call?.items !== undefined;
}

class Instance implements Step {
  constructor(
    readonly name: string,
    private readonly values: Fields,
    private readonly act: (scope: Scope, values: Fields) => Action,
  ) {}

  prepare(scope: Scope): Action {
    return this.act(scope, this.values);
  }
}

export function fanOut(from: PipelineFile, name: string, step: StepDefinition, scope: Scope): Action {
  const evaluator = from.evaluator(scope);
  // Said once for all, a false condition also guards the expressions that make the instances.
  const isShared = !/\b(args|env)\b/.test(String(step.if));
  const act = (inner: Scope, values: Fields): Action => actionOf(from, name, step, inner, values);

  async function run(flow: FlowHandle): Promise<unknown[]> {
    const combinations = await combine(step, evaluator, from.dir);
    const plan = combinations.map((values, index) => {
      const label = Object.values(values)
        .map((value) => labelOf(value, index))
        .join(',');
      return new Instance(label, values, act);
    });
    const { outcomes, error } = await flow.fanOut(plan, { maxParallel: step.max_parallel });
    const result = outcomes.map((outcome) => outcome.result ?? null);
    if (error) throw new StepFailure(error.message, { result });
    return result;
  }

  const isSkipped = isShared && !conditionHolds(step, evaluator) && dependsOnRun(step);
  return isSkipped ? { kind: 'skip', files: filesOfAll(step, from.dir) } : { kind: 'flow', run };
}

/** The files of whatever instances it might have had. */
function filesOfAll({ inputs, outputs }: StepDefinition, dir: string): Files | undefined {
  if (inputs === undefined && outputs === undefined) return undefined;
  const narrow = (written: OneOrMany | undefined): string[] =>
    withWildcards(listOf(written).filter((pattern) => !/^(\$\{\{[^/]*\}\}|!.*\$\{\{.*)$/s.test(pattern)));
  return { dir, inputs: narrow(inputs), outputs: narrow(outputs) };
}

function dependsOnRun({ matrix, each, call }: StepDefinition): boolean {
  return (
    call?.items !== undefined ||
    JSON.stringify([matrix, each], (_, value) => (typeof value === 'bigint' ? 0 : value)).includes('${{')
  );
}

function labelOf(value: unknown, index: number): string {
  const text = toText(value).replace(/\p{Cc}+/gu, ' ');
  return typeof value === 'object' && text.length > MAX_LABEL ? `#${index + 1}` : text;
}

async function combine(step: StepDefinition, evaluator: Evaluator, dir: string): Promise<Fields[]> {
  let combinations: Fields[] = [{}];
  if (step.call?.items !== undefined) {
    combinations = asList(resolveHandles(step.call.items, evaluator.scope), 'the list of flow.map').map((item) => ({
      item,
    }));
  } else if (step.each !== undefined) {
    combinations = asList(evaluator.resolve(step.each), '"each"').map((item) => {
      if (isFields(item)) return item;
      throw new StepFailure(`"each" must give maps of arguments, not ${kindOf(item)}. For plain values, use "matrix".`);
    });
  }
  for (const [key, written] of Object.entries(step.matrix ?? {})) {
    const values = isFields(written)
      ? await matching(dir, pathWords(written.glob, evaluator))
      : asList(rangeOr(evaluator.resolve(written), evaluator.scope.startedAt), `"matrix.${key}"`);
    if (combinations.length * values.length > MAX_STEPS) throw new StepFailure('it makes more than 1,000,000 steps');
    combinations = combinations.flatMap((others) => values.map((value) => ({ ...others, [key]: value })));
  }
  return combinations;
}

async function matching(dir: string, patterns: string[]): Promise<string[]> {
  const { Globs } = await import('@orch/files/glob');
  return new Globs(dir, patterns).walk().matches.map((match) => match.name);
}

function rangeOr(value: unknown, now: number): unknown {
  // What `1..${{ n }}` gives when there is nothing to do.
  if (value === '1..0' || value === '0..-1') return [];
  try {
    return (typeof value === 'string' && expandRange(value, now)) || value;
  } catch (error) {
    throw new StepFailure(messageOf(error));
  }
}

function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  return Array.isArray(value) ? 'a list' : isFields(value) ? 'a map' : `a ${typeof value}`;
}

function asList(value: unknown, what: string): unknown[] {
  if (Array.isArray(value) || value instanceof Set) return [...value];
  const mend = typeof value === 'string' ? '. To save a list from a command, use "parse: json" or "parse: lines".' : '';
  throw new StepFailure(`${what} must give a list, not ${kindOf(value)}${mend}`);
}

/** The number of instances, where the file and the disk tell it. */
export async function countInstances(step: StepDefinition, dir: string): Promise<number | null> {
  let count = 1;
  for (const written of [step.call?.items ?? step.each ?? [{}], ...Object.values(step.matrix ?? {})]) {
    const globs = isFields(written) && 'glob' in written ? [written.glob].flat().map(String) : undefined;
    if (globs?.some((glob) => glob.includes('${{'))) return null;
    const values = globs ? await matching(dir, globs) : rangeOr(written, Date.now());
    if (!Array.isArray(values)) return null;
    count *= values.length;
  }
  return count;
}
