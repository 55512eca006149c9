// Tells whether the process that writes a journal is still there. Unlike a lock, this cannot outlive its owner.

import os from 'node:os';
import { processExists, readIfThere } from '@orch/files';

export interface Owner {
  host: string;
  pid: number;
  /** Tells it from a later process with the same number, where the system says. */
  birth?: string;
}

function birthOf(pid: number): string | undefined {
  const stat = readIfThere(`/proc/${pid}/stat`)?.toString();
  if (!stat) return undefined;
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  const boot = readIfThere('/proc/sys/kernel/random/boot_id')?.toString().trim();
  return fields[0] === 'Z' ? 'dead' : `${boot} ${fields[19]}`;
}

export function thisProcess(): Owner {
  return { host: os.hostname(), pid: process.pid, birth: birthOf(process.pid) };
}

/** A run on another host counts as ended: CI restores state folders on new machines, and must be able to resume. */
export function isAlive({ host, pid, birth }: Owner): boolean {
  if (host !== os.hostname()) return false;
  return birth ? birthOf(pid) === birth : processExists(pid);
}
