// What a worker sets up for each run that it joins.

import path from 'node:path';
import type { LogLevel } from '@orch/core';
import { statOf } from '@orch/files';
import { Courier } from '@orch/store/courier';
import { Attachments } from '../attachments.js';
import type { Checkout } from '../checkout.js';
import type { Site } from '../fingerprint.js';
import type { Offer } from '../protocol.js';
import { Seals } from '../seals.js';
import { type Ask, ContextCopy } from './context.js';
import type { Mailbox } from './mailbox.js';
import { AncestorOutputs } from './outputs.js';
import { OwnSecrets } from './secrets.js';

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
  /** Gets ready what the next site will need, so that its first step does not wait for a thread to start. */
  standBy(): void;
  readDotenv(file: string): ReadonlyMap<string, string>;
  /** The clock of the site's loader. */
  now(): number;
  log(message: string): void;
}

/** What the deliveries of one run share. */
export interface Workshop {
  offer: Offer;
  site: Site;
  checkout: Checkout;
  /** The coordinator's own folder has every output already, and putting them back could undo a later step's work. */
  fetchesOutputs: boolean;
  courier: Courier;
  secrets: OwnSecrets;
  seals: Seals;
  context: ContextCopy;
  attachments: Attachments;
  outputs: AncestorOutputs;
  mailbox: Mailbox;
  ask: Ask;
  now(): number;
  log(message: string): void;
}

export function openWorkshop(offer: Offer, checkout: Checkout, mailbox: Mailbox, options: WorkerOptions): Workshop {
  const site = options.openSite(offer.logLevel);
  const dotenvFile = path.join(path.dirname(checkout.here(offer.project.file)), '.env');
  const secrets = new OwnSecrets(site.env, () => options.readDotenv(dotenvFile));
  const seals = new Seals(secrets, (name) => secrets.valueFor(name));
  const ask = (async (question) => seals.open(await mailbox.ask(seals.seal(question, 'a context key')))) as Ask;
  const courier = new Courier({
    stateFolder: checkout.here(offer.stateFolder),
    cacheFolder: options.cacheFolder ?? sharedFolder(offer.cacheFolder),
    cacheBytes: offer.cacheBytes,
    hasher: site.hasher,
  });
  return {
    offer,
    site,
    checkout,
    fetchesOutputs: !checkout.isHomeOf(offer.project),
    courier,
    secrets,
    seals,
    context: new ContextCopy(ask),
    attachments: new Attachments(),
    outputs: new AncestorOutputs(ask, courier, checkout),
    mailbox,
    ask,
    now: options.now,
    log: options.log,
  };
}

/** The coordinator's own path will do where it leads to the same folder. Making it here would only hide the fault. */
function sharedFolder(folder: string | undefined): string | undefined {
  return folder !== undefined && statOf(folder)?.isDirectory() ? folder : undefined;
}
