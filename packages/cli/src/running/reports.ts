// What a run of the command line shows and writes, according to its flags.

import fs from 'node:fs';
import path from 'node:path';
import type { Run } from '@orch/api/wiring';
import { InvalidInput, type Listener, type RunState, StepFailure, toJson } from '@orch/core';
import { causeOf, statOf, writeFully } from '@orch/files';
import {
  closingSummary,
  inertLines,
  ProgressLines,
  StatusLines,
  StepOutput,
  summarize,
  Tails,
  TerminalTurn,
} from '@orch/report';
import { checkReportFile, checkWritable, writeReport } from '../files.js';
import type { Terminal } from '../terminal.js';
import type { RunFlags } from './once.js';

const CLOSING_TAIL_BYTES = 4096;
const JUNIT_TAIL_BYTES = 1 << 16;

export class Reports {
  readonly listeners: Listener[] = [];
  private readonly tails = new Tails(CLOSING_TAIL_BYTES, 'failed');
  /** The files to write when the run has ended. */
  private readonly files: { file: string; text(run: Run): string }[] = [];
  /** The flag that names each file. */
  private readonly flagByFile = new Map<string, string>();
  private readonly closers: (() => void)[] = [];

  constructor(
    private readonly terminal: Terminal,
    private readonly flags: RunFlags,
  ) {}

  /** Throws InvalidInput if a report could not be written. Each view is loaded only if this run has it. */
  async open(): Promise<void> {
    const { terminal, flags } = this;
    if (flags.dryRun) {
      this.listeners.push({ handle: (event) => event.type === 'notice' && terminal.say(event.message) });
      return;
    }
    await this.openFiles();
    await this.openViews();
  }

  /** Returns false if a report could not be written. */
  finish(run: Run): boolean {
    const { terminal, flags, tails } = this;
    if (flags.dryRun) {
      for (const line of forecast(run.state)) terminal.print(inertLines(line));
      return true;
    }
    // Under --watch, the next run goes on from this one anyway.
    const resumeCommand = run.resumable && !flags.watch ? run.mask(flags.resumeCommand) : undefined;
    const options = { quiet: flags.quiet === true, resumeCommand, tails };
    terminal.screen.write('stderr', closingSummary(run.state, terminal.style('stderr'), options));
    return this.files.map(({ file, text }) => this.write(file, () => text(run))).every(Boolean);
  }

  close(): void {
    for (const close of this.closers.splice(0)) close();
  }

  private async openViews(): Promise<void> {
    const { terminal, flags, listeners, tails } = this;
    const { screen } = terminal;
    const styles = { stdout: terminal.style('stdout'), stderr: terminal.style('stderr') };
    const github = process.env.GITHUB_ACTIONS === 'true' ? await import('@orch/report/github') : undefined;
    listeners.push(
      tails,
      new TerminalTurn(screen, terminal),
      new StepOutput(screen, flags.output, styles, github?.logReader),
      new StatusLines(screen, styles.stderr, flags.quiet === true),
    );
    if (github) {
      screen.quote = github.withoutCommands;
      listeners.push(new github.GitHubAnnotations(screen, tails));
    }
    if (flags.quiet) return;
    if (!terminal.canRedraw()) {
      listeners.push(new ProgressLines(screen, styles.stderr));
      return;
    }
    const { LiveView } = await import('@orch/report/live');
    const live = new LiveView(screen, styles.stderr, () => terminal.interruptedWith !== undefined);
    listeners.push(live);
    this.closers.push(() => live.close());
  }

  private async openFiles(): Promise<void> {
    const { contextOut, summary, junit, trace, logFile } = this.flags;
    // A context file is data for the next program, so only what is printed is masked.
    const context = (run: Run): unknown => (contextOut === '-' ? run.mask(run.context()) : run.context());
    if (contextOut !== undefined) this.addFile('--context-out', contextOut, (run) => toJson(context(run), 2));
    if (summary !== undefined)
      this.addFile('--summary', summary, (run) => toJson(run.values.show(summarize(run.state)), 2));
    if (junit !== undefined) {
      const { junitXml } = await import('@orch/report/junit');
      const tails = new Tails(JUNIT_TAIL_BYTES, 'all');
      this.listeners.push(tails);
      this.addFile('--junit', junit, (run) => junitXml(run.state, tails));
    }
    if (trace !== undefined) {
      const { chromeTrace } = await import('@orch/report/trace');
      this.addFile('--trace', trace, (run) => chromeTrace(run.state));
    }
    if (logFile !== undefined) await this.openLog(logFile);
  }

  private addFile(flag: string, file: string, text: (run: Run) => string): void {
    if (file !== '-') this.assign(flag, file);
    this.files.push({ file, text });
  }

  private assign(flag: string, file: string): void {
    // A context may well be written over the YAML file that it was read from.
    if (flag === '--context-out') checkWritable(file, flag);
    else checkReportFile(file, flag);
    const other = this.flagByFile.get(path.resolve(file));
    const isDevice = statOf(file)?.isFile() === false;
    if (other && !isDevice) throw new InvalidInput(`${other} and ${flag} cannot both write ${file}`);
    this.flagByFile.set(path.resolve(file), flag);
  }

  private write(file: string, text: () => string): boolean {
    try {
      if (file === '-') this.terminal.print(text());
      else writeReport(file, `${text()}\n`);
      return true;
    } catch (error) {
      const cause = error instanceof StepFailure ? `cannot write ${file}: ${error.message}` : undefined;
      const known = error instanceof RangeError ? `${file} would be too large to write` : cause;
      this.terminal.complain(known ? new InvalidInput(known) : error);
      return false;
    }
  }

  private async openLog(file: string): Promise<void> {
    this.assign('--log-file', file);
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
    this.closers.push(() => {
      // A service that stays up for the next run still speaks.
      broken = true;
      fs.closeSync(fd);
    });
    this.listeners.push(new RunLog(createLogger(this.flags.logLevel ?? 'info', { write })));
  }
}

function forecast(state: RunState): string[] {
  return state.ordered().flatMap(({ name, status, reused, receipt, error, children }) => {
    if (children?.length) return [];
    if (receipt?.remote) return [`reuse  ${name} (from the remote cache)`];
    if (reused) return [`reuse  ${name} (${reused === 'cache' ? 'from the cache' : 'from the last run'})`];
    if (status === 'succeeded') return [`run    ${name}`];
    return [status === 'failed' ? `fail   ${name}: ${error?.message}` : `skip   ${name}`];
  });
}
