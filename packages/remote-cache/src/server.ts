// A server as a store of named objects: redirects, further tries, and giving it up for the rest of the run.

import { setMaxListeners } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import pLimit from 'p-limit';
import { type Address, isHttp } from './address.js';
import { Connections } from './connections.js';
import type { Dialect, Headers, Method } from './dialect.js';
import { networkError, ServerError } from './errors.js';
import { Patience, type Terms, type Wait } from './patience.js';

/** Can be read more than once, for a redirect or another try. */
export interface Body {
  size: number;
  sha256: string;
  chunks(): Iterable<Buffer> | AsyncIterable<Buffer>;
}

/** Whom a request is for. */
export interface Caller {
  /** A write makes requests of every method. When writes are given up, reads go on. */
  purpose: 'read' | 'write';
  signal?: AbortSignal;
  /** Told of each piece of a body. */
  moved?(bytes: number, progress: BodyProgress): void;
}

export interface BodyProgress {
  done: number;
  total: number | undefined;
  /** How long it has been waited for. That leaves out the time in which this machine was the slower. */
  waitedMs: number;
}

export interface Tolerance {
  read: Terms;
  write: Terms;
  tries: number;
}

interface Request {
  method: Method;
  name: string;
  headers?: Headers;
  body?: Body;
}

/** One request with all its tries. */
interface Exchange extends Request {
  caller: Caller;
  signal: AbortSignal;
  wait: Wait;
}

const MAX_REQUESTS = 48;
const MAX_REDIRECTS = 5;
const FIRST_RETRY_MS = 150;
const MAX_REFUSAL_BYTES = 4096;
/** A server may need time to put a large object on its disk before it answers. */
const STORED_BYTES_PER_MS = 100_000;

/** Its methods reject with ServerError, or once it has been given up. `onFailure` has then been told. */
export class Server {
  private readonly connections: Connections;
  private readonly limits = { read: pLimit(MAX_REQUESTS), write: pLimit(MAX_REQUESTS) };
  private readonly stops = { read: new AbortController(), write: new AbortController() };
  readonly patience: Record<Caller['purpose'], Patience>;
  private readonly seen = { answer: false, denial: false, object: false };
  private usesConditions: boolean;

  constructor(
    private readonly address: Address,
    private readonly dialect: Dialect,
    private readonly tolerance: Tolerance,
    private readonly onFailure: (error: ServerError, purpose: Caller['purpose']) => void,
  ) {
    const patienceFor = (purpose: Caller['purpose']): Patience =>
      new Patience(tolerance[purpose], () =>
        this.fail(new ServerError(this.seen.answer ? 'answers too slowly' : 'does not answer'), purpose),
      );
    setMaxListeners(0, this.stops.write.signal);
    this.connections = new Connections(address.authorities);
    this.patience = { read: patienceFor('read'), write: patienceFor('write') };
    this.usesConditions = dialect.hasConditions;
  }

  /** Aborted once requests for this purpose are no longer made. */
  stopOf(purpose: Caller['purpose']): AbortSignal {
    return this.stops[purpose].signal;
  }

  /** Whether every read was denied, which for a single one could have meant a missing object. */
  get deniesAll(): boolean {
    return this.seen.denial && !this.seen.object;
  }

  /** Undefined if there is no such object. `consume` may be called again, after a connection broke. */
  get<T>(
    name: string,
    caller: Caller,
    consume: (chunks: AsyncIterable<Buffer>, etag: string | undefined) => Promise<T>,
  ): Promise<T | undefined> {
    return this.exchange({ method: 'GET', name }, caller, async (response, exchange) =>
      (await this.isFound(response, exchange))
        ? consume(this.bodyOf(response, exchange), response.headers.etag)
        : undefined,
    );
  }

  /** Undefined if there is no such object, and NaN if the server does not say. */
  sizeOf(name: string, caller: Caller): Promise<number | undefined> {
    return this.exchange({ method: 'HEAD', name }, caller, async (response, exchange) => {
      // A server has to answer only GET and PUT.
      const lacksHead = [400, 401, 403, 405, 501].includes(response.statusCode!);
      const isFound = !lacksHead && (await this.isFound(response, exchange));
      await this.textOf(response);
      return isFound ? Number(response.headers['content-length']) : undefined;
    });
  }

  /** With `over`, a server that can refuses if the object's ETag is another by now. That resolves to false. */
  put(name: string, body: Body, caller: Caller, over?: { etag: string | undefined }): Promise<boolean> {
    const condition: Headers = over?.etag ? { 'If-Match': over.etag } : { 'If-None-Match': '*' };
    const isConditional = over !== undefined && this.usesConditions;
    const headers = { 'Content-Type': 'application/octet-stream', 'Content-Length': String(body.size) };
    const request = { method: 'PUT', name, body, headers: isConditional ? { ...headers, ...condition } : headers };
    return this.exchange(request as Request, caller, async (response, exchange) => {
      const status = response.statusCode!;
      if (isConditional && (status === 400 || status === 501)) this.usesConditions = false;
      const isRefused = isConditional && [400, 404, 409, 412, 501].includes(status);
      if (!isRefused) await this.isFound(response, exchange);
      await this.textOf(response);
      return !isRefused;
    });
  }

  /** Ends every request, and makes no more. */
  close(): Promise<void> {
    for (const stop of Object.values(this.stops)) stop.abort();
    return this.connections.close();
  }

