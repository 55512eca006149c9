import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { didYouMean, expandRange, formatDuration, InvalidInput, parseDuration, Secrets } from '../src/index.js';

describe('durations', () => {
  test.for([
    ['500ms', 500],
    ['1h30m', 5_400_000],
    ['1.5s', 1500],
    ['30', 30_000],
    [2, 2000],
    ['', undefined],
    ['5 minutes', undefined],
    ['-1s', undefined],
  ])('%j', ([text, ms]) => expect(parseDuration(text)).toBe(ms));

  test('are shown in the largest units that fit', () => {
    expect([12, 1500, 59_990, 3_700_000].map(formatDuration)).toEqual(['12ms', '1.5s', '1m0s', '1h1m']);
  });
});

describe('ranges', () => {
  const now = new Date(2026, 2, 4, 10, 20, 30).getTime();

  test.for([
    ['-1..2', [-1, 0, 1, 2]],
    ['2024-02-28..2024-03-01', ['2024-02-28', '2024-02-29', '2024-03-01']],
    ['-4d..-3d', ['2026-02-28', '2026-03-01']],
    ['-1w..0w', ['2026-02-23', '2026-03-02']],
    ['-1h..0h', ['2026-03-04T09:00:00', '2026-03-04T10:00:00']],
    ['2026-03-01', ['2026-03-01']],
    ['-1d', ['2026-03-03']],
    ['2025-11..2026-01', ['2025-11', '2025-12', '2026-01']],
    ['-3M..-2M', ['2025-12', '2026-01']],
    ['-1m..0m', ['2026-03-04T10:19:00', '2026-03-04T10:20:00']],
    ['2026-02-28T23..2026-03-01T01', ['2026-02-28T23', '2026-03-01T00', '2026-03-01T01']],
    ['2026-03-02..-1d', ['2026-03-02', '2026-03-03']],
    ['-1M..2026-03', ['2026-02', '2026-03']],
    ['2026-03-04T08..-1h', ['2026-03-04T08', '2026-03-04T09']],
    ['2026-03-04..-1d', []],
    ['7', undefined],
    ['a..b', undefined],
  ])('%s', ([text, values]) => expect(expandRange(text, now)).toEqual(values));

  test.for([
    ['5..1', 'runs backwards'],
    ['-1d..2h', 'the same unit'],
    ['2026-02-30..2026-03-01', 'is not a date'],
    ['-1M..-1m', 'the same unit'],
    ['2026-01..2026-03-01', 'the same unit'],
    ['2026-13..2027-01', 'is not a month'],
    ['2026-03-01T00..2026-03-01T24', 'is not an hour'],
    ['2026-03-05..-1d', 'runs backwards'],
    ['0..1000000', 'more than 1,000,000'],
  ])('%s is refused', ([text, message]) => expect(() => expandRange(text, now)).toThrow(message));

  test('without a time, only lasting faults are found', () => {
    expect(expandRange('2999-01-01..-1d')).toEqual([]);
    expect(() => expandRange('2999-02-30..-1d')).toThrow('is not a date');
  });

  test('any text gives values, nothing or a RangeError', () => {
    const piece = fc.constantFrom('..', '-', '1', '20', 'd', 'h', '2026-01-01', ' ', '99999999999999999999');
    fc.assert(
      fc.property(fc.array(piece, { maxLength: 6 }), (pieces) => {
        try {
          expect(expandRange(pieces.join(''), now)?.length).not.toBe(0);
        } catch (error) {
          expect(error).toBeInstanceOf(RangeError);
        }
      }),
      { numRuns: 1000 },
    );
  });
});

describe('secrets', () => {
  const secretsOf = (...values: string[]) => {
    const secrets = new Secrets();
    for (const value of values) secrets.add(value);
    return secrets;
  };

  test('are masked however the stream is cut', () => {
    const secrets = secretsOf('hunter2-é', 'first line\nsecond line');
    const text = Buffer.from('a hunter2-é b\nfirst line\nsecond line\nhunt\ner2-é\nhunter\n');
    fc.assert(
      fc.property(fc.uniqueArray(fc.nat(text.length)), (cuts) => {
        const ends = [...cuts.sort((a, b) => a - b), text.length];
        let held = Buffer.alloc(0);
        const out = ends.map((end, i) => {
          const piece = Buffer.concat([held, text.subarray(ends[i - 1] ?? 0, end)]);
          const masked = secrets.maskStream(piece, i === ends.length - 1);
          held = masked.held;
          return masked.ready;
        });
        expect(Buffer.concat(out).toString()).toBe('a *** b\n***\n***\nhunter\n');
      }),
    );
  });

  test('are masked in keys, values, numbers and JSON text', () => {
    const masked = secretsOf('to"ken', '123456').mask({ 'to"ken': [123456, JSON.stringify('to"ken')], fine: 1 });
    expect(masked).toEqual({ '***': ['***', '"***"'], fine: 1 });
  });
});

describe('diagnostics', () => {
  test('show the place, the line and the mend', () => {
    const location = { file: 'orch.yaml', line: 3, column: 9, source: '  after: biuld', length: 5 };
    expect(new InvalidInput([{ message: 'unknown', location, hint: 'mend it' }]).message).toBe(
      'orch.yaml:3:9: error: unknown\n  3 |   after: biuld\n    |         ^^^^^\n  mend it',
    );
  });

  test('suggest only what is close', () => {
    expect(didYouMean('biuld', ['test', 'build'])).toBe('did you mean "build"?');
    expect(didYouMean('dependsOn', ['depends_on'])).toBe('did you mean "depends_on"?');
    expect(didYouMean('deploy', ['test', 'build'])).toBeUndefined();
  });
});
