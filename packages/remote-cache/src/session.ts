// What all of one run's transfers share: the server, the local cache, the totals and the warnings.

import type { RemoteTotals, Secrets } from '@orch/core';
import type { LocalCache } from '@orch/store/cache';
import type { Address } from './address.js';
import type { Dialect } from './dialect.js';
import { type ProgressListener, TransferProgress } from './progress.js';
import { Server, type Tolerance } from './server.js';

export interface RemoteOptions {
  address: Address;
  /** Blobs pass through it, both ways. */
  local: LocalCache;
  write: boolean;
  secrets: Secrets;
  /** Ends every transfer. */
  signal?: AbortSignal;
  warn(message: string): void;
  /** The topics that the run has been warned of. */
  warned: Set<string>;
  progress?: ProgressListener;
  /** Told as it closes. */
  report?(totals: RemoteTotals): void;
}

export class Session {
  readonly server: Server;
  readonly progress: TransferProgress;
  readonly totals = { fetchedBytes: 0, sentBytes: 0, sentSteps: 0 };
  /** By name: the packs that are known to be on the server, or to be damaged there. */
  readonly packs = new Map<string, 'sound' | 'damaged'>();

  constructor(
    readonly options: RemoteOptions,
    dialect: Dialect,
    tolerance: Tolerance,
  ) {
    const { address, signal, progress = () => {} } = options;
    this.progress = new TransferProgress(progress);
    this.server = new Server(address, dialect, tolerance, ({ message, details }, purpose) => {
      const stopped = purpose === 'read' ? 'this run goes on without it' : 'nothing more is uploaded';
      this.warnOnce('failure', `${message}, so ${details.isAboutObject ? 'an upload is left out' : stopped}`);
    });
    if (signal?.aborted) void this.server.close();
    signal?.addEventListener('abort', () => void this.server.close(), { once: true });
  }

  /** `text` completes "the remote cache at URL …". */
  warnOnce(topic: 'failure' | 'damage', text: string): void {
    const { warned, warn, address } = this.options;
    if (!warned.has(topic)) warn(`the remote cache at ${address.shown} ${text}`);
    warned.add(topic);
  }

  async close(): Promise<void> {
    if (this.server.deniesAll) {
      const causes = 'the credentials cannot read it, or it lacks these entries and they may not list it';
      this.warnOnce('failure', `answered every read with 403 AccessDenied: ${causes}`);
    }
    await this.server.close();
    this.options.report?.(this.totals);
  }
}
