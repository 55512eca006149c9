// Runs work on this machine. Each way of running it is loaded only when a step needs it.

import {
  type HelperListener,
  type HelperProcess,
  type HelperSpec,
  InvalidInput,
  isPython,
  type LogLevel,
  type ModuleWork,
  messageOf,
  StepFailure,
  type StoredValues,
  type Work,
  withoutOthers,
} from '@orch/core';
import { explainShortage } from '@orch/files';
import type { Loader } from '@orch/loader';
import type { Spawner } from '@orch/process';
import type { Attempt, Executor, HeldLock, LockRequest, Outcome, Running } from '@orch/scheduler';
import { Cancellation } from './cancellation.js';
import type { Commands } from './commands.js';
import { CPUS_VARIABLE, hasUsualCpus, wholeCpus } from './cpus.js';
import { Batches, Exchange } from './exchange.js';
import type { GuestProcesses } from './guest-processes.js';
import { ModuleNotes } from './modules.js';
import { withOpenedValues } from './opened.js';
import type { Call, Reply } from './protocol.js';
import type { Threads } from './threads.js';

export interface LocalOptions {
  jobs: number;
  env: NodeJS.ProcessEnv;
  loader: Loader;
  logLevel: LogLevel;
  values: StoredValues;
}

/** Variables that the system or Node reads once for the whole process, so that a thread would ignore them. */
const PROCESS_WIDE =
  /^(TZ|HOME|LANG|LC_\w+|NODE_(OPTIONS|PATH|EXTRA_CA_CERTS|DEBUG|ICU_DATA)|UV_\w+|(DY)?LD_\w+|(OPEN)?SSL_\w+)$/;

/** Something made on first use. */
class Lazy<T> {
  ready: T | undefined;
  started: Promise<T> | undefined;

  constructor(private readonly make: () => Promise<T>) {}

  get(): Promise<T> {
    this.started ??= this.make().then((made) => {
      this.ready = made;
      return made;
    });
    return this.started;
  }
}

export class LocalExecutor implements Executor {
  private readonly notes = new ModuleNotes((file) => this.options.loader.latest.get(file));
  private readonly batches = new Batches();
  private closing: Promise<void> | undefined;
  private calls = 0;
  private readonly spawner: Lazy<Spawner> = new Lazy(
    async () => new (await import('@orch/process')).Spawner(this.options.env),
  );
  private readonly commands: Lazy<Commands> = new Lazy(
    async () => new (await import('./commands.js')).Commands(await this.spawner.get()),
  );
  private readonly guests: Lazy<GuestProcesses> = new Lazy(
    async () =>
      new (await import('./guest-processes.js')).GuestProcesses(
        await this.spawner.get(),
        this.options.loader,
        this.options.jobs,
      ),
  );
  private readonly threads: Lazy<Threads> = new Lazy(async () => {
    const { env, loader } = this.options;
    return new (await import('./threads.js')).Threads(env, loader, () => this.spawner.get());
  });

  constructor(private readonly options: LocalOptions) {}

  /** Starts a thread ahead of the first step that will need one. */
  async warm(): Promise<void> {
    await this.threads.get();
  }

  start(given: Attempt): Running {
    const { work, locks, service } = given;
    const attempt = locks ? { ...given, work: { ...work, env: { ...work.env, ORCH_LOCKS: locks } } } : given;
    if (!service) return this.startWork(attempt);
    const starting = import('./service.js').then(({ startService }) =>
      startService(attempt, (each) => this.startWork(each)),
    );
    return {
      outcome: starting.then(({ outcome }) => outcome),
      cancel: () => void starting.then(({ cancel }) => cancel()),
    };
  }

  async lock(request: LockRequest): Promise<HeldLock | undefined> {
    return (await import('./locks.js')).takeLock(await this.spawner.get(), request);
  }

  async whyNoLauncher(): Promise<string | undefined> {
    return (await this.spawner.get()).whyNoLauncher();
  }

  private startWork(given: Attempt): Running {
    const cancellation = new Cancellation();
    const work = withoutOthers(given.work, this.options.env);
    const attempt = work === given.work ? given : { ...given, work };
    if (work.kind !== 'module') {
      const running = this.commands.get().then((commands) => commands.run(work, attempt, cancellation));
      return { outcome: running.catch(failureOf), cancel: () => cancellation.cancel() };
    }
    const outcome = this.callModule(work, attempt, cancellation).catch(failureOf);
    const cancel = (): void =>
      attempt.queued || this.isBrief(work) ? void cancellation.cancelUnlessDone(outcome) : cancellation.cancel();
    return { outcome, cancel, withdraw: () => cancellation.withdraw() };
  }

  isBrief(work: Work): boolean {
    if (work.kind !== 'module' || !this.notes.of(work).isBrief) return false;
    return isPython(work.file) ? !work.isolated : !this.needsProcess(work);
  }

