// Sends single HTTP requests, over kept connections, through the proxy and with the authorities that the variables name.

import { setMaxListeners } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { pipeline } from 'node:stream/promises';
import type { ConnectionOptions, SecureContext } from 'node:tls';
import { causeOf } from '@orch/files';
import { getProxyForUrl } from 'proxy-from-env';
import { isHttp } from './address.js';
import type { Headers, Method } from './dialect.js';
import { networkError, ServerError } from './errors.js';

interface Route {
  request: typeof http.request;
  options: ConnectionOptions & { agent: http.Agent };
  /** Its host alone, as its URL may hold a password. */
  proxy: string | undefined;
}

interface Outgoing {
  method: Method;
  url: URL;
  headers: Headers;
  body?: AsyncIterable<Buffer>;
  signal: AbortSignal;
}

export class Connections {
  /** By origin. */
  private readonly routes = new Map<string, Promise<Route>>();
  /** Ends a tunnel that a proxy has yet to open, which no request owns. */
  private readonly closing = new AbortController();

  constructor(private readonly authorities: readonly string[]) {
    setMaxListeners(0, this.closing.signal);
  }

  /** Resolves when the answer begins, which may be before the body has been sent. Rejects with ServerError. */
  async send({ method, url, headers, body, signal }: Outgoing): Promise<http.IncomingMessage> {
    if (!this.routes.has(url.origin)) this.routes.set(url.origin, this.routeTo(url));
    const { request, options, proxy } = await this.routes.get(url.origin)!;
    signal.throwIfAborted();
    return new Promise((resolve, reject) => {
      const outgoing = request(url, { ...options, method, headers, signal });
      // A request that has no socket yet would report its abort only once it got one.
      const onAbort = (): void => reject(signal.reason);
      signal.addEventListener('abort', onAbort, { once: true });
      outgoing.on('close', () => signal.removeEventListener('abort', onAbort));
      outgoing.on('error', (error) => reject(networkError(error, proxy)));
      outgoing.on('response', (response) => {
        response.on('close', () => outgoing.writableEnded || outgoing.destroy());
        resolve(response);
      });
      if (body) pipeline(body, outgoing).catch((error: unknown) => reject(networkError(error, proxy)));
      else outgoing.end();
    });
  }

  async close(): Promise<void> {
    this.closing.abort();
    for (const route of await Promise.allSettled(this.routes.values()))
      if (route.status === 'fulfilled') route.value.options.agent.destroy();
  }

  private async routeTo(url: URL): Promise<Route> {
    const isSecure = url.protocol === 'https:';
    const { request, Agent } = isSecure ? await import('node:https') : http;
    const proxy = proxyFor(url);
    const secureContext = isSecure || proxy?.protocol === 'https:' ? await this.secureContext() : undefined;
    if (!proxy) return { request, options: { agent: new Agent({ keepAlive: true }), secureContext }, proxy };
    const { proxyAgent, identityCheckFor } = await import('./proxy.js');
    const agent = proxyAgent(proxy, isSecure, { secureContext, signal: this.closing.signal });
    return {
      request,
      options: { agent, secureContext, checkServerIdentity: identityCheckFor(url) },
      proxy: proxy.host,
    };
  }

  /** Undefined where Node's own will do. Naming any authority replaces those, so they are named again. */
  private async secureContext(): Promise<SecureContext | undefined> {
    if (this.authorities.length === 0) return undefined;
    const { createSecureContext, rootCertificates } = await import('node:tls');
    const files = [...this.authorities, process.env.NODE_EXTRA_CA_CERTS || []].flat();
    const read = (file: string): string => {
      try {
        return fs.readFileSync(file, 'utf8');
      } catch (error) {
        throw new ServerError(`cannot be checked against the authorities in ${file} (${causeOf(error)})`);
      }
    };
    return createSecureContext({ ca: [...rootCertificates, ...files.map(read)] });
  }
}

function proxyFor(url: URL): URL | undefined {
  const given = getProxyForUrl(url.href);
  if (!given) return undefined;
  if (URL.canParse(given) && isHttp(new URL(given))) return new URL(given);
  throw new ServerError('lies behind a proxy whose URL does not start with http:// or https://');
}
