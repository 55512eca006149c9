// One child process that runs classes: one call at a time, or in Python a batch of brief ones in turn.

import { decode, encode, type Fields, messageOf } from '@orch/core';
import type { Loader } from '@orch/loader';
import type { Child, Exit, ProcessSpec, Spawner } from '@orch/process';
import { CallUsage } from './call-usage.js';
import { answer, passOn } from './conversation.js';
import { type Exchange, NOT_RUN, RECALL_AFTER_MS } from './exchange.js';
import type { Call, GuestMessage, ProcessCall, Reply, Started } from './protocol.js';
import { Turns } from './turns.js';

const LAST_WORDS_MS = 50;
const TRACED_EXIT_MS = 3000;

export class GuestProcess {
  alive = true;
  child!: Child;
  /** Set while it holds much memory: the function that left it so, and the timer that ends it. */
  bloated: { target: string; timer: NodeJS.Timeout } | undefined;
  private usage!: CallUsage;
  /** Until it says so, it may be any program at all. */
  private started = false;
  /** The call that it is on, or ran last, and those that wait behind that. */
  private exchanges: Exchange[] = [];
  private turns: Turns | undefined;
  /** Whether it may yet go on to another call of its batch. */
  private isInBatch = false;
  private hasSpoken = false;
  private settle: ((reply: Reply) => void) | undefined;

  constructor(
    readonly kind: string,
    private readonly spawner: Spawner,
    private readonly loader: Loader,
  ) {}

  async start(spec: ProcessSpec): Promise<this> {
    this.child = await this.spawner.spawn({ ...spec, hear: (line) => this.hear(line) });
    this.usage = new CallUsage(this.child);
    void this.child.exited
      .then((exit) => () => this.replyTo(exit, spec.argv[0]!))
      .catch((error: unknown) => (): Reply => ({ error: { message: messageOf(error) } }))
      .then((reply) => this.hearLastWords(reply));
    return this;
  }

  /** Resolves every exchange but the last that runs, which stays first in the list. Gives the reply to that one. */
  async run(exchanges: Exchange[]): Promise<Reply> {
    const { child } = this;
    const replied = new Promise<Reply>((resolve) => {
      this.settle = resolve;
    });
    if (exchanges.length > 1) this.turns ??= await Turns.open(this.spawner);
    if (exchanges.some(({ cancellation }) => cancellation.withdrawn)) {
      this.settle = undefined;
      return NOT_RUN;
    }
    const first = exchanges[0]!.call;
    let batch: ProcessCall['batch'];
    if (this.turns && exchanges.length > 1) {
      this.turns.offer(exchanges.length - 1);
      const calls = exchanges.slice(1).map(({ call }) => differences(call, first));
      batch = { calls, turns: this.turns.path, output: child.output.paths };
      // The guest ends the batch when it finds output in the pipes, so that all of it is one call's.
      child.output.hold(true);
      this.isInBatch = true;
    }
    [this.exchanges, this.hasSpoken] = [exchanges, false];
    child.output.sink = (stream, data) => this.speaker().output(stream, data);
    this.send({ ...first, batch } satisfies ProcessCall);
    const timer = exchanges[0]!.attempt.queued && setTimeout(() => this.recall(), RECALL_AFTER_MS);
    for (const { cancellation } of exchanges) {
      cancellation.isSent = true;
      cancellation.onCancel(() => this.recall());
    }
    const [reply, usage] = await this.usage.during(
      replied.finally(() => {
        clearTimeout(timer);
        this.turns?.takeBack();
        this.handBack(1);
        this.leaveBatch();
      }),
    );
    child.output.drain();
    this.settle = undefined;
    return { ...reply, usage, brief: reply.brief && !this.hasSpoken };
  }

