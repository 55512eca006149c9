// Opens a connection to the server, or says in plain words why it cannot. Once open, it reconnects for ever.

import { Redis } from 'ioredis';
import type { Address } from './address.js';
import { unusable } from './refusals.js';

const CONNECT_MS = 5000;
const MAX_RETRY_MS = 1000;
const KEEP_ALIVE_MS = 10_000;

/** Gives up waiting after a while, and resolves to undefined. For what cannot end while the server is away. */
export function within<T>(ms: number, promise: Promise<T>): Promise<T | undefined> {
  let timer: NodeJS.Timeout;
  const late = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => resolve(undefined), ms);
  });
  return Promise.race([promise, late]).finally(() => clearTimeout(timer));
}

/** Resolves to what the server says of itself. Rejects if it is not one plain server. */
export async function serverInfo(redis: Redis): Promise<string> {
  const info = await redis.info('server');
  const mode = /^(?:redis|server)_mode:(cluster|sentinel)/m.exec(info)?.[1];
  if (mode) throw new Error(`it is in ${mode} mode`);
  return info;
}

/** Rejects with InvalidInput. */
export async function connect(address: Address): Promise<Redis> {
  let opened = false;
  let failure: unknown;
  const redis = new Redis({
    ...address.server,
    lazyConnect: true,
    connectTimeout: CONNECT_MS,
    keepAlive: KEEP_ALIVE_MS,
    maxRetriesPerRequest: null,
    retryStrategy: (times) => (opened ? Math.min(100 * times, MAX_RETRY_MS) : null),
  });
  // `connect` itself only ever says that the connection is closed.
  redis.on('error', (error) => {
    failure ??= error;
  });
  try {
    opened =
      (await within(
        CONNECT_MS,
        redis.connect().then(() => serverInfo(redis)),
      )) !== undefined;
  } catch (error) {
    failure ??= error;
  }
  if (opened && !failure) return redis;
  redis.disconnect();
  throw unusable(address, failure ?? new Error('no answer'));
}
