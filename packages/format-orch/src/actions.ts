// Turns a step's definition into what it is to do, once its dependencies are done and its expressions have values.

import path from 'node:path';
import {
  type Action,
  type CommandWork,
  type Env,
  type Fields,
  type Files,
  type Flow,
  fromJson,
  type Ignored,
  type Job,
  type ModuleWork,
  messageOf,
  type Pipeline,
  parseDuration,
  type Retry,
  type ReuseSpec,
  type Scope,
  type Selection,
  StepFailure,
  toText,
  type Work,
} from '@orch/core';
import type { Role } from './choice/part.js';
import { isPythonTarget, listOf, type OneOrMany, type StepDefinition, slashed, type Test } from './definition.js';
import { type Evaluator, parseCondition, parseTemplate } from './expressions.js';
import { callOf, type Invocation, invocationOf } from './functions.js';
import { inheritedEnv } from './inherit.js';
import { declare, type PipelineFile } from './pipeline-file.js';
import { programsOf } from './programs.js';
import { resourcesOf } from './resources.js';
import { scriptCommand } from './script.js';
import { lockNameOf, withSharing } from './sharing.js';
import { leadsToTraced } from './traced-dependents.js';
import { plainOf, resolveWhole } from './whole.js';
import type { Package } from './workspace/manifest.js';

/** A `\` reads as `/`, except within an expression. */
export function pathWords(written: OneOrMany | undefined, evaluator: Evaluator): string[] {
  const slashedParts = (text: string): string =>
    parseTemplate(text)
      .map((part) => (typeof part === 'string' ? slashed(part) : `\${{ ${part.text}\n}}`))
      .join('');
  const texts = listOf(written).map((text) => (text.includes('\\') ? slashedParts(text) : text));
  return (evaluator.resolve(texts) as unknown[]).flat(Number.POSITIVE_INFINITY).map(toText);
}

export function conditionHolds({ if: condition }: StepDefinition, evaluator: Evaluator): boolean {
  return Boolean(typeof condition === 'string' ? evaluator.test(parseCondition(condition)) : (condition ?? true));
}

/** What sets a step or an instance apart in this run, beyond its definition. */
export interface Particulars {
  /** An instance's own values. */
  args?: Fields;
  package?: Package;
  /** Further `inputs`, from packages that have no step to bring them. */
  passedInputs?: readonly string[];
  role?: Role;
}

export function actionOf(
  from: PipelineFile,
  name: string,
  step: StepDefinition,
  scope: Scope,
  particulars: Particulars = {},
): Action {
  const { args: instance } = particulars;
  const evaluator = from.evaluator(scope);
  if (instance) evaluator.args = instance;
  let whole: Fields | undefined;
  try {
    if (step.with && step.call !== undefined && isPythonTarget(step.call))
      whole = resolveWhole(step.with, evaluator) as Fields;
    if (step.with)
      evaluator.args = { ...instance, ...((whole ? plainOf(whole) : evaluator.resolve(step.with)) as Fields) };
    declare(evaluator, step.env);
  } catch (error) {
    // The condition may be there to guard against this very value being missing.
    if (conditionHolds(step, evaluator)) throw error;
    return { kind: 'skip' };
  }
  const builder = new ActionBuilder(from, name, step, evaluator, particulars);
  if (!conditionHolds(step, evaluator)) return builder.skipped();
  if (step.pipeline !== undefined) return builder.nested(from.path(step.pipeline));
  if (step.run !== undefined) return builder.command(step.run);
  if (step.script !== undefined) return builder.packageScript(step.script);
  if (step.exec !== undefined) return builder.job(builder.module(step.exec));
  if (step.call !== undefined)
    return builder.call(builder.module(step.call), callOf(step.call, { ...evaluator.args, ...whole }));
  if (!step.function) return builder.gather();
  return builder.call(builder.moduleAt(from.file, 'default'), invocationOf(from.file, name, step.function, evaluator));
}

class ActionBuilder {
  private readonly env: Env | undefined;
  /** What its `cwd`, `inputs` and `outputs` are relative to. */
  private readonly dir: string;

