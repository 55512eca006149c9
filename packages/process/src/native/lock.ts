// An exclusive flock, held by a process of the launcher. See launcher/lock.c.

import type { FileLock, LockOptions } from '../launcher.js';
import { connectTo, encodeRequest, errorIn, RECORD } from './wire.js';

export function takeLock(address: string, file: string, { signal, onWait }: LockOptions): Promise<FileLock> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    let failure: unknown = new Error('the launcher has ended');
    const socket = connectTo(address, (kind, payload) => {
      if (kind === RECORD.waiting) onWait?.();
      else if (kind === RECORD.failed) failure = errorIn(payload);
      else if (!signal?.aborted) {
        signal?.removeEventListener('abort', release);
        socket.unref();
        resolve({ release });
      }
    });
    const closed = new Promise<void>((done) => socket.on('close', () => done()));
    function release(): Promise<void> {
      if (socket.writable) socket.ref().write(encodeRequest(['release=']));
      return closed;
    }
    socket.on('error', (error: NodeJS.ErrnoException) => {
      if (error.syscall === 'connect') failure = error;
    });
    socket.write(encodeRequest([`lock=${file}`]));
    signal?.addEventListener('abort', release, { once: true });
    void closed.then(() => {
      signal?.removeEventListener('abort', release);
      reject(signal?.aborted ? signal.reason : failure);
    });
  });
}
