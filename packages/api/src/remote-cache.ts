// Wires a remote cache into a run or a worker. It is loaded only where one is named.

import type { RunEvent, Secrets } from '@orch/core';
import { type Address, openRemoteCache, parseAddress, type RemoteOptions } from '@orch/remote-cache';
import type { LocalCache, RemoteCache } from '@orch/store/cache';
import type { RemotePlace } from './places.js';

const OWN_VARIABLES = ['ORCH_CACHE_URL', 'ORCH_CACHE_WRITE', 'ORCH_CACHE_TOKEN'];
const S3_VARIABLES = ['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY', 'AWS_SESSION_TOKEN'];

export interface RemoteUser {
  secrets: Secrets;
  warn(message: string): void;
  emit?(event: RunEvent): void;
}

export class RemoteCacheLink {
  readonly address: Address;
  private readonly stopping = new AbortController();

  /** Throws InvalidInput. */
  constructor(private readonly place: RemotePlace) {
    this.address = parseAddress(place.url, process.env);
  }

  /** The variables as keys are to see them. A writer and a reader differ in these, and must still share entries. */
  keyVariables(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
    const ignored = [...OWN_VARIABLES, ...(this.address.kind === 's3' ? S3_VARIABLES : [])];
    return Object.fromEntries(Object.entries(env).filter(([name]) => !ignored.includes(name)));
  }

  open(local: LocalCache, user: RemoteUser): Promise<RemoteCache> {
    return openRemoteCache(this.optionsFor(local, user));
  }

  /** Ends the transfers, and allows no more. */
  stop(): void {
    this.stopping.abort();
  }

  private optionsFor(local: LocalCache, { secrets, warn, emit }: RemoteUser): RemoteOptions {
    return {
      address: this.address,
      local,
      write: this.place.write,
      secrets,
      signal: this.stopping.signal,
      warn,
      progress: (progress) => emit?.({ type: 'progress', ...(progress ?? { fraction: 1, over: true }) }),
      report: (totals) => emit?.({ type: 'remote-cache', totals }),
    };
  }
}
