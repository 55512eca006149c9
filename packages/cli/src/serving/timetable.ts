// Decides when the entries of a schedule run. It does no I/O, and takes its clocks as arguments.

import type { Entry } from '@orch/format-piperig/schedule';
import type { Clock } from '@orch/scheduler';
import { TickQueue, type TickQueueOptions, type TickRecord } from './tick-queue.js';

/** Timers stand still while the machine sleeps and know nothing of the calendar, so it is looked at this often. */
const MAX_WAIT_MS = 10_000;
/** A clock that is set back by less repeats nothing. By more, it was wrong, and the new time counts, as in cron. */
const MAX_SETBACK_MS = 3 * 3600_000;
/** Missed ticks are counted only this far, as a year of them would hold up the start. */
export const MAX_COUNTED = 1000;

interface TimetableOptions extends TickQueueOptions {
  /** The calendar can be set to any time. Elapsed time never goes back. */
  clocks: Record<Entry['trigger']['follows'], Clock>;
  /** Undefined if the entry has never been served. */
  load(entry: Entry): TickRecord | undefined;
  /** `lost` will not run, and `late` will. One may be empty. A list that is longer than MAX_COUNTED has been cut. */
  onMissed(entry: Entry, lost: readonly number[], late: readonly number[]): void;
  /** `time` is undefined for an entry that will never be due. */
  onNext(entry: Entry, time: number | undefined): void;
}

/** The ticks after one time, up to and including another. */
function* ticksBetween({ trigger }: Entry, origin: number, after: number, until: number): Generator<number> {
  for (let time = trigger.next(after, origin); time !== undefined && time <= until; time = trigger.next(time, origin))
    yield time;
}

function counted(ticks: Iterable<number>): number[] {
  const first: number[] = [];
  for (const time of ticks) if (first.push(time) > MAX_COUNTED) break;
  return first;
}

export class Timetable {
  private readonly timers = new Map<Entry, () => void>();
  private readonly queues: TickQueue[] = [];

  constructor(
    entries: readonly Entry[],
    private readonly options: TimetableOptions,
  ) {
    for (const entry of entries) this.open(entry);
  }

  /** Starts nothing more, and resolves when what is running has ended. */
  async stop(): Promise<void> {
    for (const cancel of this.timers.values()) cancel();
    await Promise.all(this.queues.map((queue) => queue.stop()));
  }

  /** Goes on from where the last daemon got to. */
  private open(entry: Entry): void {
    const { options } = this;
    const now = options.clocks.calendar.now();
    const stored = options.load(entry);
    const last = stored && stored.seen <= now + MAX_SETBACK_MS ? stored : { origin: now, seen: now, unfinished: [] };
    const { late, lostUpTo } = this.missed(entry, last, now);
    const record = {
      origin: entry.catchUpMs === undefined ? now : last.origin,
      seen: Math.max(last.seen, lostUpTo),
      unfinished: last.unfinished.filter((time) => entry.catchUpMs !== undefined && time > lostUpTo),
    };
    options.save(entry, record);
    const queue = new TickQueue(entry, record, options);
    this.queues.push(queue);
    queue.catchUp(late);
    if (entry.trigger.follows === 'calendar' || entry.catchUpMs !== undefined) {
      this.follow(entry, queue, options.clocks.calendar, record.origin, Math.max(now, last.seen));
    } else {
      const start = options.clocks.elapsed.now();
      this.follow(entry, queue, options.clocks.elapsed, start, start);
    }
  }

  /** Reports the ticks that have passed since the record, and gives those that are still to run. */
  private missed(entry: Entry, last: TickRecord, now: number): { late: Iterator<number>; lostUpTo: number } {
    const { origin, seen, unfinished } = last;
    const lostUpTo = entry.catchUpMs === undefined ? now : now - entry.catchUpMs - 1;
    const isLate = (time: number): boolean => entry.catchUpMs !== undefined && time > lostUpTo;
    function* ticks(areLate: boolean): Generator<number> {
      yield* unfinished.filter((time) => isLate(time) === areLate);
      yield* ticksBetween(entry, origin, areLate ? Math.max(seen, lostUpTo) : seen, areLate ? now : lostUpTo);
    }
    const [lost, late] = [counted(ticks(false)), counted(ticks(true))];
    if (lost.length + late.length > 0) this.options.onMissed(entry, lost, late);
    return { late: ticks(true), lostUpTo };
  }

  private follow(entry: Entry, queue: TickQueue, clock: Clock, origin: number, start: number): void {
    let [latest, due] = [start, Number.POSITIVE_INFINITY];
    const planNext = (now: number): void => {
      const next = entry.trigger.next(now, origin);
      [latest, due] = [now, next ?? Number.POSITIVE_INFINITY];
      this.options.onNext(entry, next === undefined ? undefined : this.onCalendar(clock, next));
    };
    const look = (): void => {
      const now = clock.now();
      const isDue = now >= due;
      if (isDue) this.tick(entry, queue, clock, { origin, due, now });
      if (isDue || now < latest - MAX_SETBACK_MS) planNext(now);
      latest = Math.max(latest, now);
      this.timers.set(entry, clock.after(Math.min(due - now, MAX_WAIT_MS), look));
    };
    planNext(start);
    look();
  }

  /** More than one tick has passed if the machine has slept. Without `catch_up` they make one run, not a burst. */
  private tick(entry: Entry, queue: TickQueue, clock: Clock, times: Record<'origin' | 'due' | 'now', number>): void {
    const { origin, due, now } = times;
    const further = counted(ticksBetween(entry, origin, due, now));
    if (entry.catchUpMs === undefined) {
      const lost = [due, ...further].slice(0, -1).map((time) => this.onCalendar(clock, time));
      if (lost.length > 0) this.options.onMissed(entry, lost, []);
      queue.add(this.options.clocks.calendar.now());
    } else if (further.length === 0 && now - due <= MAX_WAIT_MS) queue.add(due);
    else {
      const { late, lostUpTo } = this.missed(entry, { origin, seen: due - 1, unfinished: [] }, now);
      if (lostUpTo >= due) queue.giveUpTo(lostUpTo);
      queue.catchUp(late);
    }
  }

  private onCalendar(clock: Clock, time: number): number {
    const { calendar } = this.options.clocks;
    return clock === calendar ? time : time - clock.now() + calendar.now();
  }
}
