// --watch. Each run continues the one before, so the rules of resuming decide what a change affects.

import path from 'node:path';
import { stateFolderFor } from '@orch/api/wiring';
import { InvalidInput, listSome } from '@orch/core';
import { displayPath, statOf } from '@orch/files';
import type { Terminal } from '../terminal.js';
import { LastingServices } from './lasting-services.js';
import { nextChange } from './next-change.js';
import { type RunFlags, runHostFor, runOnce, type Subject } from './once.js';
import { Watched } from './watched.js';

/** Files that change during this many runs in a row are taken to be changed by the steps themselves. */
const MAX_ECHOES = 2;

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
  let next: RunFlags = {
    ...flags,
    services,
    observe: (files, seen) => watched.observe(files, seen),
    observeTrace: (step, reads) => void watched.traced.set(step, reads),
  };
  let echoes: string[][] = [];
  terminal.loseNoSignal();
  for (;;) {
    const [start, host] = [Date.now(), runHostFor(terminal, flags)];
    for (const entry of watched.declared.values()) entry.seen = undefined;
    for (const reads of watched.traced.values()) reads.changed = undefined;
    let triesAgain = false;
    try {
      const { run } = await runOnce(terminal, subject, next, host);
      next = { ...next, resume: false, after: run.resumable ? run.state.start?.id : undefined };
      // One whose build has failed stays up, as it was.
      const current = run.state.steps.filter(
        ({ status, servingSince }) => servingSince || status === 'blocked' || status === 'cancelled',
      );
      const hasStopped = await services.retain(new Set(current.map(({ name }) => name)));
      // A service that was renamed finds its port taken by its old self.
      triesAgain =
        hasStopped && run.state.steps.some(({ reason, servingSince }) => reason === 'exited' && !servingSince);
    } catch (error) {
      if (!(error instanceof InvalidInput) || (!subject.home && next.after === undefined && !statOf(subject.file)))
        throw error;
      terminal.complain(error);
    }
    if (terminal.interruptedWith !== undefined) return terminal.interruptedWith;

    await watched.learn(host);
    if (triesAgain) {
      terminal.say('\nTrying again, now that the services which are no longer wanted have stopped.');
      continue;
    }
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