  constructor(
    private readonly from: PipelineFile,
    private readonly name: string,
    private readonly step: StepDefinition,
    private readonly evaluator: Evaluator,
    private readonly particulars: Particulars,
  ) {
    this.dir = particulars.package ? path.dirname(particulars.package.file) : from.dir;
    const declared = Object.keys(evaluator.env).length > 0 ? evaluator.env : undefined;
    this.env =
      step.inherit === undefined
        ? declared
        : { ...inheritedEnv(listOf(step.inherit), evaluator.scope.env, from.host.env), ...declared };
  }

  skipped(): Action {
    try {
      return { kind: 'skip', files: this.files() };
    } catch {
      return { kind: 'skip' };
    }
  }

  gather(): Action {
    const { pretest, donetest } = this.step;
    if (pretest === undefined && donetest === undefined) return { kind: 'gather', files: this.files() };
    // Tests need an attempt to belong to.
    return this.job({ kind: 'command', argv: ['true'], cwd: this.from.dir }, undefined, { cache: false });
  }

  nested(file: string): Flow {
    const { step, evaluator, from } = this;
    const values = new Map(Object.keys(step.with ?? {}).map((key) => [key, evaluator.args[key]]));
    return {
      kind: 'flow',
      ...this.attempted(),
      run: async (flow) => {
        const pipeline = await from.host.load(file);
        const selection = await selectionWithin(pipeline, this.particulars.role?.inner);
        if (selection && (!selection.whole || selection.changes)) flow.markPartial();
        return flow.runPipeline(pipeline, { values, assignments: new Map() }, this.env, selection);
      },
    };
  }

  command(run: OneOrMany): Job {
    const { env } = this;
    const further = this.particulars.role?.args ?? [];
    const work: CommandWork = Array.isArray(run)
      ? { kind: 'command', argv: [...this.evaluator.words(listOf(run)), ...further], cwd: this.cwd() ?? this.dir, env }
      : this.script(String(run), further);
    return this.commandJob(work, Array.isArray(run) ? [...work.argv] : run);
  }

  packageScript(name: string): Job {
    const { package: where, role } = this.particulars;
    const { argv, env, scripts } = this.from.workspace!.command(where!, name, role?.args ?? [], this.from.host.env);
    return this.commandJob({ kind: 'command', argv, cwd: this.dir, env: { ...env, ...this.env } }, scripts.join('\n'));
  }

  /** `written` tells which of the project's programs it runs. */
  private commandJob(work: CommandWork, written: OneOrMany): Job {
    const { step } = this;
    const parse = (output: unknown): unknown => parseOutput(output as string, step.parse);
    const job =
      step.save === undefined
        ? this.job(work)
        : this.job({ ...work, capture: true }, { parse }, { identity: step.parse });
    job.reuse!.programs = programsOf(written, work.cwd);
    return job;
  }

  call(module: ModuleWork, { method, args, identity }: Invocation): Job {
    return this.job({ ...module, needsResult: true, method }, args && { args, stepArgs: this.evaluator.args }, {
      identity,
    });
  }

  module(target: string): ModuleWork {
    const { file, name } = this.from.target(target);
    return this.moduleAt(file, name);
  }

  job(work: Work, extra?: Partial<Job>, reuse?: ReuseSpec): Job {
    const { step } = this;
    const files = this.files();
    const cache = Boolean(step.cache ?? files);
    const [shared, cleanOutputs] = [step.cache === 'shared', step.clean_outputs && Boolean(files?.outputs?.length)];
    const traced =
      step.cache === 'auto' && reuse?.cache !== false && !step.service && !step.interactive
        ? this.ignored()
        : undefined;
    const hasTracedDependents = step.service ? leadsToTraced(this.from.definition, this.name) : undefined;
    const origin = cache ? { file: this.from.file, step: this.name } : undefined;
    const job: Job = {
      kind: 'job',
      work: step.jobserver && work.kind === 'command' ? { ...work, jobserver: step.jobserver } : work,
      ...this.attempted(),
      ...resourcesOf(step, this.from.definition, this.evaluator),
      runsOn: step.runs_on?.toString(),
      reuse: {
        files,
        traced,
        hasTracedDependents,
        hasArguments: this.particulars.role?.args?.length ? true : undefined,
        cache,
        shared,
        cleanOutputs,
        origin,
        values: this.evaluator.values,
        ...reuse,
      },
      ...extra,
    };
    return withSharing(job, step, this.evaluator, (text) => this.script(text));
  }

