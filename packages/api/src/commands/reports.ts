// What a run of the command line shows and writes, according to its flags.

import fs from 'node:fs';
import path from 'node:path';
import { InvalidInput, type Listener, type RunState, toJson } from '@orch/core';
import { causeOf, writeFully } from '@orch/files';
import { closingSummary, StatusLines, StepOutput, summarize } from '@orch/report';
import type { Run } from '../run.js';
import { checkWritable, writeReport } from './files.js';
import type { RunFlags } from './run.js';
import type { Terminal } from './terminal.js';

export class Reports {
  readonly listeners: Listener[] = [];
  private logFd: number | undefined;

  constructor(
    private readonly terminal: Terminal,
    private readonly flags: RunFlags,
  ) {}

  /** Throws InvalidInput if a report could not be written. */
  async open(): Promise<void> {
    const { terminal, flags } = this;
    const { screen } = terminal;
    if (flags.dryRun) {
      this.listeners.push({ handle: (event) => event.type === 'notice' && terminal.say(event.message) });
      return;
    }
    const files = { '--summary': flags.summary, '--context-out': flags.contextOut, '--log-file': flags.logFile };
    for (const [flag, file] of Object.entries(files)) if (file !== undefined && file !== '-') checkWritable(file, flag);
    const styles = { stdout: terminal.style('stdout'), stderr: terminal.style('stderr') };
    this.listeners.push(
      new StepOutput(screen, flags.output, styles),
      new StatusLines(screen, styles.stderr, flags.quiet === true),
    );
    if (flags.logFile !== undefined) await this.openLog(flags.logFile);
  }

  /** Returns false if a report could not be written. */
  finish(run: Run): boolean {
    const { terminal, flags } = this;
    if (flags.dryRun) {
      for (const line of forecast(run.state)) terminal.print(line);
      return true;
    }
    const resumeCommand = run.journalled ? run.mask(flags.resumeCommand) : undefined;
    terminal.screen.write(
      'stderr',
      closingSummary(run.state, terminal.style('stderr'), { quiet: flags.quiet === true, resumeCommand }),
    );
    // A context file is data for the next program, so only what is printed is masked.
    const context = (): unknown => (flags.contextOut === '-' ? run.mask(run.context()) : run.context());
    return [
      this.write(flags.contextOut, () => toJson(context(), 2)),
      this.write(flags.summary, () => toJson(summarize(run.state), 2)),
    ].every(Boolean);
  }

  close(): void {
    if (this.logFd !== undefined) fs.closeSync(this.logFd);
  }

  private write(file: string | undefined, text: () => string): boolean {
    try {
      if (file === '-') this.terminal.print(text());
      else if (file !== undefined) writeReport(file, `${text()}\n`);
      return true;
    } catch (error) {
      this.terminal.complain(
        error instanceof RangeError ? new InvalidInput(`${file} would be too large to write`) : error,
      );
      return false;
    }
  }

  private async openLog(file: string): Promise<void> {
    const { createLogger, RunLog } = await import('@orch/report/log-file');
    const fd = fs.openSync(path.resolve(file), 'a');
    let broken = false;
    const write = (line: string): void => {
      try {
        if (!broken) writeFully(fd, line);
      } catch (error) {
        broken = true;
        this.terminal.say(`warning: cannot write ${file}: ${causeOf(error)}`);
      }
    };
    this.logFd = fd;
    this.listeners.push(new RunLog(createLogger(this.flags.logLevel ?? 'info', { write })));
  }
}

function forecast(state: RunState): string[] {
  return state.ordered().flatMap(({ name, status, reused, error, children }) => {
    if (children?.length) return [];
    if (reused) return [`reuse  ${name} (${reused === 'cache' ? 'from the cache' : 'from the last run'})`];
    if (status === 'succeeded') return [`run    ${name}`];
    return [status === 'failed' ? `fail   ${name}: ${error?.message}` : `skip   ${name}`];
  });
}
