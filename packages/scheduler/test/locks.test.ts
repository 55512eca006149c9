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
