// Named locks among one user's runs on this machine.
//
// A holder hands its steps ORCH_LOCKS, which says how deep each lock is held and by whom. Whoever is covered by a lock
// takes the file of the next depth, so that it does not wait for its own holder, but still does for its neighbours.

import fs from 'node:fs';
import path from 'node:path';
import { StepFailure } from '@orch/core';
import { causeOf, digest, processExists, readIfThere } from '@orch/files';
import type { Spawner } from '@orch/process';
import type { HeldLock, LockRequest } from '@orch/scheduler';

type Covered = [name: string, pid: number][];

export async function takeLock(spawner: Spawner, request: LockRequest): Promise<HeldLock | undefined> {
  const { name, holder, signal, onWait } = request;
  const covered = coveredBy(request.covered ?? spawner.env.ORCH_LOCKS);
  const depth = covered.filter(([other]) => other === name).length;
  const file = path.join(lockFolder(spawner.env), `${digest(name)}-${depth}`);
  try {
    const lock = await spawner.lock(file, {
      signal,
      onWait: () => onWait(readIfThere(file)?.toString() || 'another run'),
    });
    const where = `process ${process.pid} in ${process.cwd()}`;
    fs.writeFileSync(file, holder ? `${holder} (${where})` : `the run of ${where}`);
    return { covered: JSON.stringify([...covered, [name, process.pid]]), release: () => lock.release() };
  } catch (error) {
    if (signal.aborted) return undefined;
    throw error instanceof StepFailure ? error : new StepFailure(`cannot take the lock ${name}: ${causeOf(error)}`);
  }
}

/** A process that has outlived the holder is no longer covered. */
function coveredBy(text: string | undefined): Covered {
  try {
    return (JSON.parse(text ?? '[]') as Covered).filter(([, pid]) => pid > 0 && processExists(pid));
  } catch {
    return [];
  }
}

/** Not under HOME or TMPDIR, which CI jobs and cron set to different places for the same user. */
function lockFolder(env: NodeJS.ProcessEnv): string {
  const uid = process.getuid?.();
  const folder = env.ORCH_LOCK_DIR || `/tmp/orch.locks.${uid}`;
  try {
    fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
    const stats = fs.lstatSync(folder);
    if (!env.ORCH_LOCK_DIR && (!stats.isDirectory() || stats.uid !== uid))
      throw new Error('it belongs to another user');
  } catch (error) {
    throw new StepFailure(`cannot keep locks in ${folder}: ${causeOf(error)}. ORCH_LOCK_DIR names another folder.`);
  }
  return folder;
}
