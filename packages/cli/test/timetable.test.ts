import { readSchedule } from '@orch/format-piperig/schedule';
import { Source } from '@orch/source';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { Timetable } from '../src/serving/timetable.js';

const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3600_000, 86_400_000];

afterEach(() => vi.unstubAllEnvs());

/** A timetable on a machine whose time passes only when told, and whose calendar can be set. */
class Served {
  readonly runs: string[] = [];
  readonly skips: string[] = [];
  readonly announced: (number | undefined)[] = [];
  readonly timetable: Timetable;
  readonly timers = new Set<{ at: number; callback(): void }>();
  /** What the calendar shows beyond the time that has passed. */
  offset: number;
  private uptime = 0;

  constructor(trigger: string, start: string, { takes = 0, overlap = false } = {}) {
    this.offset = Date.parse(start);
    const after = (ms: number, callback: () => void) => {
      const timer = { at: this.uptime + ms, callback };
      this.timers.add(timer);
      return () => void this.timers.delete(timer);
    };
    const calendar = { now: () => this.uptime + this.offset, after };
    const shown = (time: number) => new Date(time).toISOString().slice(5, 19).replace(/:00$/, '');
    this.timetable = new Timetable(readSchedule(new Source('/s.yaml', `- { ${trigger}, run: a.yaml }`)), {
      clocks: { calendar, elapsed: { now: () => this.uptime, after } },
      overlap,
      run: (_, time) => {
        this.runs.push(shown(time));
        return new Promise<void>((resolve) => after(takes, resolve));
      },
      onSkip: () => this.skips.push(shown(calendar.now())),
      onNext: (_, time) => this.announced.push(time),
    });
  }

  async pass(ms: number) {
    const end = this.uptime + ms;
    for (;;) {
      const [timer] = [...this.timers].sort((a, b) => a.at - b.at);
      if (!timer || timer.at > end) break;
      this.timers.delete(timer);
      this.uptime = timer.at;
      await timer.callback();
    }
    this.uptime = end;
    return this.runs;
  }
}

/** The times of the runs are in UTC. */
function runsIn(zone: string, trigger: string, start: string, span: number) {
  vi.stubEnv('TZ', zone);
  return new Served(trigger, start).pass(span);
}

describe('cron', () => {
  test.for([
    ['0 5 * * *', 2, ['01-01T05:00', '01-02T05:00']],
    ['10/20 3 * * *', 1, ['01-01T03:10', '01-01T03:30', '01-01T03:50']],
    ['0 9 * jan Mon-TUE', 7, ['01-05T09:00', '01-06T09:00']],
    ['0 9 ? * 0', 7, ['01-04T09:00']],
    ['0 9 2 * 1', 7, ['01-02T09:00', '01-05T09:00']],
    ['CRON_TZ=Asia/Tokyo 0 5 * * *', 1, ['01-01T20:00']],
  ] as const)('%s', async ([cron, days, expected]) => {
    expect(await runsIn('UTC', `cron: "${cron}"`, '2026-01-01T00:00:30Z', days * DAY)).toEqual(expected);
  });

  test('waits years for a rare day, and says so of one that never comes', () => {
    vi.stubEnv('TZ', 'UTC');
    expect(new Served('cron: "0 0 29 2 *"', '2026-01-01T00:00Z').announced).toEqual([Date.parse('2028-02-29')]);
    expect(new Served('cron: "0 0 31 2 *"', '2026-01-01T00:00Z').announced).toEqual([undefined]);
  });
});

describe('when the clocks go forward, from 02:00 to 03:00 at 07:00 UTC', () => {
  const runs = (trigger: string, start: string, span: number) => runsIn('America/New_York', trigger, start, span);

  test('a daily time stays local', async () => {
    expect(await runs('cron: "0 5 * * *"', '2026-03-07T00:00Z', 2 * DAY)).toEqual(['03-07T10:00', '03-08T09:00']);
  });

  test('a time that does not exist runs once, when the gap ends', async () => {
    expect(await runs('cron: "30 2 * * *"', '2026-03-07T00:00Z', 3 * DAY)).toEqual([
      '03-07T07:30',
      '03-08T07:00',
      '03-09T06:30',
    ]);
  });

  test('unless the gap ends at midnight, as in Greenland, where that day has no run', async () => {
    const times = await runsIn('America/Nuuk', 'cron: "30 23 * * *"', '2026-03-28T00:00Z', 3 * DAY);
    expect(times).toEqual(['03-28T01:30', '03-30T00:30']);
  });

  test('a time in a list is made up for too', async () => {
    expect(await runs('cron: "30 2,14 * * *"', '2026-03-08T00:00Z', DAY)).toEqual(['03-08T07:00', '03-08T18:30']);
  });

  test.for(['cron: "*/30 * * * *"', 'every: 30m'])('%s keeps its pace', async (trigger) => {
    expect(await runs(trigger, '2026-03-08T06:00Z', 90 * MINUTE)).toEqual([
      '03-08T06:30',
      '03-08T07:00',
      '03-08T07:30',
    ]);
  });
});

