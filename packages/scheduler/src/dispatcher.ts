// The one ready queue of a run, shared by every plan in it. It decides which step begins next.

import { Batch } from './batch.js';
import type { Clock } from './clock.js';
import type { RemoteExecutor } from './executor.js';
import { Heap } from './heap.js';
import { type Hold, type Needs, Resources } from './resources.js';

export interface Ready {
  /** The longest path that remains from this step. */
  readonly priority: number;
  /** The places of the flows around it, outermost first, and then its own. */
  readonly outerOrder: readonly number[];
  readonly node: number;
  begin(): void;
}

/** Steps that end without I/O would otherwise keep signals and timers waiting. */
const BEGINS_PER_TURN = 2048;

function inPlanOrder(a: Ready, b: Ready): boolean {
  if (a.outerOrder === b.outerOrder) return a.node < b.node;
  for (let depth = 0; ; depth++) {
    const [x, y] = [a.outerOrder[depth] ?? a.node, b.outerOrder[depth] ?? b.node];
    if (x !== y || depth >= a.outerOrder.length || depth >= b.outerOrder.length) return x < y;
  }
}

function longestFirst(a: Ready, b: Ready): boolean {
  return a.priority === b.priority ? inPlanOrder(a, b) : a.priority > b.priority;
}

export class Dispatcher {
  readonly resources: Resources;
  readonly before: (a: Ready, b: Ready) => boolean;
  private readonly ready: Heap<Ready>;
  private readonly serial: boolean;
  private scheduled = false;
  private budget = BEGINS_PER_TURN;
  private thinking = 0;
  /** The batch that the steps now beginning can join. */
  private batch: Batch | undefined;

  constructor(
    jobs: number,
    private readonly clock: Clock,
    remote?: RemoteExecutor,
  ) {
    this.serial = jobs === 1 && !remote;
    this.before = this.serial ? inPlanOrder : longestFirst;
    this.ready = new Heap(this.before);
    this.resources = new Resources(jobs, () => this.wake(), remote);
  }

  add(step: Ready): void {
    this.ready.push(step);
    this.wake();
  }

  /** Counts flows that are working out their next steps. With one job, plan order means waiting for them. */
  think(change: 1 | -1): void {
    this.thinking += change;
    this.wake();
  }

  tryHold(needs: Needs): Hold | undefined {
    const hold = this.resources.tryHold(needs);
    // A step that has to wait must not be passed by those behind it.
    if (!hold) this.batch = undefined;
    return hold;
  }

  /** A seat in a batch, for a step that is beginning. With one job there are none, as they could upset plan order. */
  tryHoldBriefly(needs: Needs): Hold | undefined {
    if (this.batch?.hasRoom) return this.batch.seat();
    const hold = this.tryHold(needs);
    if (!hold || this.serial || this.ready.size === 0) return hold;
    this.batch = new Batch(hold, () => this.clock.now());
    return this.batch.seat();
  }

  private get canBegin(): boolean {
    if (this.ready.size === 0 || (this.serial && this.thinking > 0)) return false;
    return this.resources.hasRoom || this.batch?.hasRoom === true;
  }

  private wake(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    void Promise.resolve().then(this.dispatch);
  }

  private readonly dispatch = (): void => {
    this.resources.serve();
    while (this.canBegin && --this.budget >= 0) {
      this.ready.pop()!.begin();
      this.resources.serve();
    }
    this.batch = undefined;
    this.scheduled = this.budget < 0;
    if (!this.scheduled) return;
    this.budget = BEGINS_PER_TURN;
    this.clock.after(0, this.dispatch);
  };
}
