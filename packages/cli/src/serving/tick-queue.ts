// The ticks of one entry: which are running, which wait their turn, and the record from which a restart goes on.

import type { Entry } from '@orch/format-piperig/schedule';

/** Times are on the calendar. This is a stored format. */
export interface TickRecord {
  /** What the periods of `every` count from. */
  origin: number;
  /** Each tick up to here has started, or has been given up. */
  seen: number;
  /** Those that started, and did not come to their end. */
  unfinished: number[];
}

export interface TickQueueOptions {
  /** Whether an entry that does not say may start while it is still running. */
  overlap: boolean;
  /** Must not reject. It may call `finish` as soon as the outcome is certain, so that a kill cannot repeat it. */
  run(entry: Entry, time: number, finish: () => void): Promise<unknown>;
  onSkip(entry: Entry): void;
  save(entry: Entry, record: TickRecord): void;
}

interface Tick {
  time: number;
  /** Present if it was missed: those that were missed after it. They may be millions, so none is listed early. */
  missed?: Iterator<number>;
}

function firstOf(missed: Iterator<number>): Tick[] {
  const { done, value: time } = missed.next();
  return done ? [] : [{ time, missed }];
}

export class TickQueue {
  private readonly waiting: Tick[] = [];
  private readonly running = new Map<Promise<unknown>, Tick>();
  private stopped = false;

  constructor(
    private readonly entry: Entry,
    private record: TickRecord,
    private readonly options: TickQueueOptions,
  ) {}

  /** A tick that is due now. One that falls due while missed ones are made up for waits, or it would be lost to them. */
  add(time: number): void {
    const overlap = this.entry.overlap ?? (this.options.overlap ? 'allow' : 'skip');
    const tick = { time };
    const catchingUp = [...this.running.values()].some(({ missed }) => missed) || this.waiting.at(-1)?.missed;
    if (this.running.size === 0 || (overlap === 'allow' && !catchingUp)) this.start(tick);
    else if (overlap === 'queue' || catchingUp) this.waiting.push(tick);
    else {
      this.options.onSkip(this.entry);
      this.giveUpTo(time);
    }
  }

  /** They run one at a time, in the order given. */
  catchUp(times: Iterator<number>): void {
    this.waiting.push(...firstOf(times));
    this.startNext();
  }

  /** The ticks up to this time that have not come here never will. */
  giveUpTo(time: number): void {
    // Those that wait are known to a restart only by being later than `seen`.
    if (this.waiting.length === 0) this.update({ seen: time });
  }

  /** Starts nothing more, and resolves when what is running has ended. What it cuts short stays unfinished. */
  async stop(): Promise<void> {
    this.stopped = true;
    await Promise.all(this.running.keys());
  }

  private startNext(): void {
    const next = this.running.size === 0 && !this.stopped ? this.waiting.shift() : undefined;
    if (next?.missed) this.waiting.unshift(...firstOf(next.missed));
    if (next) this.start(next);
  }

  private start(tick: Tick): void {
    const { time } = tick;
    const others = (): number[] => this.record.unfinished.filter((other) => other !== time);
    // A missed tick may be an unfinished one, from before `seen`. Any other is earlier only if the clock was set back.
    this.update({ seen: tick.missed ? Math.max(this.record.seen, time) : time, unfinished: [...others(), time] });
    const finish = (): void => {
      if (this.record.unfinished.includes(time)) this.update({ unfinished: others() });
    };
    const run = this.options.run(this.entry, time, finish).finally(() => {
      this.running.delete(run);
      if (!this.stopped) finish();
      this.startNext();
    });
    this.running.set(run, tick);
  }

  private update(changes: Partial<TickRecord>): void {
    this.record = { ...this.record, ...changes };
    this.options.save(this.entry, this.record);
  }
}
