// The queue of one route, and how fast its steps go.

import { encode } from '@orch/core';
import type { Queue } from 'bullmq';
import type { Errand } from './errand.js';

/** Brief steps are queued ahead by this much work, so that no worker waits for the coordinator. */
const AHEAD_MS = 20;
const MAX_DEPTH = 32;
/** The weight of the latest step in the mean. */
const SMOOTHING = 0.25;

const jobIdOf = (order: number): string => `order-${order}`;

export class Line {
  /** Orders are held back until a worker serves the route. */
  readonly unsent = new Set<Errand>();
  /** How long steps have waited with no worker to take them. */
  unservedMs = 0;
  warned = false;
  private meanMs: number | undefined;
  private opened: Queue<string> | undefined;

  constructor(private readonly open: () => Queue<string>) {}

  /** How many steps to hand out for each job of the workers. It is 1 unless they are brief. */
  get depth(): number {
    if (this.meanMs === undefined) return 1;
    return Math.min(MAX_DEPTH, Math.max(1, Math.floor(AHEAD_MS / this.meanMs)));
  }

  noteTime(ms: number): void {
    // A step that is brief among long ones says little, and one that is long among brief ones says much.
    this.meanMs = this.meanMs === undefined ? ms : this.meanMs + SMOOTHING * (Math.min(ms, 2 * AHEAD_MS) - this.meanMs);
  }

  async send(errands: readonly Errand[]): Promise<void> {
    this.opened ??= this.open();
    await this.opened.addBulk(
      errands.map(({ id, order }) => ({ name: 'step', data: encode({ ...order, id }), opts: { jobId: jobIdOf(id) } })),
    );
  }

  /** Resolves to false if a worker has it. */
  async withdraw(errand: Errand): Promise<boolean> {
    return this.unsent.delete(errand) || (await this.opened?.remove(jobIdOf(errand.id))) !== 0;
  }

  /** Gives up its queue, if it has one. */
  detach(): Queue<string> | undefined {
    const { opened } = this;
    this.opened = undefined;
    return opened;
  }
}
