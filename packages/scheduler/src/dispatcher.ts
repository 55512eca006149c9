// The one ready queue of a run, shared by every plan in it. It decides which step begins next.

import type { Clock } from './clock.js';
import { Heap } from './heap.js';
import { Resources } from './resources.js';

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

export function longestFirst(a: Ready, b: Ready): boolean {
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

  constructor(
    jobs: number,
    private readonly clock: Clock,
  ) {
    this.serial = jobs === 1;
    this.before = this.serial ? inPlanOrder : longestFirst;
    this.ready = new Heap(this.before);
    this.resources = new Resources(jobs, () => this.wake());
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

  private wake(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    void Promise.resolve().then(this.dispatch);
  }

  private readonly dispatch = (): void => {
    this.resources.serve();
    while (this.ready.size > 0 && this.resources.hasSpareCpu && !(this.serial && this.thinking > 0)) {
      if (--this.budget < 0) {
        this.budget = BEGINS_PER_TURN;
        this.clock.after(0, this.dispatch);
        return;
      }
      this.ready.pop()!.begin();
      this.resources.serve();
    }
    this.scheduled = false;
  };
}
