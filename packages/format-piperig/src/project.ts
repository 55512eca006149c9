// The folder that pipes run in, with its .env and .piperig.yaml. Every path in a pipe is relative to it.

import path from 'node:path';
import { type Env, type LoadHost, listSome } from '@orch/core';
import { findProgram, statOf } from '@orch/files';
import { readDotenv, readSource } from '@orch/source';
import { Field, withoutPlaces } from './field.js';
import type { Problems } from './problems.js';

export const CONFIG_FILE = '.piperig.yaml';
export const INTERPRETERS = { '.py': 'python', '.sh': 'bash', '.js': 'node', '.ts': 'npx tsx', '.rb': 'ruby' };

export class Project {
  readonly dir = process.cwd();
  readonly sources = [this.path('.env'), this.path(CONFIG_FILE)] as const;
  readonly warnings: string[] = [];
  private readonly interpreters = new Map(Object.entries(INTERPRETERS));
  private readonly dotenv: ReadonlyMap<string, string>;
  private configured: ReadonlyMap<string, string> = new Map();

  constructor(
    private readonly ownEnv: LoadHost['env'],
    problems: Problems,
  ) {
    const [dotenv, config] = this.sources;
    const strays: number[] = [];
    const onStray = (line: number): void => void strays.push(line);
    this.dotenv = problems.collect(() => readDotenv(dotenv, { literal: true, onStray })) ?? new Map();
    if (strays.length > 0)
      this.warnings.push(`.env: lines that are not NAME=value are ignored: ${listSome(strays.map(String))}`);
    if (statOf(config)) problems.collect(() => this.readConfig(config, problems));
  }

  path(written: string): string {
    return path.resolve(this.dir, written);
  }

  /** The program and arguments that run a job or a hook. Undefined if its extension has no interpreter. */
  commandFor(job: string): string[] | undefined {
    const extension = path.extname(job);
    if (extension === '') return [path.isAbsolute(job) ? job : `./${job}`];
    const interpreter = this.interpreters.get(extension);
    return interpreter === undefined ? undefined : [...interpreter.trim().split(/\s+/), job];
  }

  /** Where a program is on the PATH that orch was given, whatever a job's own PATH will be. */
  locate(program: string, inherited: Env | undefined): string | undefined {
    return findProgram(program, this.dir, this.variable('PATH', inherited));
  }

  /** What `$NAME` stands for. `inherited` comes from the steps around a nested pipe. */
  variable(name: string, inherited?: Env): string {
    return this.given(name, inherited) ?? this.dotenv.get(name) ?? '';
  }

  /** What every job and hook gets on top of orch's own environment. */
  env(inherited: Env | undefined): Env {
    const unset = [...this.dotenv].filter(([name]) => this.given(name, inherited) === undefined);
    return Object.fromEntries([...unset, ...this.configured]);
  }

  private given(name: string, inherited: Env | undefined): string | undefined {
    const env = inherited && Object.hasOwn(inherited, name) ? inherited : this.ownEnv;
    const value = env[name];
    return typeof value === 'string' ? value : undefined;
  }

  private readConfig(file: string, problems: Problems): void {
    const root = Field.of(readSource(file, 'configuration file'), CONFIG_FILE, problems);
    const keys = root.record(['interpreters', 'env'], 'a map with "interpreters" or "env"');
    this.configured = withoutPlaces(keys.env?.texts());
    for (const [extension, { text, field }] of keys.interpreters?.texts() ?? []) {
      if (text.trim() === '') field.mustBe('a program, with any arguments');
      this.interpreters.set(extension, text);
    }
  }
}
