// Runs classes on the piscina pool. Piscina starts, picks and replaces threads. Each thread also has a port of its
// own, for output and questions while its task is still running.

import { EventEmitter } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { messageOf } from '@orch/core';
import { errorCode } from '@orch/files';
import type { Loader } from '@orch/loader';
import type { Spawner } from '@orch/process';
import { answer, passOn, sendWhenReady } from './conversation.js';
import { type Exchange, NOT_RUN, RECALL_AFTER_MS } from './exchange.js';
import type { Hello } from './guest/thread.js';
import { type Pool, takePool } from './pool.js';
import {
  ABORT_GRACE_MS,
  type Answer,
  Cell,
  FINISH_FILES,
  type GuestMessage,
  type Reply,
  weightOf,
} from './protocol.js';
import { ThreadTask } from './thread-task.js';

/** How many ended calls can still be told from the others when something that they left behind speaks. */
const RECENT_CALLS = 1024;
const GROW_AFTER_MS = 40;
const FINISH_FILES_MS = 2000;

interface Thread extends Hello {
  received: number;
  gone?: boolean;
}

export class Threads {
  destroyed: Promise<void> | undefined;
  private readonly pool: Pool['piscina'];
  private readonly threads = new Map<number, Thread>();
  private readonly running = new Map<number, Exchange>();
  private readonly recent: (Exchange | undefined)[] = [];
  private tasks = 0;
  private latest: Exchange | undefined;
  /** Calls that wait for the first thread, until the pool is allowed to grow. */
  private waiting: (() => void)[] | undefined = [];
  private growth: NodeJS.Timeout | undefined;

  constructor(
    env: NodeJS.ProcessEnv,
    private readonly loader: Loader,
    private readonly getSpawner: () => Promise<Spawner>,
  ) {
    const { piscina, onThread } = takePool(env);
    this.pool = piscina;
    onThread((hello) => this.greet(hello));
  }

  /** Nothing more is heard from a thread after this. `destroyed` tells when they have gone. */
  async close(): Promise<void> {
    clearTimeout(this.growth);
    await Promise.all([...this.threads.values()].map(finishFiles));
    for (const thread of this.threads.values()) {
      this.drain(thread);
      thread.port.close();
    }
    // A thread that is blocked in a system call cannot be waited for.
    this.destroyed = Promise.race([this.pool.destroy(), delay(ABORT_GRACE_MS, undefined, { ref: false })]);
  }

  async send(exchanges: Exchange[]): Promise<void> {
    const task = new ThreadTask(exchanges);
    while (this.waiting && this.tasks > 0) await this.turn(this.waiting);
    if (exchanges.some(({ cancellation }) => cancellation.cancelled || cancellation.withdrawn)) {
      for (const { resolve } of exchanges) resolve(NOT_RUN);
      return;
    }
    // The scheduler sets the limit, and with fractions of a cpu that may be more than the number of jobs.
    const { options } = this.pool;
    options.maxThreads = Math.max(options.maxThreads, ++this.tasks);
    const signal = new EventEmitter();
    const sent = this.pool.run(task.pack(), { signal });
    for (const exchange of exchanges) {
      this.running.set(exchange.call.id, exchange);
      const { cancellation } = exchange;
      cancellation.isSent = true;
      cancellation.onCancel(() => {
        this.recall(task);
        if (cancellation.cancelled && !exchange.ended) exchange.stopping ??= this.stop(exchange, sent, signal);
      });
    }
    this.latest = exchanges[0];
    const timer = exchanges[0]!.attempt.queued && setTimeout(() => this.recall(task), RECALL_AFTER_MS);

    let reply: Reply;
    try {
      const answered = await sent;
      while (!this.threads.has(answered.threadId)) await new Promise((resolve) => this.pool.once('message', resolve));
      this.drain(this.threads.get(answered.threadId)!);
      reply = answered.reply;
    } catch (error) {
      this.drainAll();
      reply = task.current?.lastReply ?? { error: { message: describeDeath(error) } };
    }
    clearTimeout(timer);
    this.tasks--;
    for (const wake of this.waiting?.splice(0) ?? []) wake();
    for (const exchange of task.recall()) void this.end(exchange, NOT_RUN);
    // A thread that has retired gave its reply long before it ended.
    if (task.current) void this.end(task.current, reply);
  }

  /** Lets other threads have the calls that wait behind the one that is running. */
  private recall(task: ThreadTask): void {
    if (!task.exchanges[0]!.attempt.queued) return;
    for (const exchange of task.recall()) void this.end(exchange, NOT_RUN);
    this.drainAll();
    task.current?.attempt.queued?.begun();
  }

  private async end(exchange: Exchange, reply: Reply): Promise<void> {
    const { id } = exchange.call;
    exchange.cancellation.onCancel(undefined);
    exchange.cancellation.isSent = reply !== NOT_RUN;
    exchange.ended = true;
    if (exchange.stopping) await exchange.stopping;
    if (exchange.children) await this.settleChildren(exchange, reply.error === undefined && !exchange.stopping);
    exchange.pipes?.finish();
    this.running.delete(id);
    this.recent[id % RECENT_CALLS] = exchange;
    exchange.resolve(reply);
  }

  private turn(waiting: (() => void)[]): Promise<void> {
    this.growLater();
    return new Promise((resolve) => waiting.push(resolve));
  }

  /** A few short steps are over before a second thread could start, and starting one would only slow the first. */
  private growLater(): void {
    this.growth ??= setTimeout(() => {
      const { waiting = [] } = this;
      this.growth = undefined;
      if (waiting.length === 0) return;
      this.waiting = undefined;
      for (const wake of waiting) wake();
    }, GROW_AFTER_MS);
  }

