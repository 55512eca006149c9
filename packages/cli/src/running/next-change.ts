// Waits for watched files to change. Polling finds every change, on network and container mounts too. The system's
// notices, where there are any, only make it sooner.

import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import type { Signatures, Watched } from './watched.js';

const POLL_MS = 100;
/** Editors and checkouts write in bursts. */
const SETTLE_MS = 30;
/** A user has only so many watches, and editors need them too. */
const MAX_FOLDERS = 2000;

/** Resolves to the files that have changed, or to none once `signal` aborts. */
export async function nextChange(watched: Watched, baseline: Signatures, signal: AbortSignal): Promise<string[]> {
  const over = new AbortController();
  const abort = (): void => over.abort();
  signal.addEventListener('abort', abort);
  try {
    return await Promise.race([polled(watched, baseline, over.signal), noticed(watched, baseline, over.signal)]);
  } finally {
    signal.removeEventListener('abort', abort);
    abort();
  }
}

function differing(a: Signatures, b: Signatures): string[] {
  return [...new Set([...a.keys(), ...b.keys()])].filter((file) => a.get(file) !== b.get(file));
}

async function polled(watched: Watched, baseline: Signatures, signal: AbortSignal): Promise<string[]> {
  for (let last = baseline, pause = POLL_MS; ; ) {
    await delay(pause, undefined, { signal }).catch(() => {});
    if (signal.aborted) return [];
    const started = performance.now();
    const now = watched.signatures();
    const changed = differing(baseline, now);
    if (changed.length > 0 && differing(last, now).length === 0) return changed;
    // However many files there are, looking at them takes no more than a tenth of a core.
    pause = changed.length > 0 ? SETTLE_MS : Math.max(POLL_MS, 10 * (performance.now() - started));
    last = now;
  }
}

function noticed(watched: Watched, baseline: Signatures, signal: AbortSignal): Promise<string[]> {
  return new Promise((resolve) => {
    const touched = new Set<string>();
    const settle = (): void => {
      const changed = [...touched].filter((file) => watched.hasChanged(file, baseline));
      touched.clear();
      if (changed.length > 0) resolve(changed);
    };
    const timer = setTimeout(settle, SETTLE_MS);
    const folders = new Set(Array.from(baseline.keys(), (file) => path.dirname(file)));
    const watchers = [...folders].slice(0, MAX_FOLDERS).flatMap((folder) => {
      const onNotice = (_: string, name: string | null): void => {
        touched.add(path.join(folder, name ?? ''));
        timer.refresh();
      };
      try {
        return fs.watch(folder, onNotice).on('error', () => {});
      } catch {
        return [];
      }
    });
    signal.addEventListener('abort', () => {
      clearTimeout(timer);
      for (const watcher of watchers) watcher.close();
    });
  });
}