  /** Its trace is whole only once it has exited. What the step has left running may keep it from that. */
  async endOrLinger(): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await new Promise<unknown>((resolve) => {
      timer = setTimeout(resolve, TRACED_EXIT_MS);
      this.child.exited.then(resolve, resolve);
    });
    clearTimeout(timer);
  }

  /** Resolves when it has nothing left to do. */
  async outlive(): Promise<Reply> {
    this.child.channel!.end();
    return this.replyTo(await this.child.exited, '');
  }

  warn(message: string): void {
    this.exchanges[0]?.attempt.warn(message);
  }

  release(): void {
    this.turns?.close();
    this.turns = undefined;
    this.child.release();
  }

  private send(message: unknown): void {
    this.child.channel!.send(encode(message));
  }

  /** Lets other processes have the calls that wait behind the one that is running. */
  private recall(): void {
    this.handBack(this.exchanges.length - (this.turns?.takeBack() ?? 0));
    // Otherwise the replies to those before it are on their way.
    if (this.exchanges.length > 1) return;
    const { attempt, cancellation } = this.exchanges[0]!;
    this.leaveBatch();
    attempt.queued?.begun();
    if (cancellation.cancelled) void this.child.end();
  }

  private handBack(from: number): void {
    for (const exchange of this.exchanges.splice(from)) end(exchange, NOT_RUN);
  }

  private leaveBatch(): void {
    if (this.isInBatch) this.child.output.hold(false);
    this.isInBatch = false;
  }

  /** The attempt to which output or a notice belongs. */
  private speaker(): Exchange['attempt'] {
    const { attempt } = this.exchanges[0]!;
    this.hasSpoken = true;
    if (this.settle) attempt.queued?.begun();
    return attempt;
  }

  private replyTo(exit: Exit, program: string): Reply {
    if (this.started)
      return { exitCode: exit.code, error: exit.code === 0 ? undefined : { message: this.child.describe(exit) } };
    const message = `${program} ${this.child.describe(exit)} before it had loaded the step`;
    return { exitCode: exit.code || undefined, error: { message } };
  }

  /** Its reply may still be on the way. A forked child may keep the channel from ever closing. */
  private async hearLastWords(otherwise: () => Reply): Promise<void> {
    this.alive = false;
    const timer = setTimeout(() => setImmediate(() => this.settle?.(otherwise())), LAST_WORDS_MS);
    await this.child.channel!.closed;
    clearTimeout(timer);
    this.settle?.(otherwise());
  }

  private hear(line: string): void {
    let message: GuestMessage | Started;
    try {
      message = decode(line) as GuestMessage | Started;
    } catch {
      // It was killed in the middle of a line.
      return;
    }
    if (message.type === 'started') this.started = true;
    else if (this.exchanges.length > 0) this.handle(message);
  }

  private handle(message: GuestMessage): void {
    switch (message.type) {
      case 'reply':
        if (message.last) this.alive = false;
        if (message.goesOnAfterMs === undefined) this.settle?.(message.reply);
        else this.goOn(message.reply, message.goesOnAfterMs);
        return;
      case 'read':
      case 'keys':
      case 'resolve':
        answer(this.speaker(), message, this.loader, (reply) => this.send(reply));
        return;
      case 'spawned':
      case 'pipes':
      case 'launcher':
        return;
      default:
        this.child.output.drain();
        passOn(this.speaker(), message);
    }
  }

  private goOn(reply: Reply, tookMs: number): void {
    reply.usage = this.usage.pass(tookMs);
    end(this.exchanges.shift()!, reply);
    if (!this.turns!.areOffered) this.recall();
  }
}

/** Most of a call is the same as its batch's first, and writing it costs as much as running it. */
function differences(call: Call, first: Call): Fields {
  const fields: Fields = {};
  for (const name in call) {
    const value = call[name as keyof Call];
    if (value !== first[name as keyof Call]) fields[name] = value ?? null;
  }
  return fields;
}

function end({ cancellation, resolve }: Exchange, reply: Reply): void {
  cancellation.onCancel(undefined);
  cancellation.isSent = reply !== NOT_RUN;
  resolve(reply);
}
