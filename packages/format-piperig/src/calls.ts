// The calls of one step: every `each` item with every combination of loop values, and the parameters of each.

import { InvalidInput, MAX_STEPS } from '@orch/core';
import type { Pipe, PipeStep, Values } from './pipe.js';
import { mergeLayers, type Parameters } from './templates.js';
import { type Circumstances, resolveLoop, resolveValue, warningFor } from './values.js';

export interface Call {
  /** Its own `each` and loop values, which tell it from the step's other calls. */
  label: string;
  parameters(overrides: Parameters): Parameters;
}

export class Calls {
  readonly count: number;
  readonly each: readonly Parameters[];
  /** In alphabetical order. The last changes fastest. */
  readonly loop: readonly (readonly [key: string, values: string[]])[];
  readonly warnings: readonly string[];
  private readonly pipeWith: Parameters;
  private readonly stepWith: Parameters;

  /** Throws InvalidInput. */
  constructor(pipe: Pipe, step: PipeStep, circumstances: Circumstances) {
    const resolve = (values: Values): Parameters =>
      new Map([...values].map(([key, written]) => [key, resolveValue(written, circumstances)]));
    const keys = [...step.loop.keys()].sort();
    const loop = keys.map((key) => [key, resolveLoop(step.loop.get(key)!, circumstances)] as const);
    // In piperig, one empty list turns the whole loop off.
    this.loop = loop.some(([, values]) => values.length === 0) ? [] : loop;
    this.warnings = this.loop.flatMap(([key, values]) => warningFor(key, step.loop.get(key)!, values) ?? []);
    this.each = step.each.map(resolve);
    this.pipeWith = resolve(pipe.with);
    this.stepWith = resolve(step.with);
    this.count = this.loop.reduce((count, [, values]) => count * values.length, Math.max(1, this.each.length));
    if (this.count > MAX_STEPS) throw tooManyCalls(step);
  }

  *[Symbol.iterator](): Generator<Call> {
    for (let index = 0; index < this.count; index++) yield this.at(index);
  }

  /** Parameters are merged only when they are asked for, so that a long backfill starts at once. */
  at(index: number): Call {
    // The index is read as a number with one digit for the item, and one for each loop key.
    let stride = this.count / Math.max(1, this.each.length);
    const item = this.each[Math.floor(index / stride)] ?? new Map<string, string>();
    const looped = this.loop.map(([key, values]): [string, string] => {
      stride /= values.length;
      return [key, values[Math.floor(index / stride) % values.length]!];
    });
    return {
      label: [...item, ...looped].map(([, value]) => value.replace(/\p{Cc}+/gu, ' ')).join(','),
      parameters: (overrides) => mergeLayers([this.pipeWith, item, new Map(looped), this.stepWith, overrides]),
    };
  }
}

export function tooManyCalls({ job }: PipeStep): InvalidInput {
  return new InvalidInput([job.field.problem('with this step, the pipe makes more than 1,000,000 calls')]);
}
