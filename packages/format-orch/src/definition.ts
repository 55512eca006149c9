// A pipeline file once its shape has been checked: plain data, which follows from the file's text alone.

import path from 'node:path';
import type { Fields } from '@orch/core';
import type { Path } from '@orch/source';

export const SECTIONS = ['steps', 'on_success', 'on_failure', 'finally'] as const;
export type Section = (typeof SECTIONS)[number];

export type Text = string | number | boolean;
export type OneOrMany = Text | Text[];
export type Test = Text | { exec: string };
export type Duration = string | number;

export interface RetryDefinition {
  times: number;
  delay?: Duration;
  backoff?: 'fixed' | 'linear' | 'exponential';
  max_delay?: Duration;
  jitter?: boolean;
}

/** A function of a pipeline in TypeScript or Python. Its arguments are data, with handles among them. */
export interface FunctionCall {
  args: unknown[];
  /** Python's keyword arguments. */
  named?: Fields;
  /** For `flow.map`: a list, or a handle to one. */
  items?: unknown;
}

export interface ServiceDefinition {
  ready?: Text | { port: Text } | { url: string } | { output: Text };
  timeout?: Duration;
}

/** It has one of the two. */
export interface FilePatterns {
  glob?: OneOrMany;
  match?: OneOrMany;
}

export interface StepDefinition {
  exec?: string;
  run?: OneOrMany;
  pipeline?: string;
  script?: string;
  packages?: OneOrMany;
  call?: string;
  function?: FunctionCall;
  depends_on?: OneOrMany;
  after?: OneOrMany;
  follows?: Text;
  description?: Text;
  with?: Fields;
  save?: string;
  parse?: 'json' | 'lines';
  if?: Text;
  when?: 'success' | 'failure' | 'always';
  matrix?: Record<string, unknown[] | string | FilePatterns>;
  each?: unknown[] | string;
  max_parallel?: number;
  fail_fast?: boolean;
  service?: boolean | ServiceDefinition;
  interactive?: boolean;
  lock?: Text;
  retry?: number | RetryDefinition;
  timeout?: Duration;
  allow_failure?: boolean;
  pretest?: Test;
  donetest?: Test;
  resources?: Record<string, number | string>;
  jobserver?: boolean | 'pipe' | 'fifo';
  runs_on?: string;
  env?: Record<string, Text | null>;
  inherit?: OneOrMany;
  cwd?: string;
  shell?: 'sh' | 'bash';
  isolation?: 'thread' | 'process';
  inputs?: OneOrMany;
  outputs?: OneOrMany;
  clean_outputs?: boolean;
  cache?: boolean | 'auto' | 'shared';
  ignore?: { files?: OneOrMany; env?: OneOrMany; network?: boolean };
}

export interface Param {
  type?: 'string' | 'number' | 'boolean' | 'json';
  default?: unknown;
  values?: unknown[];
  description?: Text;
}

/** Lists rather than maps, because an object would move numeric names to the front. */
export type Steps = [name: string, step: StepDefinition][];

export interface Definition extends Partial<Record<Section, Steps>> {
  description?: Text;
  params?: Record<string, Param | null>;
  context?: Fields;
  env?: Record<string, Text | null>;
  secrets?: OneOrMany;
  lock?: Text;
  resources?: Record<string, number | string>;
  keep_runs?: number | string;
  defaults?: StepDefinition;
  default_steps?: OneOrMany;
}

/** A diagnostic whose position has not been looked up yet. */
export interface Problem {
  path: Path;
  part?: 'key';
  message: string;
  hint?: string;
  /** The file runs all the same. */
  warning?: boolean;
}

export interface Checked {
  /** Faulty keys are left out, so that the rest can be checked further. */
  definition: Definition;
  problems: Problem[];
}

/** Lists of patterns may hold lists, as an alias gives them. */
export function listOf(value: OneOrMany | undefined): string[] {
  if (!Array.isArray(value)) return value === undefined ? [] : [String(value)];
  return (value.some(Array.isArray) ? value.flat(2) : value).map(String);
}

export function withDefaults(step: StepDefinition, defaults: StepDefinition | undefined): StepDefinition {
  if (!defaults) return step;
  const merged = { ...defaults, ...step };
  if (defaults.env && step.env) merged.env = { ...defaults.env, ...step.env };
  if (defaults.with && step.with) merged.with = { ...defaults.with, ...step.with };
  if (defaults.resources && step.resources) merged.resources = { ...defaults.resources, ...step.resources };
  if (defaults.ignore && step.ignore) {
    const both = (key: 'files' | 'env'): string[] => [...listOf(defaults.ignore![key]), ...listOf(step.ignore![key])];
    merged.ignore = { ...defaults.ignore, ...step.ignore, files: both('files'), env: both('env') };
  }
  return merged;
}

export function inPackages({ script, packages }: StepDefinition): boolean {
  return (script ?? packages) !== undefined;
}

/** It has no work of its own, and is only a name for its dependencies. */
export function isGathering(step: StepDefinition): boolean {
  const { exec, run, pipeline, call, script, pretest, donetest } = step;
  return (exec ?? run ?? pipeline ?? call ?? step.function ?? script ?? pretest ?? donetest) === undefined;
}

export function slashed(written: string): string {
  return written.replaceAll('\\', '/');
}

/** Patterns that match whatever values their expressions get. */
export function withWildcards(patterns: readonly string[]): string[] {
  return patterns.map((pattern) => slashed(pattern.replace(/\$\{\{.*?\}\}/gs, '*')));
}

/** Patterns that match at least as much, whatever their expressions give: each is cut at the folder before its first. */
export function coarsePatterns(written: OneOrMany | undefined): string[] {
  return listOf(written).flatMap((pattern) => {
    if (!pattern.includes('${{')) return slashed(pattern);
    return pattern.startsWith('!') ? [] : `${slashed(pattern).replace(/[^/]*?\$\{\{.*/s, '')}**`;
  });
}

/** Patterns that are relative to `folder`, as seen from where that is relative to. */
export function within(folder: string, patterns: readonly string[]): string[] {
  return patterns.map((pattern) => {
    const [, mark, rest] = /^(!?)(.*)$/s.exec(pattern)!;
    return path.isAbsolute(rest!) ? pattern : mark + path.join(folder, rest!);
  });
}

/** Splits `file:Name`. */
export function parseTarget(target: string): { file: string; name: string } {
  const match = /^(.+?)\s*::?\s*([^\s:/\\.]+)$/.exec(target.trim());
  return { file: slashed(match?.[1] ?? target.trim()), name: match?.[2] ?? 'default' };
}

/** For `file:Name`, whose name may still be an expression. */
export function isPythonTarget(target: string): boolean {
  return /\.py\s*(:[^/]*)?$/.test(target);
}
