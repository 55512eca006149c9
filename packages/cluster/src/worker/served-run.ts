// One run, as a worker serves it. It has threads and processes of its own, which end with it.

import type { Checkout } from '../checkout.js';
import type { Link } from '../link.js';
import type { Batch, Offer, Route, ToCoordinator, ToWorker } from '../protocol.js';
import { queueName } from '../queues.js';
import type { WorkerAdmission } from './admission.js';
import { BatchRun } from './batch-run.js';
import { Consumer, type Handler } from './consumer.js';
import { CoordinatorChannel } from './coordinator-channel.js';
import { openWorkerScope, type WorkerOptions, type WorkerScope } from './worker-scope.js';

export class ServedRun implements Handler {
  /** How many times in a row its coordinator was not there. */
  absences = 0;
  private readonly scope: WorkerScope;
  private readonly batchRuns = new Map<Batch, BatchRun>();
  /** Orders that are cancelled before they have begun. */
  private readonly revoked = new Set<number>();
  private readonly consumers = new Map<Route, Consumer>();
  /** Every consumer of this epoch, closed ones too. */
  private used: Consumer[] = [];
  private epoch: number;
  private leaving = false;
  private closing: Promise<void> | undefined;

  constructor(
    private readonly link: Link<ToWorker, ToCoordinator>,
    private readonly id: string,
    offer: Offer,
    checkout: Checkout,
    private readonly admission: WorkerAdmission,
    private readonly options: WorkerOptions,
  ) {
    this.scope = openWorkerScope(offer, checkout, new CoordinatorChannel(link, id), options);
    this.epoch = offer.epoch;
    if (offer.threads) void this.scope.host.executor.warm();
  }

  hear(message: Exclude<ToWorker, { type: 'end' }>): void {
    if (message.type === 'offer') this.join(message.epoch);
    else if (message.type === 'serve') this.serve(message.epoch, message.routes);
    else if (message.type === 'answer') this.scope.channel.hear(message);
    else if (message.type === 'hurry') this.hurry();
    else this.cancel(message.orders);
  }

  async handle(batch: Batch, release: () => void): Promise<void> {
    const batchRun = new BatchRun(this.scope, batch, this.revoked);
    this.batchRuns.set(batch, batchRun);
    await batchRun.ended;
    this.batchRuns.delete(batch);
    release();
    await this.scope.channel.send();
  }

  giveBack(batch: Batch): Promise<void> {
    return this.scope.channel.send(...batch.map(({ id }) => ({ order: id, type: 'returned', lost: true }) as const));
  }

  lose(batch: Batch): void {
    this.batchRuns.get(batch)?.abandon();
  }

  takeCheckout(): void {
    this.scope.outputs.forget();
  }

  /** Messages to this worker may have been lost, and other workers may have been given its orders. */
  reset(): void {
    this.dropAll('it was out of touch with the queue');
    this.join(this.epoch);
  }

  hurry(): void {
    this.scope.host.executor.hurry();
  }

  /** Resolves when the orders that it has are done. */
  async finish(): Promise<void> {
    this.serve(this.epoch, []);
    this.leaving = true;
    this.link.tell(this.id, { type: 'leaving' });
    await this.idle();
  }

  /** Ends all that the run has going here. With `isOver`, its queues go too. */
  close(isOver: boolean): Promise<void> {
    this.closing ??= this.closeNow(isOver);
    return this.closing;
  }

  private async closeNow(isOver: boolean): Promise<void> {
    const { host, channel, transfer } = this.scope;
    this.leaving = true;
    const closed = Promise.allSettled(this.used.map((consumer) => (isOver ? consumer.remove() : consumer.close())));
    this.dropAll(isOver ? 'its run is over' : 'the worker is stopping');
    await this.idle();
    await host.executor.close();
    await transfer.close();
    await this.link.tidily(closed);
    await this.link.tidily(channel.close());
  }

  private join(epoch: number): void {
    const { name, jobs, labels } = this.options;
    this.absences = 0;
    if (epoch > this.epoch) {
      for (const consumer of this.used) consumer.remove().catch(() => {});
      this.used = [];
      this.consumers.clear();
      this.dropAll('its coordinator starts afresh');
      this.epoch = epoch;
    }
    if (!this.leaving) this.link.tell(this.id, { type: 'joined', epoch: this.epoch, name, jobs, labels });
  }

  private serve(epoch: number, routes: readonly Route[]): void {
    if (epoch !== this.epoch || this.leaving) return;
    for (const [route, consumer] of this.consumers) {
      if (routes.includes(route)) continue;
      void consumer.close();
      this.consumers.delete(route);
    }
    for (const route of routes.filter((each) => !this.consumers.has(each))) {
      const consumer = new Consumer(this.link, queueName(this.id, epoch, route), this.admission, this);
      this.consumers.set(route, consumer);
      this.used.push(consumer);
    }
  }

  private dropAll(why: string): void {
    const { size } = this.batchRuns;
    if (size > 0) this.options.log(`stopping ${size} ${size === 1 ? 'step' : 'steps'}, as ${why}`);
    for (const batchRun of this.batchRuns.values()) batchRun.abandon();
    this.scope.channel.giveUp();
  }

  private cancel(orders: readonly number[]): void {
    for (const order of orders) this.revoked.add(order);
    for (const batchRun of this.batchRuns.values()) batchRun.cancelIfRevoked();
  }

  private async idle(): Promise<void> {
    await Promise.all([...this.batchRuns.values()].map((batchRun) => batchRun.ended));
  }
}
