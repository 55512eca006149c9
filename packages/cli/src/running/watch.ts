// --watch. Each run continues the one before, so the rules of resuming decide what a change affects.
// It polls: that also works on network and container mounts, and needs no watch for each folder.

import path from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import type { RunHost } from '@orch/api/wiring';
import { stateFolderFor } from '@orch/api/wiring';
import { type Files, InvalidInput, type Key, listSome } from '@orch/core';
import { displayPath, signatureOf, statOf } from '@orch/files';
import type { Globs } from '@orch/files/glob';
import { FileState, globsOf, type Role } from '@orch/store/snapshots';
import type { Terminal } from '../terminal.js';
import { LastingServices } from './lasting-services.js';
import { type RunFlags, runHostFor, runOnce, type Subject } from './once.js';

const POLL_MS = 100;
/** Editors and checkouts write in bursts. */
const SETTLE_MS = 50;
/** Files that change during this many runs in a row are taken to be changed by the steps themselves. */
const MAX_ECHOES = 2;

class Watched {
  readonly files = new Set<string>();
  /** Declared files, with the inputs as their step saw them. */
  readonly declared = new Map<string, { files: Files; seen?: Key }>();

  /** `ignored` are orch's own reports and state. */
  constructor(private readonly ignored: string[]) {}

  observe(files: Files, seen?: Key): void {
    this.declared.set(JSON.stringify(files), { files, seen });
  }

  async learn(host: RunHost): Promise<void> {
    for (const file of host.loader.watched) this.files.add(file);
    for (const [file, { loading }] of host.pipelines) {
      const pipeline = await loading.catch(() => undefined);
      for (const source of [file, ...(pipeline?.sources ?? [path.join(path.dirname(file), '.env')])])
        this.files.add(source);
      for (const globs of pipeline?.globs ?? []) this.observe(globs);
    }
  }

  signatures(): Map<string, string> {
    const signatures = new Map<string, string>();
    for (const file of this.files) signatures.set(file, signatureFor(file));
    for (const { files } of this.declared.values()) {
      try {
        for (const { path: file, stats } of this.globs(files, 'inputs').walk().matches) {
          if (!stats.isDirectory() && !this.ignored.includes(file)) signatures.set(file, signatureOf(stats));
        }
      } catch {
        // The run says so, if a folder cannot be read.
      }
    }
    return signatures;
  }

  /** What changed while a run was going on, other than the steps' own outputs. */
  async changedSince(start: number, host: RunHost): Promise<string[]> {
    const changed = new Set([...this.files].filter((file) => (statOf(file)?.ctimeMs ?? 0) >= start));
    const state = new FileState(host.hasher, this.ignored);
    for (const { files, seen } of this.declared.values()) {
      const now = seen && (await state.snapshot(files, 'inputs').catch(() => undefined))?.entries;
      for (const name in { ...now, ...seen })
        if (now && now[name] !== seen?.[name]) changed.add(path.resolve(files.dir, name));
    }
    state.close();
    const outputs =
      changed.size > 0 ? [...this.declared.values()].map(({ files }) => this.globs(files, 'outputs')) : [];
    return [...changed].filter((file) => !this.ignored.includes(file) && !outputs.some((globs) => globs.covers(file)));
  }

  private globs(files: Files, role: Role): Globs {
    return globsOf(files, role, { skip: this.ignored });
  }
}

function signatureFor(file: string): string {
  const stats = statOf(file);
  return stats ? signatureOf(stats) : 'missing';
}

function differing(a: Map<string, string>, b: Map<string, string>): string[] {
  return [...new Set([...a.keys(), ...b.keys()])].filter((file) => a.get(file) !== b.get(file));
}

async function nextChange(watched: Watched, baseline: Map<string, string>, signal: AbortSignal): Promise<string[]> {
  for (let last = baseline, pause = POLL_MS; !signal.aborted; ) {
    await delay(pause, undefined, { signal }).catch(() => {});
    const started = performance.now();
    const now = watched.signatures();
    const changed = differing(baseline, now);
    if (changed.length > 0 && differing(last, now).length === 0) return changed;
    // However many files there are, looking at them takes no more than a tenth of a core.
    pause = changed.length > 0 ? SETTLE_MS : Math.max(POLL_MS, 10 * (performance.now() - started));
    last = now;
  }
  return [];
}

export async function watch(terminal: Terminal, subject: Subject, flags: RunFlags): Promise<number> {
  const services = new LastingServices(
    () => runHostFor(terminal, flags),
    (message) => terminal.say(message),
  );
  try {
    return await runUntilInterrupted(terminal, subject, flags, services);
  } finally {
    await terminal.interruptible(() => services.hurry(), services.retain(new Set()));
  }
}

async function runUntilInterrupted(
  terminal: Terminal,
  subject: Subject,
  flags: RunFlags,
  services: LastingServices,
): Promise<number> {
  const state = stateFolderFor(subject.home?.dir ?? path.dirname(subject.file), flags).path;
  const own = [state, flags.cacheDir, flags.summary, flags.contextOut, flags.logFile, flags.junit, flags.trace];
  const watched = new Watched(own.flatMap((file) => (file === undefined ? [] : [path.resolve(file)])));
  if (flags.contextPath !== undefined) watched.files.add(path.resolve(flags.contextPath));
  let next: RunFlags = { ...flags, services, observe: (files, seen) => watched.observe(files, seen) };
  let echoes: string[][] = [];
  terminal.loseNoSignal();
  for (;;) {
    const [start, host] = [Date.now(), runHostFor(terminal, flags)];
    for (const entry of watched.declared.values()) entry.seen = undefined;
    try {
      const { run } = await runOnce(terminal, subject, next, host);
      next = { ...next, resume: false, after: run.resumable ? run.state.start?.id : undefined };
      // One whose build has failed stays up, as it was.
      const current = run.state.steps.filter(
        ({ status, servingSince }) => servingSince || status === 'blocked' || status === 'cancelled',
      );
      await services.retain(new Set(current.map(({ name }) => name)));
    } catch (error) {
      if (!(error instanceof InvalidInput) || (!subject.home && next.after === undefined && !statOf(subject.file)))
        throw error;
      terminal.complain(error);
    }
    if (terminal.interruptedWith !== undefined) return terminal.interruptedWith;

    await watched.learn(host);
    const baseline = watched.signatures();
    const isEcho = (file: string): boolean =>
      echoes.length >= MAX_ECHOES && echoes.every((earlier) => earlier.includes(file));
    const during = await watched.changedSince(start, host);
    let changed = during.filter((file) => !isEcho(file));
    echoes = changed.length > 0 ? [...echoes, during].slice(-MAX_ECHOES) : [];
    if (changed.length === 0) {
      if (during.length > 0)
        terminal.say(`warning: each run changes ${listSome(during.map(displayPath))}; declare it under "outputs"`);
      terminal.say('Watching for changes. Ctrl-C ends it.');
      const stop = new AbortController();
      changed = await terminal.interruptible(() => stop.abort(), nextChange(watched, baseline, stop.signal));
      if (terminal.interruptedWith !== undefined) return terminal.interruptedWith;
    }
    terminal.say(`\nChanged: ${listSome(changed.map(displayPath))}`);
  }
}
