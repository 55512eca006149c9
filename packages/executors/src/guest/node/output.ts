// Changes to Node's streams and files, so that what a class prints belongs to its step.

import fs from 'node:fs';
import workerThreads from 'node:worker_threads';
import type { Stream } from '@orch/core';
import { assumeFunctions, assumeReplaceable } from './assume.js';

type Print = (stream: Stream, data: string | Uint8Array) => void;
type AnyFunction = (...args: unknown[]) => unknown;

const STREAMS: Record<number, Stream | undefined> = { 1: 'stdout', 2: 'stderr' };
const DEVICE = /^\/(?:dev\/(?:stdout|stderr|fd\/[12])|proc\/self\/fd\/[12])$/;

/** The replacement keeps the original's properties, which `promisify` needs. */
function wrap(owner: object, name: string, around: (original: AnyFunction) => AnyFunction): void {
  const functions = owner as Record<string, AnyFunction>;
  assumeFunctions(owner, 'fs', [name]);
  const original = functions[name]!;
  functions[name] = Object.defineProperties(around(original), Object.getOwnPropertyDescriptors(original));
}

/** A thread's own streams lose what was written just before it is ended, and do not say whose it was. */
export function captureStreams(print: Print): void {
  for (const stream of ['stdout', 'stderr'] as const) {
    const write = (data: string | Uint8Array, encoding?: unknown, done?: unknown): boolean => {
      if (typeof data !== 'string' && !(data instanceof Uint8Array)) throw new TypeError('write needs text or bytes');
      print(
        stream,
        typeof data === 'string' && typeof encoding === 'string' ? Buffer.from(data, encoding as BufferEncoding) : data,
      );
      const callback = typeof encoding === 'function' ? encoding : done;
      if (typeof callback === 'function') process.nextTick(callback);
      return true;
    };
    // It seems to end, for `pipeline` and others who wait for that, and stays open for whatever comes next.
    const end = (...args: unknown[]): NodeJS.WriteStream => {
      const [data, encoding] = args;
      if (typeof data === 'string' || data instanceof Uint8Array) write(data, typeof encoding === 'string' && encoding);
      process.nextTick(() => {
        (args.find((arg) => typeof arg === 'function') as AnyFunction | undefined)?.();
        process[stream].emit('finish');
        process[stream].emit('close');
      });
      return process[stream];
    };
    Object.assign(process[stream], { write, end, fd: stream === 'stdout' ? 1 : 2 });
  }
}

/** Loggers such as pino write to the descriptors, which a thread shares with orch itself. */
export function captureDescriptors(print: Print): void {
  const capture = (name: string, bytesOf: (args: unknown[]) => Uint8Array | undefined): void =>
    wrap(fs, name, (original) => (fd, ...rest) => {
      const stream = typeof fd === 'number' ? STREAMS[fd] : undefined;
      if (!stream) return original(fd, ...rest);
      const bytes = bytesOf(rest);
      if (bytes) print(stream, bytes);
      const done = rest.at(-1);
      if (typeof done === 'function') process.nextTick(done, null, bytes?.length, rest[0]);
      return bytes?.length;
    });
  for (const name of ['write', 'writeSync', 'writeFileSync']) capture(name, bytesWritten);
  for (const name of ['writev', 'writevSync']) capture(name, ([pieces]) => Buffer.concat(pieces as Uint8Array[]));
  // A stream closes its descriptor when it ends.
  for (const name of ['close', 'closeSync']) capture(name, () => undefined);
}

function bytesWritten([data, offset, length]: unknown[]): Uint8Array {
  if (typeof data === 'string')
    return Buffer.from(data, typeof length === 'string' ? (length as BufferEncoding) : 'utf8');
  const start = typeof offset === 'number' ? offset : 0;
  return (data as Uint8Array).subarray(start, typeof length === 'number' ? start + length : undefined);
}

/**
 * Opening /dev/stdout would reach orch's own output, and empty it if it is a file. `begun` hears of each call that may
 * go on after it has returned.
 */
export function captureFiles(descriptors: () => [number, number], begun: () => void): void {
  const redirected = (file: unknown): unknown =>
    typeof file === 'string' && DEVICE.test(file) ? `/dev/fd/${descriptors()[/(stdout|1)$/.test(file) ? 0 : 1]}` : file;
  const capture = (owner: object, name: string): void =>
    wrap(owner, name, (original) => (file, ...rest) => {
      if (!name.endsWith('Sync')) begun();
      return original(redirected(file), ...rest);
    });
  for (const name of ['open', 'openSync', 'writeFileSync', 'createWriteStream', 'write', 'writev']) capture(fs, name);
  // Loading fs/promises takes a millisecond, so it is left to the first use.
  assumeReplaceable(fs, 'fs', 'promises');
  const original = Object.getOwnPropertyDescriptor(fs, 'promises')!;
  const get = (): object => {
    const { promises } = Object.defineProperty(fs, 'promises', original);
    for (const name of ['open', 'writeFile', 'appendFile']) capture(promises, name);
    return promises;
  };
  Object.defineProperty(fs, 'promises', { get, enumerable: true, configurable: true });
}

/** Comes before anything that may reach fs/promises other than through `fs.promises`. */
export function prepareFilePromises(): void {
  void fs.promises;
}

/** A thread that a class starts, such as a pino transport, loads `preload` first. */
export function captureWorkers(preload: string): void {
  assumeReplaceable(workerThreads, 'worker_threads', 'Worker');
  const { Worker: Original } = workerThreads;
  workerThreads.Worker = class Worker extends Original {
    constructor(file: string | URL, options?: workerThreads.WorkerOptions) {
      super(file, { ...options, execArgv: [...(options?.execArgv ?? []), '--require', preload] });
    }
  };
}
