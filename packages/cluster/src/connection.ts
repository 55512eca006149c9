// Opens a connection to the server, or says in plain words why it cannot. Once open, it reconnects for ever.

import { InvalidInput, messageOf } from '@orch/core';
import { errorCode } from '@orch/files';
import { Redis } from 'ioredis';
import type { Address } from './address.js';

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

export function unusable({ shown, server }: Address, error: unknown): InvalidInput {
  const [message, code = ''] = [messageOf(error), errorCode(error)];
  if (/^WRONGPASS|invalid password/.test(message)) {
    return new InvalidInput(`the queue at ${shown} refused the password`, 'check the user and the password in the URL');
  }
  if (message.startsWith('NOAUTH')) {
    return new InvalidInput(`the queue at ${shown} needs a password`, 'set ORCH_QUEUE to redis://:PASSWORD@host:port');
  }
  if (/CERT|SELF_SIGNED|UNABLE_TO_VERIFY/.test(code)) {
    const hint = "add ?ca=FILE to the URL, with the certificate of the server's authority";
    return new InvalidInput(`the queue at ${shown} is not trusted: ${message}`, hint);
  }
  if (code === 'ECONNREFUSED') {
    return new InvalidInput(
      `cannot reach the queue at ${shown}: connection refused`,
      'is Redis or Valkey running there?',
    );
  }
  const isCutOff = /ECONNRESET|EPIPE|ETIMEDOUT/.test(code) || /Connection is closed|no answer/.test(message);
  const hint = server.tls
    ? 'if the server does not use TLS, write redis://'
    : 'if the server uses TLS, write rediss://';
  return isCutOff
    ? new InvalidInput(`cannot reach the queue at ${shown}: ${message}`, hint)
    : new InvalidInput(`cannot use the queue at ${shown}: ${message}`);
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
        redis.connect().then(() => redis.ping()),
      )) !== undefined;
  } catch (error) {
    failure ??= error;
  }
  if (opened && !failure) return redis;
  redis.disconnect();
  throw unusable(address, failure ?? new Error('no answer'));
}
