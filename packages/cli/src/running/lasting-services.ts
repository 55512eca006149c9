// Under --watch: services that outlast the run which started them. The next run takes one over if it has not changed.

import fs from 'node:fs';
import type { RunHost } from '@orch/api/wiring';
import type { Attempt, Executor, HeldLock, LockRequest, Outcome, Running, ServiceRunner } from '@orch/scheduler';
import { hasStaleReads } from '@orch/store/trace-log';

interface Started {
  /** If it is traced: its log, held open, as the run that made the file removes it. */
  log: number | undefined;
  identity: string;
  /** The names of the services that it depends on. */
  needs: readonly string[];
  running: Running;
  isReady: boolean;
  /** The latest to have had it. What it prints goes there, after that run's end too. */
  attempt: Attempt;
  /** Absent between runs. */
  resolve: ((outcome: Outcome) => void) | undefined;
  /** Its own, so that it gets its code as that is when it starts. */
  host: RunHost;
  closed: Promise<void>;
  isStopping: boolean;
}

interface KeptLock {
  /** The lock's name, with the locks that cover its holder. */
  id: string;
  lock: HeldLock;
  /** The run has not let go of it. */
  isInUse: boolean;
}

const lockId = ({ name, covered }: LockRequest): string => `${name}\0${covered ?? ''}`;

export class LastingServices implements ServiceRunner {
  private readonly started = new Map<string, Started>();
  /** By the name of the service. */
  private readonly locks = new Map<string, KeptLock>();

  constructor(
    private readonly openHost: () => RunHost,
    private readonly say: (message: string) => void,
  ) {}

  start(attempt: Attempt): Running {
    let mine: Started | undefined;
    let isCancelled = false;
    const outcome = new Promise<Outcome>((resolve) => {
      const known = this.started.get(attempt.name);
      const isSame = known?.identity === attempt.service!.identity && known.isReady && !known.isStopping;
      void (isSame && handOverLog(known, attempt) ? Promise.resolve() : this.stop(attempt.name)).then(() => {
        if (isCancelled) return resolve({});
        mine = this.started.get(attempt.name) ?? this.launch(attempt);
        Object.assign(mine, { attempt, resolve });
        if (mine.isReady) attempt.service!.onReady();
      });
    });
    const cancel = (): void => {
      isCancelled = true;
      if (mine) void this.stop(attempt.name);
    };
    const leave = (): void => {
      if (mine?.isReady) {
        mine.resolve?.({});
        mine.resolve = undefined;
      } else cancel();
    };
    return { outcome, cancel, leave };
  }

  async lock(request: LockRequest, executor: Executor): Promise<HeldLock | undefined> {
    const { holder } = request;
    await this.giveUpLock(request);
    if (this.locks.has(holder) && this.locks.get(holder)!.id !== lockId(request)) await this.stop(holder);
    // It outlasts the executor that took it.
    const lock = this.locks.get(holder)?.lock ?? (await executor.lock(request));
    if (!lock) return undefined;
    const kept = { id: lockId(request), lock, isInUse: true };
    this.locks.set(holder, kept);
    const release = (): Promise<void> => {
      kept.isInUse = false;
      return this.releaseLockOf(holder);
    };
    return { covered: lock.covered, release };
  }

  async giveUpLock(request: LockRequest): Promise<void> {
    for (const [name, { id, isInUse }] of this.locks) {
      if (name === request.holder || id !== lockId(request) || isInUse) continue;
      this.say(`Stopping ${name}, as ${request.holder || 'the run'} needs its lock ${request.name}.`);
      await this.stop(name);
    }
  }

  /** Stops all but these steps, and their instances. Resolves to whether there were others. */
  async retain(names: ReadonlySet<string>): Promise<boolean> {
    const isWanted = (name: string): boolean => names.has(name) || names.has(name.replace(/\[.*/s, ''));
    const others = [...this.started.keys()].filter((name) => !isWanted(name));
    await Promise.all(others.map((name) => this.stop(name)));
    return others.length > 0;
  }

  /** What is being stopped gets no more time. */
  hurry(): void {
    for (const { host } of this.started.values()) host.hurry();
  }

  /** Unless the run or the service still has it. */
  private async releaseLockOf(name: string): Promise<void> {
    const kept = this.locks.get(name);
    if (!kept || kept.isInUse || this.started.has(name)) return;
    this.locks.delete(name);
    await kept.lock.release();
  }

  /** Those that depend on it go first. */
  private async stop(name: string): Promise<void> {
    const service = this.started.get(name);
    if (!service) return;
    service.isStopping = true;
    const dependents = [...this.started].filter(([, other]) => other.needs.includes(name) && !other.resolve);
    await Promise.all(dependents.map(([other]) => this.stop(other)));
    service.running.cancel();
    await service.closed;
  }

  private launch(attempt: Attempt): Started {
    const { name } = attempt;
    const { identity, needs } = attempt.service!;
    const host = this.openHost();
    const onReady = (): void => {
      service.isReady = true;
      service.attempt.service!.onReady();
    };
    const running = host.executor.start({
      ...attempt,
      service: { ...attempt.service!, onReady },
      output: (stream, data) => service.attempt.output(stream, data),
      log: (...record) => service.attempt.log(...record),
      warn: (message) => service.attempt.warn(message),
    });
    const closed = running.outcome.then(async (outcome) => {
      const hasDied = !service.isStopping;
      service.isStopping = true;
      await host.close();
      this.started.delete(name);
      await this.releaseLockOf(name);
      if (service.log !== undefined) fs.closeSync(service.log);
      if (service.resolve) service.resolve(outcome);
      else if (hasDied)
        this.say(
          `The service ${name} ${outcome.error ? `has failed: ${outcome.error.message}` : 'has exited'}. The next change starts it again.`,
        );
    });
    const service: Started = {
      log: attempt.trace && fs.openSync(attempt.trace.log, 'r'),
      identity,
      needs,
      running,
      isReady: false,
      attempt,
      resolve: undefined,
      host,
      closed,
      isStopping: false,
    };
    this.started.set(name, service);
    return service;
  }
}

/** Makes the service's log that of the new attempt. False if it has to start anew, as a file that it read has changed. */
function handOverLog({ log }: Started, { trace }: Attempt): boolean {
  if (!trace) return true;
  const held = `/proc/self/fd/${log}`;
  if (log === undefined || hasStaleReads({ ...trace, log: held })) return false;
  fs.rmSync(trace.log);
  fs.symlinkSync(held, trace.log);
  return true;
}
