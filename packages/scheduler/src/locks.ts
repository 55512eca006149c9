// Locks, which reach beyond the run. Its own steps line up for one first, so that only one of them waits outside.

import { StepFailure } from '@orch/core';
import { type Hold, type Needs, Resource } from './admission.js';
import type { HeldLock, LockRequest } from './executor.js';
import type { FlowWaits } from './flow-waits.js';
import type { RunScope } from './run-scope.js';
import type { StepRun } from './step-run.js';

/** A step's place at the head of the run's line for a lock. */
interface Turn {
  needs: Needs;
  /** The step is no longer named as the holder. The next one has its turn once the lock is `free`. */
  release(free?: Promise<void>): void;
}

export class Locks {
  /** The run's own, to be released when all its processes have ended. */
  atEnd: HeldLock | undefined;
  private readonly turns = new Map<string, { resource: Resource; holder?: string; waiters: number }>();

  constructor(private readonly run: RunScope) {}

  /** Takes a lock until the step ends, unless it is cancelled first. Resolves to its turn. Throws StepFailure. */
  async takeFor(step: StepRun, name: string): Promise<Needs | undefined> {
    const turn = await this.turnOf(step, name);
    if (!turn) return undefined;
    const giveUp = new AbortController();
    const taking = this.take(name, step.name, step.locks, giveUp.signal, step.service !== undefined);
    await step.queue(
      `lock ${name}`,
      taking.catch(() => {}),
    );
    giveUp.abort();
    const lock = await taking.catch((error: unknown) => {
      turn.release();
      throw error;
    });
    step.locks = lock?.covered ?? step.locks;
    step.holdUntilEnd({ release: () => turn.release(lock?.release()) });
    return turn.needs;
  }

  /** Holds a file's lock while its pipeline runs, as the run itself or within `owner`. Throws StepFailure. */
  async holdAround(
    name: string,
    owner: StepRun | undefined,
    waits: FlowWaits,
    runPipeline: (covered: string) => Promise<void>,
  ): Promise<void> {
    const taking = this.take(name, owner?.name ?? '', owner?.locks, waits.signal);
    await waits.queue(taking.catch(() => {}));
    const lock = await taking;
    if (!lock) throw new StepFailure('cancelled');
    try {
      await runPipeline(lock.covered);
    } finally {
      // What the run's steps left running is ended first.
      if (owner) await lock.release();
      else this.atEnd = lock;
    }
  }

  /** `covered` are the locks of the run and the flows around the holder. Resolves to nothing if the wait is given up. */
  private take(
    name: string,
    holder: string,
    covered: string | undefined,
    signal: AbortSignal,
    isService = false,
  ): Promise<HeldLock | undefined> {
    const onWait = (other: string): void =>
      this.run.warn(`${holder || 'the run'} is waiting for the lock ${name}, which ${other} holds`);
    const request: LockRequest = { name, holder, covered, signal, onWait };
    const { executor, services } = this.run.settings;
    if (!services) return executor.lock(request);
    return isService
      ? services.lock(request, executor)
      : services.giveUpLock(request).then(() => executor.lock(request));
  }

  private turnOf(step: StepRun, name: string): Promise<Turn | undefined> {
    const id = `${name}\0${step.locks ?? ''}`;
    const turn = this.turns.get(id) ?? { resource: new Resource(`lock ${name}`, 1), waiters: 0 };
    this.turns.set(id, turn);
    // Only the first says so, as a fan-out may have thousands.
    if (turn.waiters++ === 1 && turn.holder) {
      const message = `${step.name} is waiting for the lock ${name}, which ${turn.holder} holds`;
      this.run.emit({ type: 'notice', level: 'info', message });
    }
    const needs: Needs = [[turn.resource, 1]];
    return new Promise((resolve, reject) => {
      const leave = (hold?: Hold): void => {
        this.run.deadlocks.forget(step);
        step.enter('checking');
        if (hold) turn.holder = step.name;
        else turn.waiters--;
        const release: Turn['release'] = (free = Promise.resolve()) => {
          turn.waiters--;
          turn.holder = undefined;
          void free.then(() => hold!.release());
        };
        resolve(hold && { release, needs });
      };
      const request = this.run.dispatcher.admission.request(needs, step, leave);
      step.transition({ name: 'queued', request, stop: () => leave() });
      this.run.deadlocks.watch(step, needs, (failure) => {
        reject(failure);
        leave();
      });
    });
  }
}
