// What a worker sets up for each run that it joins.

import path from 'node:path';
import type { LogLevel, Secrets } from '@orch/core';
import { statOf, userCacheFolder } from '@orch/files';
import { OutputTransfer, type OutputTransferOptions } from '@orch/store/output-transfer';
import { Attachments } from '../attachments.js';
import type { Checkout } from '../checkout.js';
import type { RunHost } from '../fingerprint.js';
import type { Offer } from '../protocol.js';
import { SecretPlaceholders } from '../secret-placeholders.js';
import { ValueTransfer } from '../value-transfer.js';
import { type Ask, ContextCopy } from './context.js';
import type { CoordinatorChannel } from './coordinator-channel.js';
import { AncestorOutputs } from './outputs.js';
import { OwnSecrets } from './secrets.js';

export interface WorkerOptions {
  version: string;
  name: string;
  /** The checkout, which must be the current folder. */
  dir: string;
  jobs: number;
  memoryBytes: number;
  labels: string[];
  /** Where this machine has the shared cache, if not where the coordinator has it. */
  cacheFolder: string | undefined;
  /** The remote cache of a run that has one, as this machine reaches it. It adds its credentials to `secrets`. */
  remoteCacheFor(offered: NonNullable<Offer['remoteCache']>, secrets: Secrets): OutputTransferOptions['openRemote'];
  openHost(logLevel: LogLevel): RunHost;
  /** Gets ready what the next host will need, so that its first step does not wait for a thread to start. */
  standBy(): void;
  readDotenv(file: string): ReadonlyMap<string, string>;
  /** The clock of the host's loader. */
  now(): number;
  log(message: string): void;
}

/** What the orders of one run share. */
export interface WorkerScope {
  offer: Offer;
  host: RunHost;
  checkout: Checkout;
  /** The coordinator's own folder has every output already, and putting them back could undo a later step's work. */
  fetchesOutputs: boolean;
  transfer: OutputTransfer;
  secrets: OwnSecrets;
  placeholders: SecretPlaceholders;
  context: ContextCopy;
  attachments: Attachments;
  values: ValueTransfer;
  outputs: AncestorOutputs;
  channel: CoordinatorChannel;
  ask: Ask;
  now(): number;
  log(message: string): void;
}

export function openWorkerScope(
  offer: Offer,
  checkout: Checkout,
  channel: CoordinatorChannel,
  options: WorkerOptions,
): WorkerScope {
  const host = options.openHost(offer.logLevel);
  const dotenvFile = path.join(path.dirname(checkout.here(offer.project.file)), '.env');
  const secrets = new OwnSecrets(host.env, () => options.readDotenv(dotenvFile));
  const placeholders = new SecretPlaceholders(secrets, (name) => secrets.valueFor(name));
  const values = new ValueTransfer(host.values, secrets, (question) => channel.ask(question));
  const ask = (async (question) =>
    values.fetch(placeholders.reveal(await channel.ask(placeholders.conceal(question, 'a context key'))))) as Ask;
  const openRemote = offer.remoteCache && options.remoteCacheFor(offer.remoteCache, secrets);
  const transfer = new OutputTransfer({
    stateFolder: checkout.here(offer.stateFolder),
    cacheFolder:
      options.cacheFolder ?? sharedFolder(offer.cacheFolder) ?? (openRemote && path.join(userCacheFolder(), 'outputs')),
    openRemote,
    cacheBytes: offer.cacheBytes,
    hasher: host.hasher,
  });
  return {
    offer,
    host,
    checkout,
    fetchesOutputs: !checkout.isHomeOf(offer.project),
    transfer,
    secrets,
    placeholders,
    context: new ContextCopy(ask),
    attachments: new Attachments(),
    values,
    outputs: new AncestorOutputs(ask, transfer, checkout),
    channel,
    ask,
    now: options.now,
    log: options.log,
  };
}

/** The coordinator's own path will do where it leads to the same folder. Making it here would only hide the fault. */
function sharedFolder(folder: string | undefined): string | undefined {
  return folder !== undefined && statOf(folder)?.isDirectory() ? folder : undefined;
}
