// Wires a remote cache into a run or a worker. It is loaded only where one is named.

import { messageOf, type RunEvent, type Secrets, StepFailure } from '@orch/core';
import { type Address, openRemoteBackend, openRemoteCache, parseAddress, type RemoteOptions } from '@orch/remote-cache';
import type { CacheBackend, LocalCache, RemoteCache } from '@orch/store/cache';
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
  private readonly stopping = { entries: new AbortController(), outputs: new AbortController() };
  private readonly warned = new Set<string>();

  /** Throws InvalidInput. */
  constructor(private readonly place: RemotePlace) {
    this.address = parseAddress(place.url, process.env);
  }

  /** As workers are told of it, with no credentials. */
  get offer(): RemotePlace {
    return { url: this.address.shown, write: this.place.write };
  }

  /** The variables as keys are to see them. A writer and a reader differ in these, and must still share entries. */
  keyVariables(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
    const ignored = [...OWN_VARIABLES, ...(this.address.kind === 's3' ? S3_VARIABLES : [])];
    return Object.fromEntries(Object.entries(env).filter(([name]) => !ignored.includes(name)));
  }

  open(local: LocalCache, user: RemoteUser): Promise<RemoteCache> {
    return openRemoteCache(this.optionsFor(local, user, this.stopping.entries.signal));
  }

  /** For the outputs that travel between a cluster's machines. */
  openBackend(local: LocalCache, user: RemoteUser): Promise<CacheBackend> {
    return openRemoteBackend(this.optionsFor(local, user, this.stopping.outputs.signal));
  }

  /** Ends the transfers, and allows no more. Clean-up steps on workers need their outputs until `force`. */
  stop(force: boolean): void {
    this.stopping.entries.abort();
    if (force) this.stopping.outputs.abort();
  }

  private optionsFor(local: LocalCache, { secrets, warn, emit }: RemoteUser, signal: AbortSignal): RemoteOptions {
    return {
      address: this.address,
      local,
      write: this.place.write,
      secrets,
      signal,
      warned: this.warned,
      warn,
      progress: (progress) => emit?.({ type: 'progress', ...(progress ?? { fraction: 1, over: true }) }),
      report: (totals) => emit?.({ type: 'remote-cache', totals }),
    };
  }
}

export type WorkersRemoteCache = (
  offered: RemotePlace,
  secrets: Secrets,
) => (local: LocalCache) => Promise<CacheBackend>;

/** A worker with no URL of its own uses the run's, with the credentials in its own variables. Throws InvalidInput. */
export function forWorker(own: RemotePlace, warn: (message: string) => void): WorkersRemoteCache {
  if (own.url) parseAddress(own.url, process.env);
  return (offered, secrets) => {
    let link: RemoteCacheLink;
    try {
      link = new RemoteCacheLink({ url: own.url || offered.url, write: own.write || offered.write });
    } catch (error) {
      return () => Promise.reject(new StepFailure(messageOf(error)));
    }
    for (const credential of link.address.credentials) secrets.add(credential);
    return (local) => link.openBackend(local, { secrets, warn });
  };
}
