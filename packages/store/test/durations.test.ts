import fs from 'node:fs';
import { expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';
import { Durations } from '../src/journal/durations.js';

test('a new instance is expected to need the highest peak of its step, and a known one its own', () => {
  const file = `${new Project().dir}/durations.json`;
  const peaks = { 'day[1]/load': 100, 'day[2]/load': 300, 'day[1]/other': 900 };
  const names = [...Object.keys(peaks), 'day[3]/load'];
  fs.writeFileSync(file, JSON.stringify({ names, ms: names.map(() => 1), peaks }));
  const durations = new Durations({ durations: file });
  const asked = ['day[1]/load', 'day[3]/load', 'day[4]/load', 'load'];
  expect(asked.map((name) => durations.peakOf(name))).toEqual([100, undefined, 300, undefined]);
});
