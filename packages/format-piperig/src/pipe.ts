// Reads the keys of one pipe file. What they refer to is left to tree.ts.

import { didYouMean } from '@orch/core';
import type { Source } from '@orch/source';
import { Field, type Written } from './field.js';
import type { Problems } from './problems.js';

const INPUTS = ['env', 'json', 'args'] as const;
const SETTING_KEYS = [
  'each',
  'loop',
  'input',
  'log',
  'retry',
  'retry_delay',
  'timeout',
  'allow_failure',
  'on_fail',
  'on_success',
] as const;
const PIPE_KEYS = ['description', 'hidden', 'steps', 'with', ...SETTING_KEYS] as const;
const STEP_KEYS = ['job', 'with', ...SETTING_KEYS] as const;

export type Values = ReadonlyMap<string, Written>;

/** What a step takes from its pipe, unless it has its own. */
export interface Settings {
  each: readonly Values[];
  /** A list, or one text that may be a range. */
  loop: ReadonlyMap<string, Written | Written[]>;
  input: (typeof INPUTS)[number];
  log: readonly string[];
  retry: number;
  retryDelayMs: number;
  /** 0 for none. */
  timeoutMs: number;
  allowFailure: boolean;
  onFail: Written | undefined;
  onSuccess: Written | undefined;
}

export interface PipeStep extends Settings {
  job: Written;
  with: Values;
  /** Set once it is loaded, if the job is a pipe. */
  child?: Pipe;
}

export interface Pipe extends Settings {
  /** Absolute. */
  file: string;
  /** On one line. */
  description: string | undefined;
  hidden: boolean;
  with: Values;
  steps: PipeStep[];
}

const DEFAULTS: Settings = {
  each: [],
  loop: new Map(),
  input: 'env',
  log: [],
  retry: 0,
  retryDelayMs: 1000,
  timeoutMs: 0,
  allowFailure: false,
  onFail: undefined,
  onSuccess: undefined,
};

/** Throws InvalidInput if the file is not YAML. Other faults go to `problems`. */
export function readPipe(source: Source, problems: Problems): Pipe {
  const root = Field.of(source, 'a pipe', problems);
  const keys = root.record(PIPE_KEYS, 'a map with "steps"');
  const settings = readSettings(keys, DEFAULTS);
  if (!keys.steps && (root.isMap || root.isEmpty)) root.complain('the pipe has no "steps"');
  const steps = keys.steps?.items('a list, in which each step has a "job"') ?? [];
  return {
    ...settings,
    file: source.file,
    description: keys.description && readDescription(keys.description),
    hidden: keys.hidden?.flag() ?? false,
    with: keys.with?.texts() ?? new Map(),
    steps: steps.flatMap((step) => readStep(step, settings) ?? []),
  };
}

function readDescription(field: Field): string | undefined {
  const lines = (field.text() ?? '').split(/\p{Cc}/u).map((line) => line.trim());
  return lines.filter((line) => line !== '').join(' ') || undefined;
}

function readStep(field: Field, inherited: Settings): PipeStep | undefined {
  const keys = field.record(STEP_KEYS, 'a map, such as { job: scripts/run.sh }');
  const step = { ...readSettings(keys, inherited), with: keys.with?.texts() ?? new Map() };
  if (!keys.job && (field.isMap || field.isEmpty)) field.complain('the step has no "job"');
  const job = keys.job && readPath(keys.job);
  return job && { ...step, job };
}

function readSettings(keys: Partial<Record<(typeof SETTING_KEYS)[number], Field>>, inherited: Settings): Settings {
  /** `false` turns the inherited value off. */
  function switchable<Name extends keyof Settings>(
    name: Name,
    field: Field | undefined,
    read: (field: Field) => Settings[Name],
  ): Settings[Name] {
    if (!field) return inherited[name];
    return field.scalar === false ? DEFAULTS[name] : read(field);
  }

  return {
    each: switchable('each', keys.each, (each) => each.items('a list of maps, or false').map((item) => item.texts())),
    loop: switchable('loop', keys.loop, readLoop),
    input: (keys.input && readInput(keys.input)) ?? inherited.input,
    log: keys.log?.items('a list of field names').flatMap((name) => name.text() ?? []) ?? inherited.log,
    retry: switchable('retry', keys.retry, readRetry),
    retryDelayMs: keys.retry_delay?.durationMs() ?? inherited.retryDelayMs,
    timeoutMs: keys.timeout?.durationMs() ?? inherited.timeoutMs,
    allowFailure: keys.allow_failure?.flag() ?? inherited.allowFailure,
    onFail: switchable('onFail', keys.on_fail, readPath),
    onSuccess: switchable('onSuccess', keys.on_success, readPath),
  };
}

function readLoop(loop: Field): Settings['loop'] {
  // Unlike `with`, a loop gives a number its plain spelling, and existing pipes get `7` for `07`.
  const read = (field: Field): Written => ({ text: String(field.scalar ?? field.text() ?? ''), field });
  const entries = [...loop.entries('a map of keys to lists or ranges, or false')];
  return new Map(entries.map(([key, field]) => [key, field.isList ? field.items('a list').map(read) : read(field)]));
}

function readInput(field: Field): Settings['input'] | undefined {
  const word = String(field.scalar);
  return INPUTS.find((input) => input === word) ?? field.mustBe('env, json or args', didYouMean(word, INPUTS));
}

function readRetry(field: Field): number {
  const { scalar } = field;
  if (typeof scalar === 'number' && Number.isInteger(scalar) && scalar >= 0) return scalar;
  const isQuoted = typeof scalar === 'string' && /^(\d+|false)$/.test(scalar);
  return field.mustBe('a whole number of further attempts, or false', isQuoted ? 'remove the quotes' : undefined) ?? 0;
}

function readPath(field: Field): Written | undefined {
  const text = field.text();
  if (text === '') return field.mustBe('the path of a file');
  return text === undefined ? undefined : { text, field };
}
