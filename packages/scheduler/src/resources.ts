// Counts cpu and named resources. Whoever has to wait keeps a claim, so that small steps cannot starve a large one.

import { StepFailure } from '@orch/core';
import { Heap } from './heap.js';

export type Needs = readonly (readonly [name: string, amount: number])[];

export interface Hold {
  lane: number;
  cpu: number;
  release(): void;
}

interface Waiter {
  turn: number;
  needs: Needs;
  grant: ((hold: Hold | undefined) => void) | undefined;
}

const CPU = 'cpu';
const ONE_CPU: Needs = [[CPU, 1]];
/** Fractions do not add up exactly. */
const SLACK = 1e-9;
const byTurn = (a: Waiter, b: Waiter): boolean => a.turn < b.turn;

export class Resources {
  private readonly capacity = new Map<string, number>();
  private readonly free = new Map<string, number>();
  /** Free amounts less the waiters' claims. */
  private unclaimed = this.free;
  /** Waiters with the same needs share a queue, so that only the head of each has to be looked at. */
  private readonly queues = new Map<string, Heap<Waiter>>();
  private readonly freeLanes = new Heap<number>((a, b) => a < b);
  private lanes = 0;
  private turns = 0;

  constructor(
    jobs: number,
    private readonly onRelease: () => void,
  ) {
    this.declare({ [CPU]: jobs });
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

  get hasSpareCpu(): boolean {
    return this.unclaimed.get(CPU)! > SLACK;
  }

  needsOf(amounts: Readonly<Record<string, number>> | undefined): Needs {
    if (!amounts) return ONE_CPU;
    return Object.entries({ [CPU]: 1, ...amounts }).map(([name, amount]) => {
      const capacity = this.capacity.get(name) ?? 0;
      if (name === CPU || amount <= capacity) return [name, Math.min(amount, capacity)];
      throw new StepFailure(`it needs ${amount} of the resource "${name}", and the run has ${capacity}`);
    });
  }

  tryHold(needs: Needs): Hold | undefined {
    return fits(needs, this.unclaimed) ? this.take(needs) : undefined;
  }

  /** Returns a function that gives up waiting, which grants undefined. */
  wait(needs: Needs, grant: (hold: Hold | undefined) => void): () => void {
    const waiter: Waiter = { turn: this.turns++, needs, grant };
    const kind = String(needs);
    const queue = this.queues.get(kind) ?? new Heap(byTurn);
    this.queues.set(kind, queue);
    queue.push(waiter);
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
      if (waiter.grant && !fits(waiter.needs, this.unclaimed)) {
        // Cores are not kept idle for a step that is waiting for something else.
        const named = waiter.needs.filter(([name]) => name !== CPU);
        add(this.unclaimed, fits(named, this.unclaimed) ? waiter.needs : named, -1);
        continue;
      }
      waiter.grant?.(this.take(waiter.needs));
      waiter.grant = undefined;
      queue.pop();
      if (queue.size > 0) heads.push(head);
      else this.queues.delete(kind);
    }
  }

  private take(needs: Needs): Hold {
    add(this.free, needs, -1);
    if (this.unclaimed !== this.free) add(this.unclaimed, needs, -1);
    const lane = this.freeLanes.pop() ?? this.lanes++;
    const release = (): void => {
      add(this.free, needs, 1);
      this.freeLanes.push(lane);
      this.onRelease();
    };
    return { lane, cpu: needs.find(([name]) => name === CPU)![1], release };
  }
}

function fits(needs: Needs, amounts: Map<string, number>): boolean {
  return needs.every(([name, amount]) => amount === 0 || amount <= amounts.get(name)! + SLACK);
}

function add(amounts: Map<string, number>, needs: Needs, sign: number): void {
  for (const [name, amount] of needs) amounts.set(name, amounts.get(name)! + sign * amount);
}
