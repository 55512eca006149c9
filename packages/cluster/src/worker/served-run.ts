// One run, as a worker serves it. It has threads and processes of its own, which end with it.

import path from 'node:path';
import { type LogLevel, Secrets, StepFailure } from '@orch/core';
import { statOf } from '@orch/files';
import { Courier } from '@orch/store/courier';
import type { Checkout } from '../checkout.js';
import type { Site } from '../fingerprint.js';
import type { Link } from '../link.js';
import type { Offer, Route, ToCoordinator, ToWorker } from '../protocol.js';
import { queueName } from '../queues.js';
import { Seals } from '../seals.js';
import { Consumer, type Delivered, type Handler } from './consumer.js';
import { type Ask, ContextCopy } from './context.js';
import { Delivery, type Workshop } from './delivery.js';
import { Mailbox } from './mailbox.js';
import { AncestorOutputs } from './outputs.js';
import type { Slots } from './slots.js';

export interface WorkerOptions {
  version: string;
  name: string;
  /** The checkout, which must be the current folder. */
  dir: string;
  jobs: number;
  labels: string[];
  /** Where this machine has the shared cache, if not where the coordinator has it. */
  cacheFolder: string | undefined;
  openSite(logLevel: LogLevel): Site;
  readDotenv(file: string): ReadonlyMap<string, string>;
  /** The clock of the site's loader. */
  now(): number;
  log(message: string): void;
}

export class ServedRun implements Handler {
  /** How many times in a row its coordinator was not there. */
  absences = 0;
  private readonly shop: Workshop;
  private readonly deliveries = new Map<Delivery, Promise<boolean>>();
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
    private readonly slots: Slots,
    private readonly options: WorkerOptions,
  ) {
    const { now, log } = options;
    const site = options.openSite(offer.logLevel);
    const secrets = new Secrets();
    const seals = new Seals(secrets, (name) => this.secretValue(name));
    const mailbox = new Mailbox(link, id, (cause) => this.dropAll(`the queue refused a message: ${cause}`));
    const ask = (async (question) => seals.open(await mailbox.ask(seals.seal(question, 'a context key')))) as Ask;
    const courier = new Courier({
      stateFolder: checkout.here(offer.stateFolder),
      cacheFolder: options.cacheFolder ?? sharedFolder(offer.cacheFolder),
      cacheBytes: offer.cacheBytes,
      hasher: site.hasher,
    });
    const [context, outputs] = [new ContextCopy(ask), new AncestorOutputs(ask, courier, checkout)];
    this.shop = {
      offer,
      site,
      checkout,
      courier,
      secrets,
      seals,
      context,
      outputs,
      mailbox,
      dotenv: {},
      ask,
      now,
      log,
    };
    this.epoch = offer.epoch;
    if (offer.threads) void site.executor.warm();
  }

  hear(message: Exclude<ToWorker, { type: 'end' }>): void {
    if (message.type === 'offer') this.join(message.epoch);
    else if (message.type === 'serve') this.serve(message.epoch, message.routes);
    else if (message.type === 'answer') this.shop.mailbox.hear(message);
    else if (message.type === 'hurry') this.hurry();
    else for (const delivery of this.deliveriesOf(message.order)) delivery.cancel();
  }

  async handle(delivered: Delivered): Promise<boolean> {
    for (const name of delivered.order.secrets) if (!this.shop.secrets.variables.has(name)) this.learnSecret(name);
    const delivery = new Delivery(this.shop, delivered);
    const running = delivery.run().catch(() => false);
    this.deliveries.set(delivery, running);
    const told = await running;
    this.deliveries.delete(delivery);
    return told;
  }

  lose(order: number): void {
    for (const delivery of this.deliveriesOf(order)) delivery.abandon();
  }

  moveIn(): void {
    this.shop.outputs.forget();
  }

  /** Messages to this worker may have been lost, and other workers may have been given its orders. */
  reset(): void {
    this.dropAll('it was out of touch with the queue');
    this.join(this.epoch);
  }

  hurry(): void {
    this.shop.site.executor.hurry();
  }

  /** Resolves when the orders that it has are done. */
  async finish(): Promise<void> {
    this.serve(this.epoch, []);
    this.leaving = true;
    this.link.tell(this.id, { type: 'leaving' });
    await Promise.all(this.deliveries.values());
  }

  /** Ends all that the run has going here. With `isOver`, its queues go too. */
  close(isOver: boolean): Promise<void> {
    this.closing ??= this.closeNow(isOver);
    return this.closing;
  }

  private async closeNow(isOver: boolean): Promise<void> {
    const { site, mailbox, courier } = this.shop;
    this.leaving = true;
    const closed = Promise.allSettled(this.used.map((consumer) => (isOver ? consumer.remove() : consumer.close())));
    this.dropAll(isOver ? 'its run is over' : 'the worker is stopping');
    await Promise.all(this.deliveries.values());
    await site.executor.close();
    courier.close();
    await this.link.tidily(closed);
    await this.link.tidily(mailbox.send({ type: 'left' }));
  }

  private join(epoch: number): void {
    const { name, jobs, labels } = this.options;
    if (this.leaving) return;
    this.absences = 0;
    if (epoch > this.epoch) {
      for (const consumer of this.used) consumer.remove().catch(() => {});
      this.used = [];
      this.consumers.clear();
      this.dropAll('its coordinator starts afresh');
      this.epoch = epoch;
    }
    this.link.tell(this.id, { type: 'joined', epoch: this.epoch, name, jobs, labels });
  }

  private serve(epoch: number, routes: readonly Route[]): void {
    if (epoch !== this.epoch || this.leaving) return;
    for (const [route, consumer] of this.consumers) {
      if (routes.includes(route)) continue;
      void consumer.close();
      this.consumers.delete(route);
    }
    for (const route of routes.filter((each) => !this.consumers.has(each))) {
      const consumer = new Consumer(this.link, queueName(this.id, epoch, route), this.slots, this);
      this.consumers.set(route, consumer);
      this.used.push(consumer);
    }
  }

  private dropAll(why: string): void {
    const { size } = this.deliveries;
    if (size > 0) this.options.log(`stopping ${size} ${size === 1 ? 'step' : 'steps'}, as ${why}`);
    for (const delivery of this.deliveries.keys()) delivery.abandon();
    this.shop.mailbox.giveUp();
  }

  private deliveriesOf(order: number): Delivery[] {
    return [...this.deliveries.keys()].filter((delivery) => delivery.orderId === order);
  }

  private learnSecret(name: string): void {
    const { site, checkout, offer, secrets, dotenv } = this.shop;
    const file = path.join(path.dirname(checkout.here(offer.project.file)), '.env');
    const written = this.options.readDotenv(file).get(name);
    if (site.env[name] === undefined && written !== undefined) dotenv[name] = written;
    secrets.declare(name, site.env[name]);
    secrets.declare(name, written);
  }

  private secretValue(name: string): string {
    const [value] = this.shop.secrets.variables.get(name) ?? [];
    if (value !== undefined) return value;
    throw new StepFailure(`it lacks the secret ${name}, which must be set in the worker's own environment`);
  }
}

/** The coordinator's own path will do where it leads to the same folder. Making it here would only hide the fault. */
function sharedFolder(folder: string | undefined): string | undefined {
  return folder !== undefined && statOf(folder)?.isDirectory() ? folder : undefined;
}
