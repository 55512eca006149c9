// Counts cpu and named resources. Whoever has to wait keeps a claim, so that small steps cannot starve a large one.

import { StepFailure } from '@orch/core';
import type { RemoteExecutor } from './executor.js';
import { Heap } from './heap.js';

export type Needs = readonly (readonly [name: string, amount: number])[];

export interface Hold {
  /** Workers have lanes of their own. */
  lane: number | undefined;
  cpu: number;
  release(): void;
}

interface Waiter {
  priority: number;
  turn: number;
  needs: Needs;
  grant: ((hold: Hold | undefined) => void) | undefined;
}

const CPU = 'cpu';
const ONE_CPU: Needs = [[CPU, 1]];
/** Fractions do not add up exactly. */
const SLACK = 1e-9;
/** With workers, which cpu a step needs is known only once it has begun. This many may begin and then wait. */
const MAX_WAITING = 10_000;
const byTurn = (a: Waiter, b: Waiter): boolean => a.turn < b.turn;
const byPriority = (a: Waiter, b: Waiter): boolean =>
  a.priority === b.priority ? byTurn(a, b) : a.priority > b.priority;

export class Resources {
  private readonly capacity = new Map<string, number>();
  private readonly free = new Map<string, number>();
  /** Free amounts less the waiters' claims. */
  private unclaimed = this.free;
  /** Waiters with the same needs share a queue, so that only the head of each has to be looked at. */
  private readonly queues = new Map<string, Heap<Waiter>>();
  private readonly freeLanes = new Heap<number>((a, b) => a < b);
  /** The cpu of workers is counted apart for each label. These are the labels, by the name of their resource. */
  private readonly pools = new Map<string, string | undefined>();
  private waiting = 0;
  private lanes = 0;
  private turns = 0;

  constructor(
    jobs: number,
    private readonly onRelease: () => void,
    private readonly remote?: RemoteExecutor,
  ) {
    this.declare({ [CPU]: jobs });
    remote?.onCapacity(() => this.resizePools(remote));
  }

  /** The first declaration of a name holds for the whole run. */
  declare(capacities: Readonly<Record<string, number>>): void {
    for (const [name, capacity] of Object.entries(capacities)) {
      if (this.capacity.has(name)) continue;
      this.capacity.set(name, capacity);
      this.free.set(name, capacity);
      this.unclaimed.set(name, capacity);
    }
  }

  /** Whether another step may begin. */
  get hasRoom(): boolean {
    return this.remote ? this.waiting < MAX_WAITING : this.unclaimed.get(CPU)! > SLACK;
  }

  needsOf(amounts: Readonly<Record<string, number>> | undefined): Needs {
    if (!amounts) return ONE_CPU;
    return Object.entries({ [CPU]: 1, ...amounts }).map(([name, amount]) => {
      const capacity = this.capacity.get(name) ?? 0;
      if (name === CPU || amount <= capacity) return [name, Math.min(amount, capacity)];
      throw new StepFailure(`it needs ${amount} of the resource "${name}", and the run has ${capacity}`);
    });
  }

  /** The same needs, with the cpu of the workers that have a label, or of all, in place of this machine's. */
  remoteNeedsOf(amounts: Readonly<Record<string, number>> | undefined, label: string | undefined): Needs {
    const pool = `${CPU}\0${label ?? ''}`;
    if (!this.pools.has(pool)) this.declare({ [pool]: this.remote!.capacity(label) });
    this.pools.set(pool, label);
    return this.needsOf(amounts).map((need) => (need[0] === CPU ? [pool, amounts?.[CPU] ?? 1] : need));
  }

  tryHold(needs: Needs): Hold | undefined {
    return this.fits(needs, this.unclaimed) ? this.take(needs) : undefined;
  }

  /** Returns a function that gives up waiting, which grants undefined. */
  wait(needs: Needs, priority: number, grant: (hold: Hold | undefined) => void): () => void {
    const waiter: Waiter = { priority, turn: this.turns++, needs, grant };
    const kind = String(needs);
    const queue = this.queues.get(kind) ?? new Heap(this.remote ? byPriority : byTurn);
    this.queues.set(kind, queue);
    queue.push(waiter);
    this.waiting++;
    if (queue.size === 1) this.serve();
    return () => {
      waiter.grant?.(undefined);
      waiter.grant = undefined;
      this.onRelease();
    };
  }

  /** Grants what can be granted, longest waiter first. */
  serve(): void {
    this.unclaimed = this.queues.size > 0 ? new Map(this.free) : this.free;
    if (this.queues.size === 0) return;
    const heads = new Heap<[string, Heap<Waiter>]>(([, a], [, b]) => byTurn(a.peek()!, b.peek()!));
    for (const entry of this.queues) heads.push(entry);
    for (let head = heads.pop(); head; head = heads.pop()) {
      const [kind, queue] = head;
      const waiter = queue.peek()!;
      if (waiter.grant && !this.fits(waiter.needs, this.unclaimed)) {
        // Cores are not kept idle for a step that is waiting for something else.
        const named = waiter.needs.filter(([name]) => !this.isCpu(name));
        add(this.unclaimed, this.fits(named, this.unclaimed) ? waiter.needs : named, -1);
        continue;
      }
      waiter.grant?.(this.take(waiter.needs));
      waiter.grant = undefined;
      queue.pop();
      this.waiting--;
      if (queue.size > 0) heads.push(head);
      else this.queues.delete(kind);
    }
  }

  private take(needs: Needs): Hold {
    add(this.free, needs, -1);
    if (this.unclaimed !== this.free) add(this.unclaimed, needs, -1);
    const [kind, cpu] = needs.find(([name]) => this.isCpu(name))!;
    const lane = kind === CPU ? (this.freeLanes.pop() ?? this.lanes++) : undefined;
    const release = (): void => {
      add(this.free, needs, 1);
      if (lane !== undefined) this.freeLanes.push(lane);
      this.onRelease();
    };
    return { lane, cpu, release };
  }

  private isCpu(name: string): boolean {
    return name === CPU || this.pools.has(name);
  }

  /** A pool may be smaller than what a step needs, which then gets all of it. */
  private fits(needs: Needs, amounts: Map<string, number>): boolean {
    return needs.every(
      ([name, amount]) => amount === 0 || Math.min(amount, this.capacity.get(name)!) <= amounts.get(name)! + SLACK,
    );
  }

  private resizePools(remote: RemoteExecutor): void {
    for (const [pool, label] of this.pools) {
      const capacity = remote.capacity(label);
      const growth: Needs = [[pool, capacity - this.capacity.get(pool)!]];
      this.capacity.set(pool, capacity);
      add(this.free, growth, 1);
      if (this.unclaimed !== this.free) add(this.unclaimed, growth, 1);
    }
    this.onRelease();
  }
}

function add(amounts: Map<string, number>, needs: Needs, sign: number): void {
  for (const [name, amount] of needs) amounts.set(name, amounts.get(name)! + sign * amount);
}