  usesThread(work: Work): boolean {
    return work.kind === 'module' && !isPython(work.file) && !this.needsProcess(work);
  }

  async startHelper(start: HelperSpec, listener: HelperListener): Promise<HelperProcess> {
    return (await import('./helper-process.js')).startHelper(await this.spawner.get(), start, listener);
  }

  /** The name and major version of what would run a class. */
  async runtimeOf(work: ModuleWork): Promise<string> {
    return isPython(work.file)
      ? (await this.guests.get()).pythonVersion(work)
      : `Node ${process.versions.node.split('.')[0]}`;
  }

  /** Makes every SIGTERM, sent or yet to be sent, a SIGKILL at once. */
  hurry(): void {
    this.spawner.ready?.sessions.hurry();
    this.guests.ready?.hurry();
  }

  /** Ends every thread, and every process that steps left running. */
  stop(): Promise<void> {
    this.closing ??= this.closeAll();
    return this.closing;
  }

  /** Also waits for the threads to have gone, which takes long enough to write a run's end meanwhile. */
  async close(): Promise<void> {
    await this.stop();
    await (await this.threads.started)?.destroyed;
  }

  private async closeAll(): Promise<void> {
    await (await this.guests.started)?.close();
    // Children first: their output may need their thread to be read, and only their thread can collect them.
    await (await this.spawner.started)?.stop();
    await (await this.threads.started)?.close();
    await (await this.spawner.started)?.close();
  }

  private async callModule(given: ModuleWork, asked: Attempt, cancellation: Cancellation): Promise<Outcome> {
    const { values } = this.options;
    const inPython = isPython(given.file);
    const opened = values.any && !inPython ? withOpenedValues(asked, values) : asked;
    const attempt = opened.trace ? { ...opened, work: { ...opened.work, isolated: true } } : opened;
    const work = attempt.work as ModuleWork;
    const compiling = this.options.loader.under(work.env).code(work.file, attempt.readyAt);
    const code = compiling instanceof Promise ? await compiling : compiling;
    const history = this.notes.of(work);
    const lazyPlace = inPython || this.needsProcess(work) ? this.guests : this.threads;
    let reply: Reply = { stale: true };
    while (reply.stale && !cancellation.cancelled && !cancellation.withdrawn) {
      const call: Call = {
        id: ++this.calls,
        entry: code.entry,
        revision: code.revision,
        source: work.file,
        export: work.export,
        method: work.method,
        needsResult: work.needsResult,
        needsTruth: work.needsTruth,
        name: attempt.name,
        args: attempt.args,
        attempt: attempt.number,
        dir: work.dir,
        env:
          inPython || !hasUsualCpus(attempt) ? { ...work.env, [CPUS_VARIABLE]: String(wholeCpus(attempt)) } : work.env,
        hints: this.notes.hintsFor(history, attempt.context),
        logLevel: this.options.logLevel,
        values: inPython ? values.folder : undefined,
      };
      const place = lazyPlace.ready ?? (await lazyPlace.get());
      reply = await new Promise((resolve) =>
        this.batches.add(place, new Exchange(call, attempt, cancellation, resolve)),
      );
      if (reply.stale && attempt.queued) break;
    }
    if (reply.stale && attempt.queued) return { handedBack: true };
    // Those that the import statements name are in the step's key already.
    if (inPython && reply.reads?.modules)
      reply.reads.modules = reply.reads.modules.filter((file) => !(file in code.watched));
    history.noteTime(reply.brief === true);
    if (reply.loaded) this.notes.noteLoad(code, reply.loaded);
    this.notes.noteReads(history, reply.reads, attempt.context);
    const { error, exitCode, result, native, printed, changes, usage } = reply;
    // A process that exits on its own tells nothing of what it read.
    const reads = reply.reads && this.notes.withLoadReads(code, reply.reads);
    if (reads?.env) reads.env = reads.env.filter((name) => name !== CPUS_VARIABLE);
    const undisturbed = !reply.stale && !cancellation.cancelled;
    return { error, exitCode, result, native, printed, changes, reads, usage, undisturbed };
  }

  private needsProcess({ isolated, cwd, env }: ModuleWork): boolean {
    if (isolated || cwd !== undefined) return true;
    for (const name in env) if (PROCESS_WIDE.test(name) && env[name] !== this.options.env[name]) return true;
    return false;
  }
}

function failureOf(thrown: unknown): Outcome {
  const message =
    thrown instanceof InvalidInput
      ? thrown.message.replace(/^error: /, '')
      : (explainShortage(thrown) ?? messageOf(thrown));
  return { error: { message }, exitCode: thrown instanceof StepFailure ? thrown.details.exitCode : undefined };
}
