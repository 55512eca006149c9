// Runs the orders of one batch in turn. Those still waiting are returned when one fails or turns out slow.

import type { Batch, Order } from '../protocol.js';
import { OrderRun } from './order-run.js';
import type { WorkerScope } from './worker-scope.js';

const RETURN_AFTER_MS = 50;

export class BatchRun {
  /** Never rejects. By then a last report has been posted for every order. */
  readonly ended: Promise<void>;
  private readonly waiting: Order[];
  private current: OrderRun | undefined;

  constructor(
    private readonly scope: WorkerScope,
    batch: Batch,
    private readonly revoked: ReadonlySet<number>,
  ) {
    this.waiting = [...batch];
    this.ended = this.run();
  }

  cancelIfRevoked(): void {
    if (this.current && this.revoked.has(this.current.order.id)) this.current.cancel();
  }

  abandon(): void {
    this.returnWaiting();
    this.current?.abandon();
  }

  private async run(): Promise<void> {
    const { scope, waiting } = this;
    let timer: NodeJS.Timeout | undefined;
    for (let order = waiting.shift(); order; order = waiting.shift()) {
      if (this.revoked.has(order.id)) {
        scope.channel.post({ order: order.id, type: 'returned' });
        continue;
      }
      timer = timer?.refresh() ?? setTimeout(() => this.returnWaiting(), RETURN_AFTER_MS);
      this.current = new OrderRun(scope, order);
      const report = await this.current.run();
      scope.channel.post(report);
      // The failure may cancel the rest.
      if (report.type !== 'ended' || report.result.outcome.error) this.returnWaiting();
    }
    clearTimeout(timer);
  }

  private returnWaiting(): void {
    for (const { id } of this.waiting.splice(0)) this.scope.channel.post({ order: id, type: 'returned' });
  }
}