  moduleAt(file: string, name: string): ModuleWork {
    const { step, env, from } = this;
    const isolated = step.isolation === 'process' || undefined;
    return {
      kind: 'module',
      file,
      export: name,
      dir: from.dir,
      env,
      cwd: this.cwd(),
      isolated,
      needsResult: step.save !== undefined || undefined,
    };
  }

  private script(text: string, args: readonly string[] = []): CommandWork {
    const cwd = this.cwd() ?? this.dir;
    // Unlike bash, sh would die of a Ctrl-C that the program in it, such as a debugger, is to handle.
    const whole = this.step.interactive && this.step.shell !== 'bash' ? `trap : INT; ${text}` : text;
    return { kind: 'command', ...scriptCommand(whole, this.step.shell, cwd, this.evaluator, args), cwd, env: this.env };
  }

  private attempted(): Omit<Flow, 'kind' | 'run'> {
    const { step, evaluator, from } = this;
    const test = (written: Test | undefined): Work | undefined => {
      if (written === undefined) return undefined;
      return typeof written === 'object' ? this.module(written.exec) : this.script(String(written));
    };
    return {
      args: Object.keys(evaluator.args).length > 0 ? evaluator.args : undefined,
      retry: retryOf(step.retry),
      timeoutMs: step.timeout === undefined ? undefined : parseDuration(step.timeout),
      lock: step.lock === undefined ? undefined : lockNameOf(step.lock, evaluator),
      pretest: test(step.pretest),
      donetest: test(step.donetest),
      secrets: from.secrets.length > 0 ? from.secrets.map((name) => [name, evaluator.variable(name)]) : undefined,
    };
  }

  private cwd(): string | undefined {
    const { cwd } = this.step;
    if (cwd === undefined) return this.particulars.package && this.dir;
    return path.resolve(this.dir, pathWords(cwd, this.evaluator).join(' '));
  }

  private ignored(): Ignored {
    const { step, evaluator } = this;
    const { files, env, network = false } = step.ignore ?? {};
    const patterns = pathWords(files, evaluator);
    if (patterns.includes('')) throw new StepFailure('one of the files in its "ignore" is empty');
    return { files: patterns, dir: this.dir, env: evaluator.words(listOf(env)), network };
  }

  private files(): Files | undefined {
    const { step, from, evaluator } = this;
    if (step.inputs === undefined && step.outputs === undefined) return undefined;
    const [inputs, outputs] = [pathWords(step.inputs, evaluator), pathWords(step.outputs, evaluator)];
    if ([...inputs, ...outputs].includes('')) throw new StepFailure('one of its inputs or outputs is empty');
    return { dir: this.dir, source: from.file, inputs: [...inputs, ...(this.particulars.passedInputs ?? [])], outputs };
  }
}

/** Only orch's own format can take a target and run the rest as well. Rejects with InvalidInput. */
async function selectionWithin(pipeline: Pipeline, wanted: Selection | undefined): Promise<Selection | undefined> {
  if (wanted) await pipeline.check(wanted);
  return wanted?.whole && pipeline.format !== 'orch' ? undefined : wanted;
}

function parseOutput(output: string, how: StepDefinition['parse']): unknown {
  let end = output.length;
  while (output[end - 1] === '\n') end -= output[end - 2] === '\r' ? 2 : 1;
  const text = output.slice(0, end);
  if (how === 'lines') return text === '' ? [] : text.split(/\r?\n/);
  try {
    return how === 'json' ? fromJson(text.replace(/^\uFEFF/, '')) : text;
  } catch (error) {
    // JSON.parse quotes a few characters of the text, which may be part of a secret.
    throw new StepFailure(`its output is not JSON: ${messageOf(error).replace(/, (\.\.\.)?".*/s, '')}`);
  }
}

function retryOf(written: StepDefinition['retry']): Retry | undefined {
  if (written === undefined) return undefined;
  const {
    times,
    delay = 0,
    backoff,
    max_delay: longest,
    jitter,
  } = typeof written === 'number' ? { times: written } : written;
  const delayMs = (attempt: number): number => {
    const factor = backoff === 'exponential' ? 2 ** Math.min(attempt - 1, 64) : backoff === 'linear' ? attempt : 1;
    const full = Math.min(
      parseDuration(delay)! * factor,
      longest === undefined ? Number.POSITIVE_INFINITY : parseDuration(longest)!,
    );
    return jitter ? full * (0.5 + Math.random() / 2) : full;
  };
  return { times, delayMs };
}
