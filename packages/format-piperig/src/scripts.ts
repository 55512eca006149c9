// Gives the parameters of one call to its job and to its hooks.

import type { CommandWork, Env, Job } from '@orch/core';
import { showFields } from './log-fields.js';
import type { PipeStep } from './pipe.js';
import type { Project } from './project.js';
import type { Parameters } from './templates.js';

export class Scripts {
  /** `inherited` comes from the steps around a pipe that is nested in another format. */
  constructor(
    private readonly project: Project,
    private readonly parameters: Parameters,
    private readonly inherited: Env | undefined,
  ) {}

  job({ job, input, log }: PipeStep): Job {
    const command = this.commandFor(job.text);
    const sorted = [...this.parameters].sort(([a], [b]) => (a < b ? -1 : 1));
    if (input === 'env') command.env = this.variables();
    else if (input === 'json') command.stdin = JSON.stringify(Object.fromEntries(sorted));
    else command.argv = [...command.argv, ...sorted.flatMap(([key, value]) => [`--${key}`, value])];
    const filter: Job['filter'] = (stream, lines) => (stream === 'stdout' ? showFields(lines, log) : lines);
    return { ...this.jobOf(command), filter: log.length > 0 ? filter : undefined };
  }

  /** `outcome` and `stdin` tell how the job ended. They differ in every run, so they are no part of the key. */
  hook(script: string, outcome: Env, stdin: string | Buffer): Job {
    const command = { ...this.commandFor(script), env: this.variables() };
    return { ...this.jobOf({ ...command, env: { ...command.env, ...outcome }, stdin }), reuse: { work: command } };
  }

  /** The project's variables are no part of the key, so that renewing a password in .env repeats nothing. */
  private jobOf(command: CommandWork): Job {
    const env = { ...this.project.env(this.inherited), ...command.env };
    const argv = env.PATH === undefined ? command.argv : this.located(command.argv);
    return { kind: 'job', work: { ...command, argv, env }, reuse: { work: command } };
  }

  /** A parameter called `path` becomes the job's PATH. As in piperig, that must not hide or change its interpreter. */
  private located([program = '', ...args]: readonly string[]): string[] {
    return [this.project.locate(program, this.inherited) ?? program, ...args];
  }

  private commandFor(script: string): CommandWork {
    return { kind: 'command', argv: this.project.commandFor(script)!, cwd: this.project.dir };
  }

  private variables(): Env {
    return Object.fromEntries([...this.parameters].map(([key, value]) => [key.toUpperCase(), value]));
  }
}
