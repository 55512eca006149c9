// Runs one step under its decorators. From the outside in: in, description, while, foreach, run, skip, swallow, retry.

import { placeOf } from '../data/yaml-read.js';
import { runInPython, type StepFunction } from '../steps/step.js';
import { asDict } from '../values/access.js';
import { asPyError, definitionError, type PyError } from '../values/errors.js';
import { Dict, extend, oneOrMany, sequenceOf, truthy, type Value } from '../values/model.js';
import { exceptionOf } from '../values/objects.js';
import type { Context } from './context.js';
import { stepNameOf } from './listing.js';
import type { Log } from './log.js';
import { checkLoops, foreachItems, retryLoop, whileLoop } from './loops.js';
import type { PipelineRun } from './pipeline-run.js';
import { CallFailed, isSignal, transferOf } from './signals.js';

const ORIGIN = 'pypyr.dsl:run_conditional_decorators';

export class StepCall {
  /** Whether its conditions ever let it run. */
  invoked = false;
  /** The last error that it swallowed. */
  swallowed: PyError | undefined;
  private readonly decorators: Dict;
  private readonly context: Context;
  private readonly log: Log;
  /** Its own loops' counters, which a called group may overwrite in the context. */
  private readonly counters = new Dict();
  private name = '';
  private action: StepFunction | undefined;

  constructor(
    private readonly written: Value,
    private readonly pipeline: PipelineRun,
  ) {
    this.decorators = written instanceof Dict ? written : new Dict();
    this.context = pipeline.context;
    this.log = this.context.runtime.log;
  }

  async run(): Promise<void> {
    const { context } = this;
    const inputs = asDict(this.given('in') ?? new Dict());
    await this.resolve(inputs);
    context.update(inputs);
    await this.describe();
    const loop = this.given('while');
    const pass = (n: bigint): Promise<void> => this.count('whileCounter', n).runForEach();
    await (loop ? whileLoop(context, loop as Dict, pass) : this.runForEach());
    // Not after a failure or a jump: pypyr leaves them then, and handlers rely on it.
    for (const key of inputs.keys()) {
      context.delete(key);
      context.expired.add(key);
    }
  }

  /** A decorator, unless it is absent or empty. */
  private given(decorator: string): Value | undefined {
    const value = this.decorators.get(decorator);
    return truthy(value) ? value : undefined;
  }

  private count(key: string, value: Value): this {
    this.counters.set(key, value);
    this.context.set(key, value);
    return this;
  }

  private async resolve(inputs: Dict): Promise<void> {
    try {
      const name = stepNameOf(this.written);
      if (typeof name !== 'string' || name === '') throw definitionError('step must have a name.');
      this.name = name;
      this.action = await this.context.runtime.steps.resolve(name, this.context.runtime, inputs);
      checkLoops(this.decorators);
    } catch (thrown) {
      const error = asPyError(thrown);
      const message = `Error at pipeline step${this.name && ` ${this.name}`}${this.place(' yaml line')}`;
      await this.log.say('ERROR', 'pypyr.dsl:__init__', message);
      throw error;
    }
  }

  private place(label: string): string {
    const place = placeOf(this.decorators);
    return place ? `${label}: ${place.line}, col: ${place.column}` : '';
  }

  private async describe(): Promise<void> {
    const written = this.given('description');
    if (!written) return;
    const description = await this.context.str(await this.context.format(written));
    const prefix = (await this.reasonNotToRun()) ? '(skipping): ' : '';
    await this.log.say('NOTIFY', 'pypyr.dsl:notify', prefix + description);
  }

  private async reasonNotToRun(): Promise<string | undefined> {
    const { context, decorators } = this;
    if (decorators.has('run') && !(await context.holds(decorators.get('run')!))) return 'run is False';
    return decorators.has('skip') && (await context.holds(decorators.get('skip')!)) ? 'skip is True' : undefined;
  }

