// Reads pipes with all their children, and checks everything that does not depend on overrides.

import path from 'node:path';
import { type LoadHost, MAX_STEPS } from '@orch/core';
import { displayPath, statOf } from '@orch/files';
import { readSource, type Source, suggestFile } from '@orch/source';
import { Calls, tooManyCalls } from './calls.js';
import type { Written } from './field.js';
import { PIPE_FILE } from './names.js';
import { type Pipe, type PipeStep, readPipe, type Settings, type Values } from './pipe.js';
import { Problems } from './problems.js';
import { CONFIG_FILE, Project } from './project.js';
import { type Circumstances, resolveLoop, resolveValue } from './values.js';

const MAX_DEPTH = 10;

/** Pipes that are ready to run. */
export interface Tree {
  project: Project;
  /** Those that were asked for. Their children hang from their steps. */
  pipes: Pipe[];
  /** Every file that was read, or would be if it were there. */
  sources: string[];
  /** The moment and the environment of loading, for whatever is shown without running. */
  circumstances: Circumstances;
}

/** Takes files by their absolute paths, or already read. Throws InvalidInput. */
export function readTree(files: readonly (string | Source)[], env: LoadHost['env']): Tree {
  const reader = new TreeReader(env);
  const pipes = files.flatMap((file) => reader.read(file, []) ?? []);
  reader.problems.report();
  const { project, circumstances } = reader;
  return { project, pipes, sources: [...project.sources, ...reader.files], circumstances };
}

class TreeReader {
  readonly problems = new Problems();
  readonly files = new Set<string>();
  readonly project: Project;
  readonly circumstances: Circumstances;
  /** By depth and file, so that a child which many steps name is read once. */
  private readonly known = new Map<string, Pipe | undefined>();
  private readonly callCounts = new Map<Pipe | undefined, number>();

  constructor(env: LoadHost['env']) {
    this.project = new Project(env, this.problems);
    this.circumstances = { now: Date.now(), variable: (name) => this.project.variable(name) };
  }

  /** `around` are the files of the pipes that lead to it. */
  read(given: string | Source, around: readonly string[]): Pipe | undefined {
    const { problems, known } = this;
    const file = typeof given === 'string' ? given : given.file;
    const key = `${around.length} ${file}`;
    if (known.has(key)) return known.get(key);
    const pipe = problems.collect(() =>
      readPipe(typeof given === 'string' ? readSource(file, 'pipe') : given, problems),
    );
    known.set(key, pipe);
    this.files.add(file);
    if (!pipe) return undefined;
    for (const part of [pipe, ...pipe.steps]) {
      this.checkHooks(part);
      this.checkValues(part);
    }
    for (const step of pipe.steps) this.linkJob(step, [...around, file]);
    problems.collect(() => this.countCalls(pipe));
    return pipe;
  }

  private linkJob(step: PipeStep, around: readonly string[]): void {
    const { text, field } = step.job;
    const file = this.project.path(text);
    if (!PIPE_FILE.test(text)) this.checkScript(step.job, 'job');
    else if (around.includes(file)) {
      const loop = [...around.slice(around.indexOf(file)), file].map(displayPath);
      field.complain(`the pipe includes itself without end: ${loop.join(' -> ')}`);
    } else if (around.length > MAX_DEPTH) field.complain(`pipes are nested more than ${MAX_DEPTH} deep`);
    else if (this.checkExists(step.job, 'pipe')) step.child = this.read(file, around);
  }

  private checkHooks({ onFail, onSuccess }: Settings): void {
    for (const hook of [onFail, onSuccess]) {
      if (hook && PIPE_FILE.test(hook.text)) hook.field.complain('a hook cannot be a pipe');
      else if (hook) this.checkScript(hook, 'hook');
    }
  }

  private checkScript(script: Written, what: string): void {
    if (!this.checkExists(script, what) || this.project.commandFor(script.text)) return;
    const hint = `add one under "interpreters" in ${CONFIG_FILE}`;
    script.field.complain(`no interpreter is known for ${path.extname(script.text)} files`, hint);
  }

  private checkExists({ text, field }: Written, what: string): boolean {
    const stats = statOf(this.project.path(text));
    if (stats?.isDirectory()) field.complain(`${text} is a folder, not a ${what}`);
    else if (!stats) field.complain(`the ${what} ${text} does not exist`, this.hintForMissing(text));
    return stats?.isDirectory() === false;
  }

  private hintForMissing(written: string): string {
    const words = written.trim().split(/\s+/);
    const script = words.length > 1 ? words.find((word) => statOf(this.project.path(word))?.isFile()) : undefined;
    if (script) return `this is a path, not a command. Write ${script} alone, and give it parameters in "with"`;
    return suggestFile(this.project.path(written)) ?? 'paths are relative to the current folder, not to the pipe';
  }

  private checkValues(part: Settings & { with: Values }): void {
    const { problems, circumstances } = this;
    const values = [part.with, ...part.each].flatMap((written) => [...written.values()]);
    for (const value of values) problems.collect(() => resolveValue(value, circumstances));
    for (const value of part.loop.values()) problems.collect(() => resolveLoop(value, circumstances));
  }

  private countCalls(pipe: Pipe): void {
    let total = 0;
    for (const step of pipe.steps) {
      total += new Calls(pipe, step, this.circumstances).count * (this.callCounts.get(step.child) || 1);
      if (total > MAX_STEPS) throw tooManyCalls(step);
    }
    this.callCounts.set(pipe, total);
  }
}