  private greet(hello: Hello): void {
    const thread: Thread = { ...hello, received: 0 };
    this.threads.set(thread.threadId, thread);
    thread.port.on('message', (message: GuestMessage) => this.hear(thread, message)).unref();
    thread.port.on('close', () => {
      thread.gone = true;
    });
  }

  private threadRunning(id: number): Thread | undefined {
    return [...this.threads.values()].findLast(({ cells }) => Atomics.load(cells, Cell.attempt) === id);
  }

  /** Hears all that the thread has said so far, but does not keep up with one that goes on talking. */
  private drain(thread: Thread): void {
    for (let left = (Atomics.load(thread.cells, Cell.posted) - thread.received) | 0; left > 0; left--) {
      const next = receiveMessageOnPort(thread.port);
      if (next) this.hear(thread, next.message as GuestMessage);
    }
  }

  private drainAll(): void {
    for (const thread of this.threads.values()) this.drain(thread);
  }

  private hear(thread: Thread, message: GuestMessage): void {
    thread.received = (thread.received + 1) | 0;
    const recent = this.recent[message.id % RECENT_CALLS];
    const exchange = this.running.get(message.id) ?? (recent?.call.id === message.id ? recent : this.latest);
    const pause = exchange && this.handle(thread, exchange, message);
    if (pause instanceof Promise) void pause.then(() => acknowledge(thread, message));
    else acknowledge(thread, message);
  }

  private handle({ answers, cells }: Thread, exchange: Exchange, message: GuestMessage): unknown {
    switch (message.type) {
      case 'reply':
        if (message.last) exchange.lastReply = message.reply;
        else void this.end(exchange, message.reply);
        return;
      case 'spawned':
        exchange.children = [...(exchange.children ?? []).filter(({ pid }) => pid !== message.pid), message];
        if (exchange.ended && !exchange.stopping) void this.settleChildren(exchange, true);
        return;
      case 'pipes':
        exchange.attempt.queued?.begun();
        sendWhenReady(this.openPipes(exchange), (reply) => send(answers, cells, reply));
        return;
      case 'launcher':
        sendWhenReady(
          this.getSpawner().then((spawner) => spawner.launcherProgram()),
          (reply) => send(answers, cells, reply),
        );
        return;
      case 'read':
      case 'keys':
      case 'resolve':
        answer(exchange.attempt, message, this.loader, (reply) => send(answers, cells, reply));
        return;
      default:
        exchange.attempt.queued?.begun();
        return passOn(exchange.attempt, message);
    }
  }

  private async openPipes(exchange: Exchange): Promise<readonly [string, string]> {
    exchange.pipes = await (await this.getSpawner()).openOutput(exchange.attempt.output);
    exchange.pipes.listen();
    return exchange.pipes.paths;
  }

  private async settleChildren(exchange: Exchange, succeeded: boolean): Promise<void> {
    const pids = exchange.children?.splice(0).flatMap(({ pid, detached }) => (detached ? [] : [pid])) ?? [];
    const { sessions } = await this.getSpawner();
    if (succeeded) for (const pid of pids) sessions.keep(pid);
    else await sessions.end(pids);
  }

  /** Aborts the step's signal, ends its processes and then its thread. */
  private async stop(exchange: Exchange, task: Promise<unknown>, signal: EventEmitter): Promise<void> {
    const { id } = exchange.call;
    for (const { port } of this.threads.values()) port.postMessage(id);
    const [{ sessions }, { childrenOfThread }] = await Promise.all([this.getSpawner(), import('@orch/process')]);
    const signalled = new Set<number>();
    const endChildren = (): Promise<void> => {
      const thread = this.threadRunning(id);
      if (thread) this.drain(thread);
      const told = exchange.children?.map(({ pid }) => pid) ?? [];
      const blockedOn =
        thread && Atomics.load(thread.cells, Cell.blocked) ? childrenOfThread(thread.systemId).slice(-1) : [];
      const fresh = [...told, ...blockedOn].filter((pid) => !signalled.has(pid) && !sessions.isKept(pid));
      for (const pid of fresh) signalled.add(pid);
      return sessions.end(fresh);
    };
    const first = endChildren();
    const grace = new AbortController();
    await Promise.race([task, delay(ABORT_GRACE_MS, undefined, grace)]).catch(() => {});
    grace.abort();
    signal.emit('abort');
    await Promise.all([first, endChildren()]);
    await endChildren();
  }
}

/** A process would not exit in the middle of writing a file that its code did not wait for. */
async function finishFiles(thread: Thread): Promise<void> {
  const mayBeWriting = (): boolean => !thread.gone && Atomics.load(thread.cells, Cell.usedFiles) === 1;
  if (!mayBeWriting()) return;
  thread.port.postMessage(FINISH_FILES);
  // Nearly always it has nothing to finish, and says so sooner than a timer could fire.
  Atomics.wait(thread.cells, Cell.usedFiles, 1, 1);
  const deadline = performance.now() + FINISH_FILES_MS;
  while (mayBeWriting() && performance.now() < deadline) await delay(1);
}

function acknowledge({ cells }: Thread, message: GuestMessage): void {
  Atomics.sub(cells, Cell.unreadBytes, weightOf(message));
  Atomics.notify(cells, Cell.unreadBytes);
}

function send(port: MessagePort, cells: Int32Array, reply: Answer): void {
  port.postMessage(reply);
  Atomics.store(cells, Cell.answered, 1);
  Atomics.notify(cells, Cell.answered);
}

function describeDeath(error: unknown): string {
  if (errorCode(error) !== 'ERR_WORKER_OUT_OF_MEMORY') return `its thread ended: ${messageOf(error)}`;
  return 'it ran out of memory. NODE_OPTIONS=--max-old-space-size=MB raises the limit.';
}