describe('when the clocks go back, from 02:00 to 01:00 at 06:00 UTC', () => {
  const runs = (trigger: string, start: string, span: number) => runsIn('America/New_York', trigger, start, span);

  test('a daily time stays local', async () => {
    expect(await runs('cron: "0 5 * * *"', '2026-10-31T00:00Z', 2 * DAY)).toEqual(['10-31T09:00', '11-01T10:00']);
  });

  test('a time that comes twice runs once', async () => {
    expect(await runs('cron: "30 1 * * *"', '2026-11-01T00:00Z', 2 * DAY)).toEqual(['11-01T05:30', '11-02T06:30']);
  });

  test('a daemon that starts between the two does not run it again', async () => {
    expect(await runs('cron: "30 1 * * *"', '2026-11-01T06:10Z', 2 * DAY)).toEqual(['11-02T06:30']);
  });

  test.for(['cron: "*/30 * * * *"', 'every: 30m'])('%s keeps its pace', async (trigger) => {
    expect(await runs(trigger, '2026-11-01T05:00Z', 2 * HOUR)).toEqual([
      '11-01T05:30',
      '11-01T06:00',
      '11-01T06:30',
      '11-01T07:00',
    ]);
  });
});

describe('a daily entry runs once on each day of a year', () => {
  // Changes at midnight, by half an hour, and in the other hemisphere.
  const zones = ['America/Santiago', 'America/Havana', 'Australia/Lord_Howe', 'Europe/Berlin'];
  const times = ['0 0', '30 0', '45 1', '15 2', '30 23'];

  test.for(zones)('in %s', (zone) => {
    for (const [local, prefix] of [
      [zone, ''],
      ['UTC', `CRON_TZ=${zone} `],
    ]) {
      vi.stubEnv('TZ', local);
      for (const time of times) {
        const [{ trigger }] = readSchedule(new Source('/s.yaml', `- { cron: "${prefix}${time} * * *", run: a }`));
        let at = trigger.next(Date.parse('2026-01-01'), 0)!;
        for (let day = 0; day < 365; day++) {
          const next = trigger.next(at, 0)!;
          expect(Math.abs(next - at - DAY), `${prefix}${time} after ${new Date(at)}`).toBeLessThanOrEqual(HOUR);
          at = next;
        }
      }
    }
  });
});

describe('every', () => {
  test('first runs after one period, and does not drift by the time that runs take', async () => {
    const served = new Served('every: 1m30s', '2026-01-01T00:00:05Z', { takes: 20 * SECOND });
    expect(await served.pass(5 * MINUTE)).toEqual(['01-01T00:01:35', '01-01T00:03:05', '01-01T00:04:35']);
  });

  test('is at least a second', async () => {
    expect(await new Served('every: 10ms', '2026-01-01T00:00Z').pass(3 * SECOND)).toHaveLength(3);
  });

  test('takes no notice of the calendar being set', async () => {
    const served = new Served('every: 1m', '2026-01-01T12:00Z');
    served.offset -= HOUR;
    expect(await served.pass(2 * MINUTE)).toEqual(['01-01T11:01', '01-01T11:02']);
  });
});

describe('when the calendar is set', () => {
  async function runsAfterJump(ms: number) {
    vi.stubEnv('TZ', 'UTC');
    const served = new Served('cron: "0 * * * *"', '2026-01-01T11:30Z');
    await served.pass(HOUR);
    served.offset += ms;
    return (await served.pass(2 * HOUR)).slice(1);
  }

  test('forward, as after sleep, the missed ticks make one run', async () => {
    expect(await runsAfterJump(5 * HOUR)).toEqual(['01-01T17:30:10', '01-01T18:00', '01-01T19:00']);
  });

  test('back a little, no tick runs twice', async () => {
    expect(await runsAfterJump(-HOUR)).toEqual(['01-01T13:00']);
  });

  test('back by a day, the new time counts', async () => {
    expect(await runsAfterJump(-DAY)).toEqual(['12-31T13:00', '12-31T14:00']);
  });
});

describe('an entry that is still running', () => {
  const slow = (overlap: boolean) => new Served('every: 1m', '2026-01-01T00:00Z', { takes: 150 * SECOND, overlap });

  test('has its ticks skipped, not queued', async () => {
    const served = slow(false);
    expect(await served.pass(4 * MINUTE)).toEqual(['01-01T00:01', '01-01T00:04']);
    expect(served.skips).toEqual(['01-01T00:02', '01-01T00:03']);
  });

  test('starts again where overlap is allowed', async () => {
    expect(await slow(true).pass(4 * MINUTE)).toHaveLength(4);
  });

  test('is waited for by stop, which leaves no timer', async () => {
    const served = slow(false);
    await served.pass(MINUTE);
    const stopped = vi.fn();
    const stopping = served.timetable.stop().then(stopped);
    await served.pass(2 * MINUTE);
    expect(stopped).not.toHaveBeenCalled();
    expect(await served.pass(HOUR)).toHaveLength(1);
    await stopping;
    expect(served.timers.size).toBe(0);
  });
});
