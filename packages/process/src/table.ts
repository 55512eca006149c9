// The processes of this machine.

import { spawnSync } from 'node:child_process';
import { listIfThere, readIfThere, statOf } from '@orch/files';

export interface Process {
  pid: number;
  parent: number;
  session: number;
  isLauncher: boolean;
  /** The time that it has run, with the children that it has reaped. Known only where there is /proc. */
  cpuTicks: number;
}

/** What the launcher's own processes are called, as in launcher/launcher.h. */
export const LAUNCHER_NAME = 'step-launcher';

const HAS_PROC = statOf('/proc/self/stat') !== undefined;

/** The fields of /proc/PID/stat that follow the name, which may hold anything. */
const fieldsOf = (stat: string): string[] => stat.slice(stat.lastIndexOf(')') + 2).split(' ', 15);

/** Zombies are left out: they are gone, though their parent may never collect them. */
export function listProcesses(): Process[] {
  const processes: Process[] = [];
  const add = (pid: string, [state, parent, , session, ...rest]: string[], isLauncher = false): void => {
    if (!state || /^[ZX]/.test(state)) return;
    const cpuTicks = rest.slice(7).reduce((sum, ticks) => sum + Number(ticks), 0);
    processes.push({ pid: +pid, parent: Number(parent), session: Number(session), isLauncher, cpuTicks });
  };
  if (!HAS_PROC) {
    // ps has no portable column for the session. A session's first group has the same number.
    const table = spawnSync('ps', ['-A', '-o', 'pid=,stat=,ppid=,pgid='], { encoding: 'utf8' }).stdout ?? '';
    for (const line of table.trim().split('\n')) {
      const [pid = '', state = '', parent = '', group = ''] = line.trim().split(/\s+/);
      add(pid, [state, parent, group, group]);
    }
    return processes;
  }
  for (const pid of listIfThere('/proc')) {
    const stat = /^\d/.test(pid) ? readIfThere(`/proc/${pid}/stat`)?.toString() : undefined;
    if (stat) add(pid, fieldsOf(stat), stat.includes(`(${LAUNCHER_NAME})`));
  }
  return processes;
}

let group: number | undefined;

/** This process's group. Only where there is /proc. */
export function ownGroup(): number {
  group ??= Number(fieldsOf(readIfThere('/proc/self/stat')!.toString())[2]);
  return group;
}

/** The children of one of this process's threads. It is the only way to learn of a child that it is blocked on. */
export function childrenOfThread(systemThreadId: number): number[] {
  const list = readIfThere(`/proc/self/task/${systemThreadId}/children`)?.toString() ?? '';
  return list.split(' ').filter(Boolean).map(Number);
}
