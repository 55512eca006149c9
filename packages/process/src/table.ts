// The processes of this machine.

import { spawnSync } from 'node:child_process';
import { listIfThere, readIfThere, statOf } from '@orch/files';

export interface Process {
  pid: number;
  parent: number;
  session: number;
  isLauncher: boolean;
}

/** What the launcher's own processes are called, as in launcher/launcher.h. */
export const LAUNCHER_NAME = 'step-launcher';

const HAS_PROC = statOf('/proc/self/stat') !== undefined;

/** Zombies are left out: they are gone, though their parent may never collect them. */
export function listProcesses(): Process[] {
  const processes: Process[] = [];
  const add = (pid: string, state?: string, parent?: string, session?: string, isLauncher = false): void => {
    if (state && !/^[ZX]/.test(state))
      processes.push({ pid: +pid, parent: Number(parent), session: Number(session), isLauncher });
  };
  if (!HAS_PROC) {
    // ps has no portable column for the session. A session's first group has the same number.
    const table = spawnSync('ps', ['-A', '-o', 'pid=,stat=,ppid=,pgid='], { encoding: 'utf8' }).stdout ?? '';
    for (const line of table.trim().split('\n')) add(...(line.trim().split(/\s+/) as [string]));
    return processes;
  }
  for (const pid of listIfThere('/proc')) {
    const stat = /^\d/.test(pid) ? readIfThere(`/proc/${pid}/stat`)?.toString() : undefined;
    const [state, parent, , session] = stat?.slice(stat.lastIndexOf(')') + 2).split(' ', 4) ?? [];
    add(pid, state, parent, session, stat?.includes(`(${LAUNCHER_NAME})`));
  }
  return processes;
}

let group: number | undefined;

/** This process's group. Only where there is /proc. */
export function ownGroup(): number {
  const stat = group ? '' : readIfThere('/proc/self/stat')!.toString();
  group ??= Number(stat.slice(stat.lastIndexOf(')') + 2).split(' ')[2]);
  return group;
}

/** The children of one of this process's threads. It is the only way to learn of a child that it is blocked on. */
export function childrenOfThread(systemThreadId: number): number[] {
  const list = readIfThere(`/proc/self/task/${systemThreadId}/children`)?.toString() ?? '';
  return list.split(' ').filter(Boolean).map(Number);
}
