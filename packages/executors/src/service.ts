// Runs a service: starts its work, and tells when it is ready.

import net from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { stripVTControlCharacters } from 'node:util';
import type { Readiness } from '@orch/core';
import type { Attempt, Outcome, Running } from '@orch/scheduler';

type Start = (attempt: Attempt) => Running;

const LOOPBACKS = ['127.0.0.1', '::1'];
const POLL_MS = { port: 10, url: 50, test: 100 };
const MAX_LINE = 1 << 16;
/** Those that the services of this process wait for or listen on. */
const takenPorts = new Map<number, string>();

export function startService(attempt: Attempt, start: Start): Running {
  const over = new AbortController();
  let running: Running | undefined;
  const { ready, onReady } = attempt.service!;
  const port = portOf(ready);

  async function run(): Promise<Outcome> {
    const rival = port === undefined ? undefined : takenPorts.get(port);
    if (rival) return { error: { message: `its port ${port} is that of the service ${rival} too` } };
    if (port !== undefined) takenPorts.set(port, attempt.name);
    try {
      if (port !== undefined && (await isListening(port))) {
        return { error: { message: `its port ${port} is in use already. End what listens there, or choose another.` } };
      }
      if (over.signal.aborted) return {};
      const tell = (): void => void (over.signal.aborted || onReady());
      const hear = ready.kind === 'output' ? lineMatcher(ready.pattern, tell) : undefined;
      running = start({
        ...attempt,
        output(stream, data) {
          const pause = attempt.output(stream, data);
          hear?.(stream, data);
          return pause;
        },
        started: () => void poll(ready, attempt, start, over.signal).then((is) => is && tell()),
      });
      return await running.outcome;
    } finally {
      over.abort();
      if (port !== undefined) takenPorts.delete(port);
    }
  }

  return {
    outcome: run(),
    cancel() {
      over.abort();
      running?.cancel();
    },
  };
}

/** The port of this machine that it is to open, if its readiness tells. */
function portOf(ready: Readiness): number | undefined {
  if (ready.kind === 'port') return ready.port;
  const url = ready.kind === 'url' ? new URL(ready.url) : undefined;
  const isLocal = url && /^(localhost|127\.[\d.]+|0\.0\.0\.0|\[::1?\])$/.test(url.hostname);
  return isLocal ? Number(url.port || (url.protocol === 'https:' ? 443 : 80)) : undefined;
}

/** Resolves to false if it is given up, or is not a matter of asking. */
async function poll(ready: Readiness, attempt: Attempt, start: Start, signal: AbortSignal): Promise<boolean> {
  if (ready.kind === 'started' || ready.kind === 'output') return ready.kind === 'started';
  while (!signal.aborted) {
    if (ready.kind === 'port' && (await isListening(ready.port))) return true;
    if (ready.kind === 'url' && (await answers(ready.url, signal))) return true;
    if (ready.kind === 'test' && (await passes({ ...attempt, work: ready.work }, start, signal))) return true;
    await delay(POLL_MS[ready.kind]);
  }
  return false;
}

async function isListening(port: number): Promise<boolean> {
  const accepts = (host: string): Promise<boolean> =>
    new Promise((resolve) => {
      const socket = net.connect({ host, port }, () => {
        // With nobody listening, the system may pick the very port for this end, and connect it to itself.
        resolve(socket.localPort !== port);
        socket.destroy();
      });
      socket.on('error', () => resolve(false));
    });
  return (await Promise.all(LOOPBACKS.map(accepts))).includes(true);
}

async function answers(url: string, signal: AbortSignal): Promise<boolean> {
  const { get } = await (url.startsWith('https:') ? import('node:https') : import('node:http'));
  return new Promise((resolve) => {
    // A server that has just been started for a test seldom has a certificate that anyone vouches for.
    const request = get(url, { signal, agent: false, rejectUnauthorized: false, timeout: 5000 }, (response) => {
      resolve(response.statusCode! < 400);
      request.destroy();
    });
    request.on('timeout', () => request.destroy()).on('error', () => resolve(false));
  });
}

async function passes(attempt: Attempt, start: Start, signal: AbortSignal): Promise<boolean> {
  const { work, name, args, number, context, readyAt } = attempt;
  const ignore = (): void => {};
  const silent = { output: ignore, log: ignore, progress: ignore, warn: ignore };
  const { outcome, cancel } = start({ work, name, args, number, context, readyAt, ...silent });
  signal.addEventListener('abort', cancel);
  const { error } = await outcome;
  signal.removeEventListener('abort', cancel);
  return !error;
}

/** An unfinished line counts too, and colours do not. */
function lineMatcher(pattern: string, onMatch: () => void): (stream: string, data: Buffer) => void {
  const [wanted, pending] = [new RegExp(pattern), new Map<string, Buffer>()];
  let isFound = false;
  return (stream, data) => {
    if (isFound) return;
    const bytes = Buffer.concat([pending.get(stream) ?? Buffer.alloc(0), data]);
    pending.set(stream, bytes.subarray(bytes.lastIndexOf(10) + 1).subarray(-MAX_LINE));
    const lines = stripVTControlCharacters(bytes.toString()).split(/[\r\n]+/);
    isFound = lines.some((line) => line !== '' && wanted.test(line));
    if (isFound) onMatch();
  };
}
