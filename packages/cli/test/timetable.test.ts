import { readSchedule } from '@orch/format-piperig/schedule';
import { Source } from '@orch/source';
import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { Timetable } from '../src/serving/timetable.js';

const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3600_000, 86_400_000];

afterEach(() => vi.unstubAllEnvs());

/** A timetable on a machine whose time passes only when told, and whose calendar can be set. */
class Served {
  readonly runs: string[] = [];
  readonly skips: string[] = [];
  readonly missed: [lost: string[], late: string[]][] = [];
  readonly finished: string[] = [];
  readonly announced: (number | undefined)[] = [];
  readonly timetable: Timetable;
  readonly timers = new Set<{ at: number; callback(): void }>();
  /** What the calendar shows beyond the time that has passed. */
  offset: number;
  private uptime = 0;

  constructor(trigger: string, start: string, { takes = 0, overlap = false, disk = new Map() } = {}) {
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
        return new Promise<void>((resolve) => after(takes, () => resolve(void this.finished.push(shown(time)))));
      },
      load: ({ id }) => disk.get(id),
      save: ({ id }, record) => disk.set(id, structuredClone(record)),
      onMissed: (_, lost, late) => this.missed.push([lost.map(shown), late.map(shown)]),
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
    ['0 9 2 * */1', 7, ['01-02T09:00']],
    ['0 9 */1 * 1', 7, ['01-05T09:00']],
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

describe('overlap: queue', () => {
  test('runs each tick in turn, as of its own time', async () => {
    const served = new Served('every: 1m, overlap: queue', '2026-01-01T00:00Z', { takes: 150 * SECOND, overlap: true });
    expect(await served.pass(7 * MINUTE)).toEqual(['01-01T00:01', '01-01T00:02', '01-01T00:03']);
    expect(served.skips).toEqual([]);
  });
});

// A daemon is killed by letting no more of its time pass.
describe('a daemon that is started again', () => {
  const DAILY = 'cron: "0 5 * * *"';

  async function restarted(trigger: string, at: string, takes = 0) {
    vi.stubEnv('TZ', 'UTC');
    const disk = new Map();
    const first = new Served(trigger, '2026-01-01T00:00Z', { disk, takes });
    await first.pass(5 * HOUR + MINUTE);
    expect([first.runs.length, first.missed]).toEqual([1, []]);
    return new Served(trigger, at, { disk, takes });
  }

  test('runs the ticks within catch_up, oldest first, and logs the others', async () => {
    const served = await restarted(`${DAILY}, catch_up: 2d`, '2026-01-05T06:00Z');
    expect(await served.pass(HOUR)).toEqual(['01-04T05:00', '01-05T05:00']);
    expect(served.missed).toEqual([[['01-02T05:00', '01-03T05:00'], served.runs]]);
  });

  test('without catch_up only logs them', async () => {
    const served = await restarted(DAILY, '2026-01-03T06:00Z');
    expect(await served.pass(HOUR)).toEqual([]);
    expect(served.missed).toEqual([[['01-02T05:00', '01-03T05:00'], []]]);
  });

  test('runs again the tick that was cut short', async () => {
    expect(await (await restarted(`${DAILY}, catch_up: 1d`, '2026-01-01T06:00Z', HOUR)).pass(0)).toEqual([
      '01-01T05:00',
    ]);
  });

  test('does not skip a tick that falls due while it catches up', async () => {
    const served = await restarted(`${DAILY}, catch_up: 7d`, '2026-01-03T04:30Z', HOUR);
    expect(await served.pass(3 * HOUR)).toEqual(['01-01T05:00', '01-02T05:00', '01-03T05:00']);
  });

  test('keeps the pace of every', async () => {
    const served = await restarted('every: 5h, catch_up: 1d', '2026-01-01T16:00Z');
    expect(await served.pass(5 * HOUR)).toEqual(['01-01T10:00', '01-01T15:00', '01-01T20:00']);
  });

  test('repeats nothing if its clock was set back meanwhile', async () => {
    expect(await (await restarted(DAILY, '2026-01-01T04:00Z')).pass(2 * HOUR)).toEqual([]);
  });

  test('catches up after sleep too', async () => {
    const served = await restarted(`${DAILY}, catch_up: 7d`, '2026-01-01T06:00Z');
    served.offset += 2 * DAY;
    expect(await served.pass(MINUTE)).toEqual(['01-02T05:00', '01-03T05:00']);
  });

  const changes = [
    ['America/New_York', '2026-03-08T04:00Z'],
    ['America/New_York', '2026-11-01T03:00Z'],
    ['Europe/Berlin', '2026-03-28T22:00Z'],
    ['Europe/Berlin', '2026-10-24T22:00Z'],
  ];
  const crons = ['30 2 * * *', '30 1 * * *', '0 1,2,3 * * *', '*/20 * * * *', '15 */2 * * *'];
  const minutes = fc.integer({ min: 0, max: 70 }).map((count) => count * MINUTE + SECOND);

  test.for(changes)('finishes each tick once, whenever it is killed, in %s from %s', async ([zone, start]) => {
    vi.stubEnv('TZ', zone);
    const lives = fc.array(fc.tuple(minutes, minutes), { minLength: 3, maxLength: 6 });
    const property = fc.asyncProperty(fc.constantFrom(...crons), lives, async (cron, spans) => {
      const trigger = `cron: "${cron}", catch_up: 2d, overlap: queue`;
      const options = { disk: new Map(), takes: 4 * MINUTE };
      const end = Date.parse(start) + 18 * HOUR + 10 * MINUTE;
      const finished: string[] = [];
      let now = Date.parse(start);
      for (const [up, down] of spans) {
        const served = new Served(trigger, new Date(now).toISOString(), options);
        await served.pass(up);
        finished.push(...served.finished);
        now += up + down;
      }
      const last = new Served(trigger, new Date(now).toISOString(), options);
      await last.pass(end - now);
      expect([...finished, ...last.finished]).toEqual(await unbroken(trigger, start, end));
    });
    await fc.assert(property, { numRuns: 12 });
  });

  test('begins with the oldest of a great many, without listing them', async () => {
    const [trigger, disk] = ['every: 1s, catch_up: 7000d', new Map()];
    new Served(trigger, '2010-01-01T00:00Z', { disk });
    const served = new Served(trigger, '2026-01-01T00:00Z', { disk, takes: MINUTE });
    expect(await served.pass(2 * MINUTE)).toEqual(['01-01T00:00:01', '01-01T00:00:02', '01-01T00:00:03']);
  });

  const known = new Map<string, Promise<string[]>>();
  function unbroken(trigger: string, start: string, end: number) {
    if (!known.has(trigger + start))
      known.set(trigger + start, new Served(trigger, start).pass(end - Date.parse(start)));
    return known.get(trigger + start);
  }
});
