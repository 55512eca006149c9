// Turns what a pipeline in TypeScript or Python says of itself into what a pipeline file would have. Options are
// only renamed here, so a new key needs nothing in either language.

import { type Fields, isFields } from '@orch/core';
import type { FunctionCall, Problem } from './definition.js';
import { type Description, type HandleData, mapHandles } from './handles.js';

/** Keys whose handles stand for steps, and not for their results. */
const NAMING = ['depends_on', 'after', 'follows'];
const FANNING_OUT = ['matrix', 'each', 'follows', 'packages', 'script'];
const HANDLER_SECTIONS = ['on_success', 'on_failure', 'finally'];

type Step = Map<string, unknown>;

const snakeCase = (key: string): string => key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

function renamed(options: Fields): [string, unknown][] {
  return Object.entries(options).map(([key, value]) => [snakeCase(key), value]);
}

/** Text in a program's own list is data, whatever it looks like. */
function literal(item: unknown): unknown {
  return typeof item === 'string' ? item.replaceAll('${{', () => "${{ '${{' }}") : item;
}

function stepNamedBy(value: unknown): string | undefined {
  return isFields(value) && value['orch:handle'] === 'step' ? (value.name as string) : undefined;
}

class Translation {
  readonly problems: Problem[] = [];
  private readonly steps = new Map<string, Step>();

  /** With `mapsFollow`, a map over a fan-out follows it without being asked to. */
  constructor(private readonly mapsFollow: boolean) {}

  file({ options, steps }: Description): Map<string, unknown> {
    for (const [name, step] of steps) {
      const run = Array.isArray(step.run) ? { run: step.run.map(literal) } : {};
      this.steps.set(name, this.step({ ...step, ...run }, ['steps', name]));
    }
    const top = renamed(options).map(([key, value]) => [key, this.topLevel(key, value)] as const);
    return new Map([...top, ['steps', this.steps]]);
  }

  private topLevel(key: string, value: unknown): unknown {
    if (!isFields(value)) return value;
    if (key === 'defaults') return this.step(value, [key]);
    if (!HANDLER_SECTIONS.includes(key)) return value;
    return new Map(
      Object.entries(value).map(([name, step]) => [name, isFields(step) ? this.step(step, [key, name]) : step]),
    );
  }

  private step({ function: call, ...options }: Fields, path: string[]): Step {
    const step: Step = new Map(renamed(options));
    for (const key of NAMING)
      if (step.has(key))
        step.set(
          key,
          mapHandles(step.get(key), ({ name }) => name),
        );
    const dependencies = new Set([step.get('depends_on') ?? []].flat() as string[]);
    const depend = (handle: HandleData): HandleData => {
      if (handle['orch:handle'] === 'step') dependencies.add(handle.name);
      return handle;
    };
    for (const [key, value] of step) {
      const written = key === 'retry' && isFields(value) ? Object.fromEntries(renamed(value)) : value;
      step.set(
        key,
        mapHandles(written, (handle) => this.expressionOf(depend(handle), [...path, key])),
      );
    }
    const { items, ...rest } = (call ?? {}) as Partial<FunctionCall>;
    mapHandles(rest, depend);
    const followed = this.followedBy(step, stepNamedBy(items), dependencies, path);
    mapHandles(items, depend);
    step.delete('follows');
    if (followed !== undefined) step.set('follows', followed);
    // Each instance sees only its own of the step that it follows, so the list has become the first argument.
    const followsItems = followed !== undefined && followed === stepNamedBy(items);
    if (call) step.set('function', followsItems ? { ...rest, args: [items, ...rest.args!] } : call);
    for (const name of this.chainFrom(followed)) dependencies.delete(name);
    step.delete('depends_on');
    if (dependencies.size > 0) step.set('depends_on', [...dependencies]);
    return step;
  }

  /** `mapped` is the step whose result it maps over, and `others` are its other dependencies. */
  private followedBy(step: Step, mapped: string | undefined, others: Set<string>, path: string[]): unknown {
    const follows = step.get('follows');
    if (follows === false) return undefined;
    if (follows === undefined) {
      // A step that is also given a whole list would get only its own item of it.
      const needsWhole = this.chainFrom(mapped).some((name) => others.has(name));
      return this.mapsFollow && this.fansOut(mapped) && !needsWhole ? mapped : undefined;
    }
    if (follows !== true) return follows;
    const candidates = (mapped === undefined ? [...others] : [mapped]).filter((name) => this.fansOut(name));
    const [last, second] = candidates.filter(
      (name) => !candidates.some((other) => this.chainFrom(other).indexOf(name) > 0),
    );
    if (last !== undefined && second === undefined) return last;
    const message = second
      ? `it could follow "${last}" or "${second}"`
      : 'it is given no handle of a map or a matrix to follow';
    this.problems.push({
      path: [...path, 'follows'],
      message,
      hint: second ? 'give "follows" one of the handles' : undefined,
    });
    return undefined;
  }

  private fansOut(name: unknown): boolean {
    const step = this.steps.get(name as string);
    const call = step?.get('function') as FunctionCall | undefined;
    return FANNING_OUT.some((key) => step?.has(key)) || call?.items !== undefined;
  }

  /** A step, and those that it follows in turn. */
  private chainFrom(first: unknown): string[] {
    const chain: string[] = [];
    for (
      let at = first;
      at !== undefined && !chain.includes(at as string);
      at = this.steps.get(at as string)?.get('follows')
    )
      chain.push(at as string);
    return chain;
  }

  private expressionOf({ 'orch:handle': kind, name }: HandleData, path: string[]): string {
    if (kind === 'info')
      this.problems.push({ path, message: "flow.info can only be an argument of a step's function" });
    return kind === 'step'
      ? `\${{ steps[${JSON.stringify(name)}].result }}`
      : `\${{ context[${JSON.stringify(name)}] }}`;
  }
}

export function translate(description: Description, mapsFollow: boolean): { data: unknown; problems: Problem[] } {
  const translation = new Translation(mapsFollow);
  return { data: translation.file(description), problems: translation.problems };
}
