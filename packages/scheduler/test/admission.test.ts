// The contract of admission, for the coordinator's and for a worker's.

import { describe, expect, test } from 'vitest';
import { WorkerAdmission } from '../../cluster/src/worker/admission.js';
import { Admission, Resource } from '../src/admission.js';

const settled = () => new Promise(setImmediate);

function coordinator(jobs: number) {
  const cpu = new Resource('cpu', jobs, 'cpu');
  const admission = new Admission(
    (a, b) => a > b,
    () => queueMicrotask(() => admission.serve()),
  );
  return {
    take: (amount, priority) => admission.tryTake([[cpu, amount]], priority)?.release,
    wait(amount, priority, signal) {
      return new Promise((resolve) => {
        const request = admission.request([[cpu, amount]], priority, (hold) => resolve(hold.release()));
        signal.addEventListener('abort', () => request.withdraw());
      });
    },
  };
}

function worker(jobs: number) {
  const admission = new WorkerAdmission(jobs);
  return {
    take: (cpu, priority) => admission.take({ cpu, priority, run: undefined }),
    wait: (cpu, priority, signal) => admission.room({ cpu, priority, run: undefined }, signal),
  };
}

describe.for([coordinator, worker].map((make) => [make.name, make]))("the %s's admission", ([, make]) => {
  const { signal } = new AbortController();

  test('never gives out more than there is, and fractions add up', () => {
    const { take } = make(1);
    const holds = Array.from({ length: 10 }, () => take(0.1, 0));
    expect([holds.every(Boolean), take(0.1, 0)]).toEqual([true, undefined]);
    holds[0]();
    expect(take(0.1, 0)).toBeDefined();
  });

  test('a need above the capacity gets all of it', () => {
    const { take } = make(2);
    expect([Boolean(take(8, 0)), take(1, 0)]).toEqual([true, undefined]);
  });

  test('the most urgent comes first, whoever asked first', async () => {
    const { take, wait } = make(1);
    const [release, order] = [take(1, 0), []];
    const all = [1, 3, 2].map((priority) => wait(1, priority, signal).then(() => order.push(priority)));
    release();
    await Promise.all(all);
    expect(order).toEqual([3, 2, 1]);
  });

  test('one that waits keeps what is free from the less urgent, until it gives up', async () => {
    const { take, wait } = make(2);
    const waiting = new AbortController();
    take(1, 0);
    void wait(2, 5, waiting.signal);
    await settled();
    expect(take(1, 4)).toBeUndefined();
    waiting.abort();
    expect(take(1, 4)).toBeDefined();
  });
});

test("a worker's checkout holds the outputs of one run at a time", () => {
  const admission = new WorkerAdmission(8);
  const [a, b] = [{}, {}].map((run) => () => admission.take({ cpu: 1, priority: 0, run }));
  const holds = [a(), a()];
  holds[0]();
  expect(b()).toBeUndefined();
  holds[1]();
  expect([Boolean(b()), a()]).toEqual([true, undefined]);
});
