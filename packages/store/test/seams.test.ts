// The contracts of the cache's back end and of reuse, for each implementation.

import { Overlay } from '@orch/core';
import { Hasher } from '@orch/files';
import { NO_LINEAGE } from '@orch/scheduler';
import { describe, expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';
import { FakeReuse } from '../../scheduler/test/fakes.js';
import { DiskCache } from '../src/cache/disk.js';
import { RunReuse, RunValues, StateFolder } from '../src/index.js';
import { backendContract } from './backend-contract.js';
import { MemoryCache } from './memory-cache.js';

const BACKENDS = {
  disk() {
    const { dir } = new Project();
    return () => new DiskCache(dir, 1e9);
  },
  memory() {
    const cache = new MemoryCache();
    return () => cache;
  },
};

for (const [name, open] of Object.entries(BACKENDS)) describe(`the ${name} back end`, () => backendContract(open));

/** Each gives a function that makes the reuse of one more run of a project. */
const REUSES = {
  ...Object.fromEntries(
    Object.entries(BACKENDS).map(([name, open]) => [
      `the store's reuse on the ${name} back end`,
      ({ dir }: Project, connect = open()) =>
        () =>
          new RunReuse({
            values: new RunValues({ originOf: () => undefined, convert: () => null }),
            file: `${dir}/orch.yaml`,
            root: dir,
            env: {},
            hasher: new Hasher(),
            state: new StateFolder(`${dir}/.orch`),
            cache: { folder: `${dir}/.orch`, open: async () => connect() },
            generation: 0,
            warn: expect.fail,
          }),
    ]),
  ),
  "the scheduler tests' reuse"(_: Project, entries = new Map()) {
    return () => new FakeReuse(entries);
  },
};

describe.for(Object.entries(REUSES))('%s', ([, open]) => {
  function project() {
    const files = new Project();
    const facts = (name: string, cache = true) => ({
      name,
      position: { name, follows: () => true },
      dependsOn: [],
      job: { kind: 'job', work: { kind: 'command', argv: ['true'], cwd: files.dir }, reuse: { cache } },
      context: new Overlay(),
      lineage: NO_LINEAGE,
    });
    const nextRun = open(files);
    async function ran(settlement) {
      const reuse = nextRun();
      const miss = await reuse.recheck(await reuse.check(facts('a')));
      expect(miss.hit).toBeUndefined();
      miss.printed.write('stderr', Buffer.from('said\n'));
      await reuse.record(miss, settlement);
      return nextRun();
    }
    return { facts, nextRun, ran };
  }

  test('a job with no files is checked at once, and missed', () => {
    const { facts, nextRun } = project();
    const checked = nextRun().check(facts('a', false));
    expect([checked instanceof Promise, checked.hit]).toEqual([false, undefined]);
  });

  test('a success is a hit the next time, for that step alone, and replays what it printed', async () => {
    const { facts, ran } = project();
    const reuse = await ran({ how: {}, done: { result: 7 } });
    const replayed = [];
    const { hit } = await reuse.restore(await reuse.check(facts('a')), (...line) => replayed.push(line.join(' ')));
    expect([hit.source, hit.done.result, replayed]).toEqual(['cache', 7, ['stderr said\n']]);
    expect((await reuse.check(facts('b'))).hit).toBeUndefined();
  });

  test.for([
    ['a failure', { how: { error: { message: 'no' } } }],
    ['a secret', { how: {}, done: { result: 'hush' }, isSecret: true }],
    ['a step that was found done', { how: 'donetest', done: {} }],
  ])('%s is not stored', async ([, settlement]) => {
    const { facts, ran } = project();
    expect((await (await ran(settlement)).check(facts('a'))).hit).toBeUndefined();
  });
});
