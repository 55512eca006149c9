// What differs between a plain HTTP server and S3: how a request is authorised, and what a refusal means.

import { type IncomingHttpHeaders, STATUS_CODES } from 'node:http';
import type { Address, HttpAddress } from './address.js';
import { ServerError } from './errors.js';

export type Method = 'GET' | 'HEAD' | 'PUT';
export type Headers = Record<string, string>;

/** An answer other than success. */
export interface Refusal {
  method: Method;
  status: number;
  headers: IncomingHttpHeaders;
  /** The start of its body. It may repeat the request's credentials, so it is never shown. */
  text: string;
}

export interface Dialect {
  /** Whether a PUT can be made to depend on the object's ETag. */
  readonly hasConditions: boolean;
  /** The headers, with the credentials added. `sha256` is the body's. */
  authorise(method: Method, url: URL, headers: Headers, sha256: string | undefined): Headers;
  /** `denied` may mean either that the object is missing, or that nothing can be read. */
  interpret(refusal: Refusal): 'missing' | 'denied' | ServerError;
}

export async function dialectOf(address: Address): Promise<Dialect> {
  return address.kind === 's3' ? (await import('./s3.js')).s3Dialect(address) : httpDialect(address);
}

/** `name` and `mend` say more than the status does. */
export function errorOf({ status, headers }: Refusal, name = STATUS_CODES[status], mend?: string): ServerError {
  const message = `answered ${status}${name ? ` ${name}` : ''}${mend ? ` (${mend})` : ''}`;
  if (status === 413 || name === 'EntityTooLarge') return new ServerError(message, { isAboutObject: true });
  const isPassing = [408, 429, 500, 502, 503, 504].includes(status) || name === 'RequestTimeout';
  const afterMs = Number(headers['retry-after']) * 1000 || undefined;
  return new ServerError(message, isPassing ? { retry: { afterMs } } : {});
}

function httpDialect({ authorization }: HttpAddress): Dialect {
  const mendFor = ({ method, status }: Refusal): string | undefined => {
    if (status === 401 && !authorization) return 'set ORCH_CACHE_TOKEN, or put a user and a password in the URL';
    if (status === 407) return 'the proxy wants a user and a password';
    if (status === 413) return "raise its limit on a request's size";
    if (method !== 'PUT') return undefined;
    if (status === 401 || status === 403) return '--cache-write needs credentials that can write';
    return status === 405 ? 'it must allow PUT' : undefined;
  };
  return {
    hasConditions: false,
    authorise: (_method, _url, headers) => (authorization ? { ...headers, authorization } : headers),
    interpret: (refusal) =>
      refusal.method !== 'PUT' && (refusal.status === 404 || refusal.status === 410)
        ? 'missing'
        : errorOf(refusal, undefined, mendFor(refusal)),
  };
}
