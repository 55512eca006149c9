// A worker's copy of a run's context. A value is fetched when a step first reads it, and kept for the whole run.
// After that only its changes cross.

import { isLight, Version } from '@orch/core';
import type { AttemptContext } from '@orch/scheduler';
import type { Answers, Assignment, Question } from '../protocol.js';

export type Ask = <Q extends Question>(question: Q) => Promise<Answers[Q['type']]>;

const MAX_RECENT = 16;
const MAX_HEAVY = 64;

/** What the coordinator is told about one key: the latest versions, and those that were costly to send. */
interface Holding {
  recent: number[];
  heavy: number[];
  /** One question at a time, or steps that start together would each be sent the value. */
  turn: Promise<unknown>;
}

export class ContextCopy {
  /** By the coordinator's ids. */
  private readonly versions = new Map<number, Version>();
  private readonly holdings = new Map<string, Holding>();

  constructor(private readonly ask: Ask) {}

  viewFor(order: number, hints: Assignment['hints']): AttemptContext {
    const ids = new Map(hints);
    let keys: string[] | undefined;
    const lacks = (key: string): boolean => ids.get(key) !== null && !this.versions.has(ids.get(key) ?? -1);
    return {
      version: (key) => this.versions.get(ids.get(key) ?? -1),
      keys: () => keys ?? [],
      lacks: (key) => (key === undefined ? keys === undefined : lacks(key)),
      fetch: async (key) => {
        if (key === undefined) keys = await this.ask({ type: 'keys', order });
        else ids.set(key, await this.fetch(order, key));
      },
    };
  }

  private fetch(order: number, key: string): Promise<number | null> {
    const holding = this.holdings.get(key) ?? { recent: [], heavy: [], turn: Promise.resolve() };
    this.holdings.set(key, holding);
    const fetching = holding.turn.then(async () => {
      const reading = await this.ask({ type: 'read', order, key, held: [...holding.recent, ...holding.heavy] });
      return reading && this.keep(reading, holding);
    });
    holding.turn = fetching.catch(() => {});
    return fetching;
  }

  private keep({ from, links }: NonNullable<Answers['read']>, holding: Holding): number {
    let last = from ?? -1;
    for (const { id, patches } of links) {
      if (!this.versions.has(id)) this.versions.set(id, Version.after(this.versions.get(last), patches));
      if (!isLight(patches)) holding.heavy = [...holding.heavy, id].slice(-MAX_HEAVY);
      last = id;
    }
    holding.recent = [...holding.recent.filter((id) => id !== last), last].slice(-MAX_RECENT);
    return last;
  }
}
