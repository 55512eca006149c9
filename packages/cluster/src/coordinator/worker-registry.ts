// The workers of one run: which have joined it, what each can take, and why the others will not.

import { listSome } from '@orch/core';
import type { Route, ToCoordinator } from '../protocol.js';

export interface RegisteredWorker {
  readonly id: string;
  readonly name: string;
  readonly jobs: number;
  /** Empty once it is leaving. */
  readonly routes: Set<Route>;
}

export class WorkerRegistry {
  readonly members = new Map<string, RegisteredWorker>();
  /** The workers whose leases held when they were last looked up. */
  private present: ReadonlySet<string> = new Set();
  private readonly declined = new Set<string>();
  private readonly names = new Map<string, string>();
  private readonly refusals = new Map<string, string>();
  private readonly lanes = new Map<string, Set<number>>();

  /** Those that are there, and have yet to answer an offer. */
  get undecided(): string[] {
    return [...this.present].filter((id) => !this.members.has(id) && !this.declined.has(id));
  }

  nameOf(id: string): string {
    return this.names.get(id) ?? id;
  }

  named(name: string | undefined): RegisteredWorker | undefined {
    return name === undefined ? undefined : [...this.members.values()].find((member) => member.name === name);
  }

  serving(route: Route): RegisteredWorker[] {
    return [...this.members.values()].filter((member) => member.routes.has(route));
  }

  jobsOn(route: Route): number {
    return this.serving(route).reduce((sum, member) => sum + member.jobs, 0);
  }

  /** A worker that comes back keeps its name. */
  join(id: string, { name, jobs, labels }: Extract<ToCoordinator, { type: 'joined' }>): RegisteredWorker {
    if (!this.names.has(id)) {
      const isTaken = [...this.names.values()].includes(name);
      this.names.set(id, isTaken ? `${name}#${this.names.size + 1}` : name);
    }
    const routes = new Set<Route>(['any', `worker ${id}`, ...labels.map((label): Route => `label ${label}`)]);
    const member = this.members.get(id) ?? { id, name: this.nameOf(id), jobs, routes };
    this.members.set(id, member);
    return member;
  }

  /** It is not asked again. */
  decline(id: string, name: string, reason: string): void {
    this.declined.add(id);
    this.noteRefusal(name, reason);
  }

  noteRefusal(name: string, reason: string): void {
    this.refusals.set(name, reason);
  }

  /** Returns the members that are no longer there. */
  review(present: ReadonlySet<string>): RegisteredWorker[] {
    this.present = present;
    const lost = [...this.members.values()].filter(({ id }) => !present.has(id));
    for (const { id } of lost) this.members.delete(id);
    return lost;
  }

  takeLane(id: string): number {
    const taken = this.lanes.get(id) ?? new Set();
    this.lanes.set(id, taken);
    let lane = 0;
    while (taken.has(lane)) lane++;
    taken.add(lane);
    return lane;
  }

  freeLane(id: string, lane: number): void {
    this.lanes.get(id)?.delete(lane);
  }

  /** What is known about the workers, for when none can take a step. */
  describe(): string[] {
    const routes = [...this.members.values()].flatMap((member) => [...member.routes]);
    const labels = new Set(routes.flatMap((route) => /^label (.*)/s.exec(route)?.[1] ?? []));
    const refusals = [...this.refusals].slice(0, 3).map(([name, reason]) => `The worker ${name} refused: ${reason}.`);
    return labels.size > 0 ? [`The workers have the labels ${listSome([...labels])}.`, ...refusals] : refusals;
  }
}
