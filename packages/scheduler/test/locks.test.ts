import { expect, test } from 'vitest';
import { flow, job, pipelineOf, run } from './fakes.js';

const nested = (name, pipeline, options) =>
  flow(name, (handle) => handle.runPipeline(pipeline, { values: new Map() }), options);

test("the wait for a nested file's lock counts against no timeout, and its work does", async () => {
  const ended = async (ms: number) => {
    const locked = { ...pipelineOf([job('w', { ms })]), lock: () => 'L' };
    const middle = pipelineOf([nested('inner', locked, { timeoutMs: 50 })]);
    const outer = nested('outer', middle, { timeoutMs: 60, dependsOn: ['first'] });
    const { status, time } = await run([job('holder', { ms: 500, lock: 'L' }), job('first'), outer]);
    return [status, time];
  };
  expect(await ended(40)).toEqual(['succeeded', 542]);
  expect(await ended(90)).toEqual(['failed', 552]);
});

test('a step is said to wait only for a holder that has not ended', async () => {
  const noticesAfter = async (other: string) => {
    const plan = [job('a', { ms: 50, lock: 'L' }), job('first'), job('b', { lock: 'L', dependsOn: [other] })];
    return (await run(plan)).notices;
  };
  expect(await noticesAfter('first')).toEqual(['info: b is waiting for the lock L, which a holds']);
  expect(await noticesAfter('a')).toEqual([]);
});
