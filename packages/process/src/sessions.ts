// Owns every process that a step starts. Each gets a session of its own, which its descendants inherit and which
// outlasts it, so that a whole tree can be found and ended even after its root has gone.

import fs from 'node:fs';
import { setTimeout as delay, setImmediate as endOfTurn } from 'node:timers/promises';
import { listProcesses, type Process } from './table.js';

const GRACE_MS = 5000;
/** A process that outlasts SIGKILL by this long is stuck in the kernel, or is not ours to end. */
const GIVE_UP_MS = 2000;
const POLL_MS = 10;
const PRUNE_MS = 2000;
/** A tick is a hundredth of a second. */
const IDLE = { forMs: 2000, mostTicks: 4 };

/** False if it has gone already, or is another user's. */
export function signal(pid: number, name: NodeJS.Signals): boolean {
  try {
    return process.kill(pid, name);
  } catch {
    return false;
  }
}

function reserveDescriptor(): number | undefined {
  try {
    return fs.openSync('/dev/null', 'r');
  } catch {
    return undefined;
  }
}

export class Sessions {
  private static readonly open = new Set<Sessions>();
  private static looking: Promise<Process[]> | undefined;
  /** Sessions of the processes that have been started and not yet released. */
  readonly running = new Set<number>();
  /** Sessions of steps that have ended, in which something may still be running. */
  private readonly kept = new Set<number>();
  private readonly ending = new Set<Promise<void>>();
  private pruner: NodeJS.Timeout | undefined;
  private hurried = false;
  /** Given up for each look at the processes. Out of descriptors, orch would see none, and so never end them. */
  private spare = reserveDescriptor();

  constructor() {
    Sessions.open.add(this);
  }

  /** The processes of all this program's steps, but for those that share its terminal. */
  static everyMember(): number[] {
    const processes = listProcesses();
    const own = processes.find(({ pid }) => pid === process.pid)?.session;
    const ofThreads = processes.filter(({ parent, session }) => parent === process.pid && session !== own);
    const roots = [...Sessions.open].flatMap(({ running, kept }) => [...running, ...kept]);
    // The launcher is left out, as it must be able to act if orch is killed.
    return membersOf(processes, new Set([...roots, ...ofThreads.map(({ pid }) => pid)]), true)
      .filter(({ session, isLauncher }) => session !== own && !isLauncher)
      .map(({ pid }) => pid);
  }

  /** Lets a session live until `close`. */
  keep(session: number): void {
    this.kept.add(session);
    // The number of an empty session may be given to a stranger, so it must not stay on the list for long.
    this.pruner ??= setInterval(() => this.prune(), PRUNE_MS).unref();
  }

  isKept(session: number): boolean {
    return this.kept.has(session);
  }

  /** Whether anything but its first process is running in a session. */
  hasOthers(session: number): boolean {
    return this.list().some((found) => found.session === session && found.pid !== session);
  }

  /** Watches a process, its session and all their descendants for a moment, and tells whether they hardly ran. */
  async isIdle(root: number): Promise<boolean> {
    const ticks = (): number =>
      membersOf(this.list(), new Set([root]), true).reduce((sum, { cpuTicks }) => sum + cpuTicks, 0);
    const before = ticks();
    await delay(IDLE.forMs, undefined, { ref: false });
    return Math.abs(ticks() - before) <= IDLE.mostTicks;
  }

  /** Ends these processes, their sessions and all their descendants: SIGTERM, and SIGKILL after a while. */
  end(roots: readonly number[]): Promise<void> {
    return this.track(this.terminate(new Set(roots), true));
  }

  /** No more waiting for SIGTERM to work. */
  hurry(): void {
    this.hurried = true;
  }

  /** Ends what steps left running, except what has made a session of its own. */
  async close(): Promise<void> {
    clearInterval(this.pruner);
    await Promise.all([...this.ending, this.terminate(new Set(this.kept), false)]);
    this.kept.clear();
    Sessions.open.delete(this);
    this.dropSpare();
  }

  private dropSpare(): void {
    if (this.spare !== undefined) fs.closeSync(this.spare);
    this.spare = undefined;
  }

  private list(): Process[] {
    this.dropSpare();
    const processes = listProcesses();
    if (Sessions.open.has(this)) this.spare = reserveDescriptor();
    return processes;
  }

  /** One for all who ask in this turn, or ending hundreds of trees would read /proc as many times over. */
  private nextList(): Promise<Process[]> {
    Sessions.looking ??= endOfTurn().then(() => {
      Sessions.looking = undefined;
      return this.list();
    });
    return Sessions.looking;
  }

  private track(ending: Promise<void>): Promise<void> {
    this.ending.add(ending);
    return ending.then(() => void this.ending.delete(ending));
  }

  private prune(): void {
    if (this.kept.size === 0) return;
    const live = new Set(this.list().map((found) => found.session));
    for (const session of this.kept) if (!live.has(session)) this.kept.delete(session);
  }

  private async terminate(owned: Set<number>, withDescendants: boolean): Promise<void> {
    let members = owned.size > 0 ? membersOf(await this.nextList(), owned, withDescendants) : [];
    // Only once, and only these: what a process starts in order to clean up is left to finish.
    for (const { pid, isLauncher } of members) if (!isLauncher) signal(pid, 'SIGTERM');
    for (const { pid } of members) signal(pid, 'SIGCONT');
    let killAt = Date.now() + GRACE_MS;
    for (let wait = 1; members.length > 0 && Date.now() < killAt + GIVE_UP_MS; wait = Math.min(2 * wait, 5 * POLL_MS)) {
      await delay(wait);
      members = membersOf(await this.nextList(), owned, withDescendants);
      if (this.hurried) killAt = Math.min(killAt, Date.now());
      if (Date.now() >= killAt) for (const { pid } of members) signal(pid, 'SIGKILL');
    }
  }
}

/** Adds descendants to `owned`, so that they are still known after their parent has gone. */
function membersOf(processes: readonly Process[], owned: Set<number>, withDescendants: boolean): Process[] {
  if (!withDescendants) return processes.filter(({ session }) => owned.has(session));
  for (let known = 0; known < owned.size; ) {
    known = owned.size;
    for (const { pid, parent, session } of processes) if (owned.has(session) || owned.has(parent)) owned.add(pid);
  }
  return processes.filter(({ pid }) => owned.has(pid));
}