  private fail(error: ServerError, purpose: Caller['purpose']): void {
    if (this.stopOf(purpose).aborted) return;
    this.onFailure(error, purpose);
    if (error.details.isAboutObject) return;
    this.stops.write.abort(error);
    if (purpose === 'read') this.stops.read.abort(error);
  }

  private exchange<T>(
    request: Request,
    caller: Caller,
    handle: (response: IncomingMessage, exchange: Exchange) => Promise<T>,
  ): Promise<T> {
    const { purpose } = caller;
    const signal = AbortSignal.any([this.stopOf(purpose), ...(caller.signal ? [caller.signal] : [])]);
    return this.limits[purpose](async () => {
      signal.throwIfAborted();
      const exchange = { ...request, caller, signal, wait: this.patience[purpose].begin() };
      try {
        return await this.withRetries(exchange, handle);
      } catch (error) {
        signal.throwIfAborted();
        if (error instanceof ServerError) this.fail(error, purpose);
        throw error;
      } finally {
        this.patience[purpose].end(exchange.wait);
      }
    });
  }

  private async withRetries<T>(
    exchange: Exchange,
    handle: (response: IncomingMessage, exchange: Exchange) => Promise<T>,
  ): Promise<T> {
    const { signal, wait, caller } = exchange;
    const { tries } = this.tolerance;
    const { allowanceMs } = this.tolerance[caller.purpose];
    for (let tried = 1; ; tried++) {
      let response: IncomingMessage | undefined;
      try {
        wait.isPaused = false;
        response = await this.follow(exchange);
        return await handle(response, exchange);
      } catch (error) {
        const retry = error instanceof ServerError ? error.details.retry : undefined;
        const delayMs = retry?.afterMs ?? FIRST_RETRY_MS * 2 ** (tried - 1) * (1 + Math.random());
        if (!retry || tried === tries || delayMs > allowanceMs / tries) throw error;
        await delay(delayMs, undefined, { signal });
      } finally {
        if (!response?.readableEnded) response?.destroy();
      }
    }
  }

  private async follow(exchange: Exchange): Promise<IncomingMessage> {
    const { method, name, body, signal } = exchange;
    const { base } = this.address;
    let url = new URL(`./${name}${base.search}`, base);
    let isHome = true;
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const plain = { 'User-Agent': 'orch', ...exchange.headers };
      const headers = isHome ? this.dialect.authorise(method, url, plain, body?.sha256) : plain;
      const response = await this.connections.send({ method, url, headers, signal, body: body && this.sent(exchange) });
      const { location } = response.headers;
      this.seen.answer = true;
      const isRedirect = [301, 302, 307, 308].includes(response.statusCode!) || (response.statusCode === 303 && !body);
      if (!isRedirect || !location) return response;
      await this.textOf(response);
      url = redirected(url, location);
      isHome &&= url.origin === base.origin;
      // A server that passes the query on would hand a signature in it to the other host.
      if (!isHome && url.search === base.search) url.search = '';
    }
    throw new ServerError('redirects without end');
  }

  /** Throws for any answer but the object or its absence. */
  private async isFound(response: IncomingMessage, { method }: Exchange): Promise<boolean> {
    const { statusCode: status = 0, headers } = response;
    const isSuccess = status >= 200 && status < 300;
    const meaning = isSuccess || this.dialect.interpret({ method, status, headers, text: await this.textOf(response) });
    if (meaning instanceof ServerError) throw meaning;
    this.seen[meaning === 'denied' ? 'denial' : 'object'] = true;
    return isSuccess;
  }

  /** Reading it to its end frees the connection for the next request. */
  private async textOf(response: IncomingMessage): Promise<string> {
    let text = '';
    try {
      for await (const chunk of response) {
        text += chunk;
        if (text.length > MAX_REFUSAL_BYTES) break;
      }
    } catch {
      // The status says enough.
    }
    return text;
  }

  private async *bodyOf(response: IncomingMessage, { caller, wait }: Exchange): AsyncGenerator<Buffer> {
    const total = Number(response.headers['content-length']) || undefined;
    let [done, waitedMs, since] = [0, 0, performance.now()];
    try {
      for await (const chunk of response as AsyncIterable<Buffer>) {
        done += chunk.length;
        waitedMs += performance.now() - since;
        this.patience[caller.purpose].moved(chunk.length);
        caller.moved?.(chunk.length, { done, total, waitedMs });
        wait.isPaused = true;
        yield chunk;
        wait.isPaused = false;
        since = performance.now();
      }
    } catch (error) {
      throw networkError(error);
    }
    wait.isPaused = true;
  }

  private async *sent({ body, caller, wait }: Exchange): AsyncGenerator<Buffer> {
    let [done, waitedMs] = [0, 0];
    for await (const chunk of body!.chunks()) {
      const since = performance.now();
      yield chunk;
      waitedMs += performance.now() - since;
      done += chunk.length;
      this.patience[caller.purpose].moved(chunk.length);
      caller.moved?.(chunk.length, { done, total: body!.size, waitedMs });
    }
    wait.dueInMs = Math.max(wait.dueInMs, done / STORED_BYTES_PER_MS);
  }
}

function redirected(from: URL, location: string): URL {
  const url = URL.canParse(location, from.href) ? new URL(location, from) : undefined;
  if (!url || !isHttp(url)) throw new ServerError('redirects to something that is not an HTTP URL');
  if (from.protocol === 'https:' && url.protocol === 'http:') throw new ServerError('redirects from https to http');
  return url;
}
