// Finds data races: unordered steps whose uses of one place in the context do not merge.

import type { Effect } from './ledger.js';
import type { Patch } from './patch.js';
import type { Precedence } from './plan-graph.js';
import { equal } from './values.js';

export interface Race {
  key: string;
  /** An update would be lost. Other races only warn. */
  lost: boolean;
  message: string;
}

/** Reports each key once, across all the plans that share a context. A lost update may follow a warning. */
export class RaceLog {
  private readonly reported = new Map<string, Race>();

  constructor(private readonly report: (race: Race) => void) {}

  has(key: string): boolean {
    return this.reported.has(key);
  }

  add(race: Race): void {
    const earlier = this.reported.get(race.key);
    if (earlier && (earlier.lost || !race.lost)) return;
    this.reported.set(race.key, race);
    this.report(race);
  }
}

/** How a step that had read a place changed it. */
type Kind = Patch['op'];
const KINDS: readonly Kind[] = ['set', 'delete', 'append', 'fields'];

interface Access {
  node: number;
  step: string;
}

interface Place {
  updates: Partial<Record<Kind, Access[]>>;
  fields?: Map<string, Place>;
}

interface KeyHistory extends Place {
  /** Assignments without a read, grouped by value. */
  assignments: { patch: Patch; accesses: Access[]; superseded: number }[];
  misses: Access[];
}

export class RaceDetector {
  private readonly keys = new Map<string, KeyHistory>();
  /** Keys on which an update was lost. */
  readonly contested = new Set<string>();
  private readonly effects: [number, Effect][] = [];

  constructor(
    private readonly graph: Precedence,
    private readonly log: RaceLog,
  ) {}

  /** Steps are recorded as they end, so an earlier access is either an ancestor's or unordered. */
  record(node: number, effect: Effect): void {
    const access = { node, step: effect.step };
    if (effect.changes.length > 0) this.effects.push([node, effect]);
    for (const { key, patch, read } of effect.changes) {
      const history = this.historyOf(key);
      if (read) this.update(key, key, history, patch, access);
      if (this.log.has(key)) continue;
      const assigner = this.assigner(history, read ? undefined : patch, access);
      const rival = assigner ?? (read ? undefined : this.updater(history, access));
      const reader = this.unordered(history.misses, access);
      if (rival) this.log.add(overwritten(key, rival, access));
      else if (reader) this.log.add(missed(key, reader, access));
    }
    for (const key of effect.missed) {
      if (this.log.has(key)) continue;
      const history = this.historyOf(key);
      const writer = this.updater(history, access) ?? this.assigner(history, undefined, access);
      if (writer) this.log.add(missed(key, access, writer));
      this.remember(history.misses, access);
    }
  }

  /** Whether two of the node's ancestors lost an update between them, so that it would see a merged value. */
  taints(node: number): boolean {
    if (this.contested.size === 0) return false;
    const among = new RaceDetector(this.graph, new RaceLog(() => {}));
    for (const [writer, effect] of this.effects) {
      if (!this.graph.isAncestor(writer, node)) continue;
      among.record(writer, { ...effect, changes: effect.changes.filter(({ key }) => this.contested.has(key)) });
      if (among.contested.size > 0) return true;
    }
    return false;
  }

  private historyOf(key: string): KeyHistory {
    const history = this.keys.get(key) ?? { updates: {}, assignments: [], misses: [] };
    this.keys.set(key, history);
    return history;
  }

  private update(key: string, path: string, place: Place, patch: Patch, access: Access): void {
    for (const kind of KINDS) {
      if (kind === patch.op && kind !== 'set') continue;
      const rival = this.unordered(place.updates[kind], access);
      if (rival) {
        this.contested.add(key);
        this.log.add(lost(key, path, rival, access));
      } else if (patch.op === 'set') {
        // Whatever races with these ancestors races with this step too.
        place.updates[kind] = undefined;
      }
    }
    place.updates[patch.op] ??= [];
    this.remember(place.updates[patch.op]!, access);
    if (patch.op !== 'fields') return;
    place.fields ??= new Map();
    for (const [name, inner] of patch.fields) {
      const field = place.fields.get(name) ?? { updates: {} };
      place.fields.set(name, field);
      this.update(key, `${path}.${name}`, field, inner, access);
    }
  }

  private updater(history: KeyHistory, access: Access): Access | undefined {
    return KINDS.map((kind) => this.unordered(history.updates[kind], access)).find(Boolean);
  }

  /** An unordered step that assigned something other than `patch`. Records `patch`, if there is one. */
  private assigner(history: KeyHistory, patch: Patch | undefined, access: Access): Access | undefined {
    const same = history.assignments.find((group) => equal(group.patch, patch));
    for (const group of history.assignments) {
      const rival = group === same ? undefined : this.unordered(group.accesses, access);
      if (rival) return rival;
    }
    if (same) {
      this.remember(same.accesses, access);
      same.superseded = 0;
    } else if (patch) {
      // A step that races with an old value races with one of two later values as well.
      history.assignments = history.assignments.filter((group) => ++group.superseded < 2);
      history.assignments.push({ patch, accesses: [access], superseded: 0 });
    }
    return undefined;
  }

  private unordered(accesses: Access[] | undefined, { node }: Access): Access | undefined {
    return accesses?.find((earlier) => !this.precedes(earlier, node));
  }

  /** An access stands in for its ancestors', which keeps the history of a chain short. */
  private remember(accesses: Access[], access: Access): void {
    const last = accesses.at(-1);
    if (last && this.precedes(last, access.node)) accesses.pop();
    accesses.push(access);
  }

  /** Accesses within one node were checked by the plan that ran inside it. */
  private precedes(earlier: Access, node: number): boolean {
    return earlier.node === node || this.graph.isAncestor(earlier.node, node);
  }
}

function inPlanOrder(a: Access, b: Access): [string, string] {
  return a.node < b.node ? [a.step, b.step] : [b.step, a.step];
}

/** The mend names whole steps, as a race between two instances is seldom between those two alone. */
function orderThem(first: string, second: string): string {
  const [before, after] = [first, second].map((name) => name.replace(/\[.*\](#\d+)?$/s, ''));
  if (before === after) return `Have ${before} return the value and "save" it, which gathers a list`;
  return `Add "depends_on: ${before}" to ${after}`;
}

function lost(key: string, path: string, a: Access, b: Access): Race {
  const [first, second] = inPlanOrder(a, b);
  const message =
    `race on "${path}": ${first} and ${second} both read and replace it, in no fixed order, so an update would be ` +
    `lost. ${orderThem(first, second)}, or have each append to a list or set a field of its own.`;
  return { key, lost: true, message };
}

function overwritten(key: string, a: Access, b: Access): Race {
  const [first, second] = inPlanOrder(a, b);
  const message =
    `race on "${key}": ${first} and ${second} give it different values, in no fixed order; ${second} wins, being ` +
    `later in the plan. ${orderThem(first, second)}, or use two keys.`;
  return { key, lost: false, message };
}

function missed(key: string, reader: Access, writer: Access): Race {
  const message =
    `race on "${key}": ${reader.step} found it missing, because ${writer.step}, which writes it, is not its ` +
    `ancestor. ${orderThem(writer.step, reader.step)}.`;
  return { key, lost: false, message };
}
