// Decides when the entries of a schedule run. It does no I/O, and takes its clocks as arguments.

import type { Entry } from '@orch/format-piperig/schedule';
import type { Clock } from '@orch/scheduler';

/** Timers stand still while the machine sleeps and know nothing of the calendar, so it is looked at this often. */
const MAX_WAIT_MS = 10_000;
/** A clock that is set back by less repeats nothing. By more, it was wrong, and the new time counts, as in cron. */
const MAX_SETBACK_MS = 3 * 3600_000;

export interface TimetableOptions {
  /** The calendar can be set to any time. Elapsed time never goes back. */
  clocks: Record<Entry['trigger']['follows'], Clock>;
  /** Whether an entry may start while it is still running. */
  overlap: boolean;
  /** Must not reject. `time` is on the calendar, and never before the entry was due. */
  run(entry: Entry, time: number): Promise<unknown>;
  onSkip(entry: Entry): void;
  /** `time` is undefined for an entry that will never be due. */
  onNext(entry: Entry, time: number | undefined): void;
}

export class Timetable {
  private readonly timers = new Map<Entry, () => void>();
  private readonly running = new Map<Promise<unknown>, Entry>();

  constructor(
    entries: readonly Entry[],
    private readonly options: TimetableOptions,
  ) {
    for (const entry of entries) this.follow(entry);
  }

  /** Starts nothing more, and resolves when what is running has ended. */
  async stop(): Promise<void> {
    for (const cancel of this.timers.values()) cancel();
    await Promise.all(this.running.keys());
  }

  private follow(entry: Entry): void {
    const clock = this.options.clocks[entry.trigger.follows];
    const start = clock.now();
    let [latest, due] = [start, Number.POSITIVE_INFINITY];

    // From now and not from the last tick, so that ticks which were slept through make one run, not a burst.
    const planNext = (now: number): void => {
      const next = entry.trigger.next(now, start);
      [latest, due] = [now, next ?? Number.POSITIVE_INFINITY];
      this.options.onNext(entry, next);
    };
    const look = (): void => {
      const now = clock.now();
      const isDue = now >= due;
      if (isDue) this.tick(entry);
      if (isDue || now < latest - MAX_SETBACK_MS) planNext(now);
      latest = Math.max(latest, now);
      this.timers.set(entry, clock.after(Math.min(due - now, MAX_WAIT_MS), look));
    };
    planNext(start);
    look();
  }

  private tick(entry: Entry): void {
    const { options, running } = this;
    if (!options.overlap && [...running.values()].includes(entry)) {
      options.onSkip(entry);
      return;
    }
    const run = options.run(entry, options.clocks.calendar.now()).finally(() => running.delete(run));
    running.set(run, entry);
  }
}
