// Prints steps' output, in one of the four ways that --output offers.

import type { Listener, RunEvent, RunState, StepState, Stream } from '@orch/core';
import { Spool } from '@orch/files';
import type { Screen } from './screen.js';
import { inert, type Style } from './style.js';

export const OUTPUT_MODES = ['plain', 'prefixed', 'grouped', 'failed'] as const;
export type OutputMode = (typeof OUTPUT_MODES)[number];

/** The lines to put around a step's output, where it is printed in one piece. */
export type Fold = (step: StepState) => { open: string; close: string } | undefined;

export class StepOutput implements Listener {
  private readonly spools = new Map<StepState, Spool>();
  private readonly prefixed: Record<Stream, boolean>;

  /** With no mode, lines carry their step's name on a terminal and are left alone elsewhere. */
  constructor(
    private readonly screen: Screen,
    private readonly mode: OutputMode | undefined,
    private readonly styles: Record<Stream, Style>,
    private readonly fold?: Fold,
  ) {
    const isPrefixed = (stream: Stream): boolean =>
      mode === 'prefixed' || (mode !== 'plain' && screen.isTerminal(stream));
    this.prefixed = { stdout: isPrefixed('stdout'), stderr: isPrefixed('stderr') };
  }

  handle(event: RunEvent, state: RunState): void {
    if (event.type === 'output') this.take(state.step(event.step), event.stream, event.data);
    else if (event.type === 'step-end' && this.spools.size > 0) this.release(state.steps[event.step]!);
  }

  private take(step: StepState | undefined, stream: Stream, data: Buffer): void {
    if (step && step.endedAt === undefined && this.holdsBack(step)) {
      if (!this.spools.has(step)) this.spools.set(step, new Spool());
      this.spools.get(step)!.write(stream, data);
    } else if (!step || this.shows(step)) this.print(step, stream, data);
  }

  /** Folding leaves a flow's own lines alone, so that they keep their place among those of its steps. */
  private holdsBack(step: StepState): boolean {
    if (this.mode === undefined) return this.fold !== undefined && !step.isFlow;
    return this.mode === 'grouped' || this.mode === 'failed';
  }

  private shows(step: StepState): boolean {
    return this.mode !== 'failed' || step.status === 'failed';
  }

  private release(step: StepState): void {
    const spool = this.spools.get(step);
    if (!spool) return;
    if (this.shows(step)) {
      const { open = '', close = '' } = this.fold?.(step) ?? {};
      this.screen.write('stderr', open, 'fold');
      for (const { stream, data } of spool.frames()) this.print(step, stream, data);
      this.screen.write('stderr', close, 'fold');
      if (spool.lossy)
        this.screen.write('stderr', `orch: some output of ${step.name} was lost, for lack of disk space\n`);
    }
    spool.discard();
    this.spools.delete(step);
  }

  private print(step: StepState | undefined, stream: Stream, data: Buffer): void {
    const writer = step ?? 'run';
    if (!step || !this.prefixed[stream]) {
      this.screen.write(stream, data, writer);
      return;
    }
    // As Latin-1, so that bytes which are not UTF-8 pass through.
    const prefix = Buffer.from(`${this.styles[stream].dim(`${inert(step.name)} |`)} `).toString('latin1');
    const lines = data.toString('latin1').replace(/\n(?!$)/g, () => `\n${prefix}`);
    this.screen.write(
      stream,
      Buffer.from(this.screen.continues(stream, writer) ? lines : prefix + lines, 'latin1'),
      writer,
    );
  }
}
