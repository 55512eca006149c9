// The end of what steps printed, within a fixed amount of memory.

import type { Listener, RunEvent, RunState, StepState, Stream } from '@orch/core';

const NEWLINE = 10;
/** For all the failed steps together, and again for all the others. */
const MAX_KEPT_BYTES = 32 << 20;

export interface Excerpt {
  pieces: { stream: Stream; text: string }[];
  /** How many bytes came before the pieces. */
  omitted: number;
}

/** The most that any one may keep, for all of these sizes together to stay within `room`. */
export function fairShare(sizes: readonly number[], room: number): number {
  let left = room;
  for (const [at, size] of sizes.toSorted((a, b) => a - b).entries()) {
    if (size * (sizes.length - at) > left) return Math.floor(left / (sizes.length - at));
    left -= size;
  }
  return Number.POSITIVE_INFINITY;
}

export class Tail {
  private readonly chunks: { stream: Stream; data: Buffer }[] = [];
  private held = 0;
  private omitted = 0;

  constructor(private readonly maxBytes: number) {}

  get bytes(): number {
    return Math.min(this.held, this.maxBytes);
  }

  write(stream: Stream, data: Buffer): void {
    this.chunks.push({ stream, data });
    this.held += data.length;
    // Trimming only now and then keeps the cost of a write constant.
    if (this.held > 2 * this.maxBytes) this.trim();
  }

  excerpt(): Excerpt {
    this.trim();
    const runs: { stream: Stream; parts: Buffer[] }[] = [];
    for (const { stream, data } of this.chunks) {
      const last = runs.at(-1);
      if (last?.stream === stream) last.parts.push(data);
      else runs.push({ stream, parts: [data] });
    }
    const pieces = runs.map(({ stream, parts }) => ({ stream, text: Buffer.concat(parts).toString() }));
    return { pieces, omitted: this.omitted };
  }

  private trim(): void {
    const before = this.held;
    let whole = 0;
    while (whole < this.chunks.length - 1 && this.held - this.chunks[whole]!.data.length >= this.maxBytes) {
      this.held -= this.chunks[whole++]!.data.length;
    }
    this.chunks.splice(0, whole);
    const [first] = this.chunks;
    if (first && this.held > this.maxBytes) {
      const excess = this.held - this.maxBytes;
      const lineStart = first.data.indexOf(NEWLINE, excess - 1) + 1;
      const cut = lineStart > 0 && lineStart < this.held ? lineStart : excess;
      first.data = first.data.subarray(cut);
      this.held -= cut;
    }
    this.omitted += before - this.held;
  }
}

/** Keeps the tail of each step's last attempt. */
export class Tails implements Listener {
  private readonly open = new Map<number, Tail>();
  private readonly kept = new Map<StepState, Excerpt>();
  private readonly room: { failed: number; others: number };

  constructor(
    private readonly bytesEach: number,
    keeps: 'failed' | 'all',
  ) {
    this.room = { failed: MAX_KEPT_BYTES, others: keeps === 'all' ? MAX_KEPT_BYTES : 0 };
  }

  handle(event: RunEvent, state: RunState): void {
    if (event.type === 'output' && event.step !== undefined) {
      if (state.steps[event.step]!.endedAt !== undefined) return;
      if (!this.open.has(event.step)) this.open.set(event.step, new Tail(this.bytesEach));
      this.open.get(event.step)!.write(event.stream, event.data);
    } else if (event.type === 'attempt-start' && event.attempt > 1) this.open.delete(event.step);
    else if (event.type === 'step-end' && this.open.has(event.step)) this.close(state.steps[event.step]!);
  }

  /** A flow that printed nothing itself has the tail of the last step that failed inside it. */
  of(step: StepState): Excerpt | undefined {
    const own = this.kept.get(step);
    const inner = own ? undefined : step.children?.findLast((child) => child.status === 'failed');
    return inner ? this.of(inner) : own;
  }

  private close(step: StepState): void {
    const tail = this.open.get(step.planned.id)!;
    const kind = step.status === 'failed' ? 'failed' : 'others';
    this.open.delete(step.planned.id);
    if (this.room[kind] <= 0) return;
    this.room[kind] -= tail.bytes;
    this.kept.set(step, tail.excerpt());
  }
}