  private async runForEach(): Promise<void> {
    const { context, log } = this;
    const written = this.given('foreach');
    if (!written) return this.runIfWanted();
    const items = await context.format(written);
    if (sequenceOf(items)?.length && this.hasOnlyPythonPasses) return this.runPassesInPython(items);
    const origin = 'pypyr.dsl:foreach_loop';
    let passes = 0;
    for await (const item of foreachItems(context, items)) {
      if (log.shows('INFO')) await log.say('INFO', origin, `foreach: running step ${await context.str(item)}`);
      await this.count('i', item).runIfWanted();
      await context.runtime.pause();
      passes++;
    }
    await log.say('INFO', origin, `foreach decorator looped ${passes} times.`);
  }

  /** Whether a pass that succeeds needs nothing of the coordinator. */
  private get hasOnlyPythonPasses(): boolean {
    const isConditional = ['run', 'skip', 'retry'].some((name) => this.decorators.has(name));
    return this.action === runInPython && !isConditional && !this.log.shows('INFO');
  }

  /** Python comes back only with an error or a `Call`, and then goes on from the next item. */
  private async runPassesInPython(items: Value): Promise<void> {
    const { python } = this.context.runtime;
    const rest = await python.call('iter', items);
    let isDone = false;
    const runRest: StepFunction = async (context, name) => {
      await python.call('run_passes', name, context, rest, this.counters);
      isDone = true;
    };
    while (!isDone) {
      await this.runIfWanted(runRest);
      await this.context.runtime.pause();
    }
  }

  private async runIfWanted(action = this.action!): Promise<void> {
    const reason = await this.reasonNotToRun();
    if (reason) return this.log.say('INFO', ORIGIN, `${this.name} not running because ${reason}.`);
    this.invoked = true;
    const retry = this.given('retry');
    const attempt = (n: bigint): Promise<void> => this.count('retryCounter', n).invoke(action);
    try {
      await (retry ? retryLoop(this.context, retry as Dict, attempt) : this.invoke(action));
    } catch (thrown) {
      if (isSignal(thrown)) throw thrown;
      await this.swallowOrThrow(thrown);
    }
  }

  private async swallowOrThrow(thrown: unknown): Promise<void> {
    const error = thrown instanceof CallFailed ? thrown.error : asPyError(thrown);
    const swallows = await this.context.holds(this.decorators.get('swallow') ?? false);
    if (!(thrown instanceof CallFailed)) await this.record(error, swallows);
    if (!swallows) {
      await this.log.say(
        'ERROR',
        ORIGIN,
        `Error while running step ${this.name}${this.place(' at pipeline yaml line')}`,
      );
      throw error;
    }
    this.swallowed = error;
    const cause = `${error.name}: ${error.message}`;
    await this.log.say('ERROR', ORIGIN, `${this.name} Ignoring error because swallow is True for this step.\n${cause}`);
  }

  private async record(error: PyError, swallowed: boolean): Promise<void> {
    const { context } = this;
    const place = placeOf(this.decorators);
    const entry = Dict.of({
      name: error.name,
      description: error.message,
      customError: await context.format(this.given('onError') ?? new Dict()),
      line: place ? BigInt(place.line) : null,
      col: place ? BigInt(place.column) : null,
      step: this.name,
      exception: exceptionOf(error),
      swallowed,
    });
    const errors = context.get('runErrors');
    if (Array.isArray(errors)) extend(errors, [entry]);
    else context.set('runErrors', [...(truthy(errors) ? oneOrMany(errors!) : []), entry]);
  }

  private async invoke(action: StepFunction): Promise<void> {
    try {
      await action(this.context, this.name);
    } catch (thrown) {
      if (!isSignal(thrown, 'call')) throw thrown;
      await this.call(transferOf(thrown));
    }
  }

  private async call({ route, key, input }: ReturnType<typeof transferOf>): Promise<void> {
    try {
      await this.pipeline.runGroups(route);
    } catch (thrown) {
      // Even a stop, which swallow and retry then take for an error, as they do in pypyr.
      throw new CallFailed(asPyError(thrown));
    } finally {
      this.context.update(this.counters);
      if (key !== undefined) this.context.set(key, input ?? null);
    }
  }
}
