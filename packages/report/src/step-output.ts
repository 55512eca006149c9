// Prints steps' output, in one of the four ways that --output offers.

import type { Listener, RunEvent, RunState, StepState, Stream } from '@orch/core';
import { Spool } from '@orch/files';
import type { Screen } from './screen.js';
import { inert, type Style } from './style.js';

export const OUTPUT_MODES = ['plain', 'prefixed', 'grouped', 'failed'] as const;
export type OutputMode = (typeof OUTPUT_MODES)[number];

/** A run of whole lines. */
export interface Piece {
  data: Buffer;
  /** A `command` is obeyed even where the step's output is not shown, and an `urgent` one is not held back either. */
  kind: 'text' | 'layout' | 'command' | 'urgent';
}

/** A CI system that reads the output, and obeys the commands at the starts of its lines. */
export interface LogReader {
  /** The lines to put around a step's output, where it is printed in one piece. */
  fold(step: StepState): { open: string; close: string } | undefined;
  /** Returns a function that takes one stream of one step, in order. */
  splitter(): (data: Buffer) => Piece[];
}

/** What moves the cursor to the start of the line, or wipes that, with any erasing around it. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: it finds them
const REDRAW = /(?:\r|\x1b\[(?:[01]?G|[12]K))(?:\r|\x1b\[(?:[01]?G|[012]?K))*\n?/g;

function prefixed(lines: string, prefix: string): string {
  const redraw = (codes: string): string => {
    if (codes.endsWith('\n')) return codes;
    return /[\rG]/.test(codes) ? codes + prefix : `${codes}\r${prefix}`;
  };
  return lines.replace(REDRAW, redraw).replace(/\n(?!$)/g, () => `\n${prefix}`);
}

type Splitter = (stream: Stream, data: Buffer) => Piece[];

export class StepOutput implements Listener {
  private readonly spools = new Map<StepState, Spool>();
  private readonly prefixed: Record<Stream, boolean>;
  /** For output as it arrives. */
  private readonly splitters = new Map<StepState, Splitter>();

  /** With no mode, lines carry their step's name on a terminal and are left alone elsewhere. */
  constructor(
    private readonly screen: Screen,
    private readonly mode: OutputMode | undefined,
    private readonly styles: Record<Stream, Style>,
    private readonly reader?: LogReader,
  ) {
    const isPrefixed = (stream: Stream): boolean =>
      mode === 'prefixed' || (mode !== 'plain' && screen.isTerminal(stream));
    this.prefixed = { stdout: isPrefixed('stdout'), stderr: isPrefixed('stderr') };
  }

  handle(event: RunEvent, state: RunState): void {
    if (event.type === 'output') this.take(state.step(event.step), event.stream, event.data);
    else if (event.type === 'service-ready' && this.mode !== 'failed') this.release(state.steps[event.step]!);
    else if (event.type === 'step-end' && this.spools.size + this.splitters.size > 0)
      this.release(state.steps[event.step]!);
  }

  private take(step: StepState | undefined, stream: Stream, data: Buffer): void {
    if (!step) {
      this.screen.write(stream, data, 'run');
      return;
    }
    // TerminalTurn prints that as it comes.
    if (step.ownsTerminal && step.attempts.at(-1)!.endedAt === undefined) return;
    const isHeld = step.endedAt === undefined && this.holdsBack(step);
    if (this.reader && !this.splitters.has(step)) this.splitters.set(step, this.splitter());
    for (const piece of this.splitters.get(step)?.(stream, data) ?? [{ data, kind: 'text' } as const]) {
      if (!isHeld || piece.kind === 'urgent') this.print(step, stream, piece);
      else (this.spools.get(step) ?? this.spools.set(step, new Spool()).get(step)!).write(stream, piece.data);
    }
  }

  private splitter(): Splitter {
    const splits = { stdout: this.reader?.splitter(), stderr: this.reader?.splitter() };
    return (stream, data) => splits[stream]?.(data) ?? [{ data, kind: 'text' }];
  }

  /** Folding leaves a flow's own lines alone, so that they keep their place among those of its steps. */
  private holdsBack(step: StepState): boolean {
    // It may never end.
    if (step.servingSince !== undefined && this.mode !== 'failed') return false;
    if (this.mode === undefined) return this.reader !== undefined && !step.isFlow;
    return this.mode === 'grouped' || this.mode === 'failed';
  }

  private shows(step: StepState): boolean {
    return this.mode !== 'failed' || step.status === 'failed';
  }

  private release(step: StepState): void {
    this.splitters.delete(step);
    const spool = this.spools.get(step);
    if (!spool) return;
    if (this.shows(step) || this.reader) {
      const { open = '', close = '' } = (this.shows(step) && this.reader?.fold(step)) || {};
      const split = this.splitter();
      this.screen.write('stderr', open, 'fold');
      for (const { stream, data } of spool.frames()) {
        for (const piece of split(stream, data)) this.print(step, stream, piece);
      }
      this.screen.write('stderr', close, 'fold');
      if (spool.lossy)
        this.screen.write('stderr', `orch: some output of ${step.name} was lost, for lack of disk space\n`);
    }
    spool.discard();
    this.spools.delete(step);
  }

  private print(step: StepState, stream: Stream, { data, kind }: Piece): void {
    if (!this.shows(step) && (kind === 'text' || kind === 'layout')) return;
    if (kind !== 'text' || !this.prefixed[stream]) {
      this.screen.write(stream, data, step);
      return;
    }
    // As Latin-1, so that bytes which are not UTF-8 pass through.
    const prefix = Buffer.from(`${this.styles[stream].dim(`${inert(step.name)} |`)} `).toString('latin1');
    const lines = prefixed(data.toString('latin1'), prefix);
    this.screen.write(
      stream,
      Buffer.from(this.screen.continues(stream, step) ? lines : prefix + lines, 'latin1'),
      step,
    );
  }
}
