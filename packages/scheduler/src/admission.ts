// Hands out resources of every kind, in one order. Whoever has to wait keeps what is free of its needs from all behind
// it, so that small requests cannot starve a large one.

import { Heap } from './heap.js';

/** Fractions do not add up exactly. */
export const SLACK = 1e-9;
let resources = 0;

export class Resource {
  readonly id = resources++;
  used = 0;
  /** Kept for those ahead, as of the last `serve`. */
  reserved = 0;
  /** The part of `used` that ready services hold. They may be waiting for the very step that lacks it. */
  usedByServices = 0;
  /** Whether a need above what services leave gets all of that, instead of waiting for them. */
  isEstimate = false;

  /** `capacity` may be changed at any time before a `serve`. A need above it gets all of it. */
  constructor(
    readonly name: string,
    public capacity: number,
    readonly kind: 'cpu' | 'remote-cpu' | 'other' = 'other',
  ) {}

  get available(): number {
    return this.capacity - this.used - this.reserved;
  }
}

export type Needs = readonly (readonly [resource: Resource, amount: number])[];

const NOTHING: Needs = [];

export interface Hold {
  /** The lowest number that no other hold on this machine's cpu had. */
  readonly lane?: number;
  readonly cpu?: number;
  /** It only keeps a place in the queue, and allows no work. */
  readonly isReservation?: boolean;
  /** Keeps the rest until `release`. */
  releaseCpu?(): void;
  /** Call once. */
  release(): void;
}

export interface Request {
  /** The resource that it last had to wait for, if any. */
  readonly waitedFor: string | undefined;
  /** Does nothing once it has been granted. */
  withdraw(): void;
}

interface Entry<Rank> {
  rank: Rank;
  needs: Needs;
  /** Absent from a reservation, and from a request that is over. */
  grant?: (hold: Hold) => void;
  queue?: Queue<Rank>;
}

/** Requests with the same needs, of which only the first has to be looked at. */
interface Queue<Rank> {
  id: string;
  entries: Heap<Entry<Rank>>;
  /** What its first was last short of, and in which `serve`. */
  blocked?: { by: string; turn: number };
}

export class Admission<Rank> {
  /** How many requests are neither granted nor withdrawn. */
  waiting = 0;
  private readonly queues = new Map<string, Queue<Rank>>();
  private readonly reservations = new Set<Entry<Rank>>();
  private readonly reservedFrom: Resource[] = [];
  private readonly freeLanes = new Heap<number>((a, b) => a < b);
  private lanes = 0;
  private turn = 0;
  private readonly inOrder = (a: Entry<Rank>, b: Entry<Rank>): boolean => this.before(a.rank, b.rank);

  /** Nothing is granted but in `serve`. `onChange` says that it is due, and may put it off to let others ask first. */
  constructor(
    private readonly before: (a: Rank, b: Rank) => boolean,
    private readonly onChange: () => void,
  ) {}

  get reserving(): number {
    return this.reservations.size;
  }

  request(needs: Needs, rank: Rank, grant: (hold: Hold) => void): Request {
    const id = needs.map(([resource, amount]) => `${resource.id} ${amount}`).join();
    const queue = this.queues.get(id) ?? { id, entries: new Heap(this.inOrder) };
    const entry: Entry<Rank> = { rank, needs, grant, queue };
    const since = this.turn;
    this.queues.set(id, queue);
    queue.entries.push(entry);
    this.waiting++;
    this.onChange();
    return {
      get waitedFor() {
        return queue.blocked && queue.blocked.turn > since ? queue.blocked.by : undefined;
      },
      withdraw: () => {
        if (!entry.grant) return;
        entry.grant = undefined;
        this.waiting--;
        this.onChange();
      },
    };
  }

  /** Keeps these from all behind `rank`, for one that cannot tell yet whether it will need anything. */
  reserve(needs: Needs, rank: Rank): Hold {
    const entry = { rank, needs };
    this.reservations.add(entry);
    const release = (): void => {
      this.reservations.delete(entry);
      this.onChange();
    };
    return { isReservation: true, release };
  }

  /** A hold, if a request would get one now. */
  tryTake(needs: Needs, rank: Rank): Hold | undefined {
    this.serve(rank);
    return needs.every(fits) ? this.take(needs) : undefined;
  }

  /** Whether any of a resource is left for one of this rank. */
  hasRoom(resource: Resource, rank: Rank): boolean {
    this.serve(rank);
    return resource.available > SLACK;
  }

  /** Grants what can be granted, to all or to those ahead of a rank. `grant` must not call it again. */
  serve(aheadOf?: Rank): void {
    while (this.reservedFrom.length > 0) this.reservedFrom.pop()!.reserved = 0;
    if (this.queues.size === 0) {
      if (aheadOf === undefined) return;
      for (const { rank, needs } of this.reservations) if (this.before(rank, aheadOf)) this.keep(needs);
      return;
    }
    this.turn++;
    const heads = new Heap(this.inOrder);
    for (const reservation of this.reservations) heads.push(reservation);
    for (const queue of this.queues.values()) this.pushHead(queue, heads);
    for (let head = heads.pop(); head; head = heads.pop()) {
      if (aheadOf !== undefined && !this.before(head.rank, aheadOf)) return;
      if (!head.queue) this.keep(head.needs);
      else if (!head.needs.every(fits)) this.block(head.queue, head.needs);
      else {
        const { grant } = head;
        head.grant = undefined;
        this.waiting--;
        this.pushHead(head.queue, heads);
        grant!(this.take(head.needs));
      }
    }
  }

  private pushHead(queue: Queue<Rank>, heads: Heap<Entry<Rank>>): void {
    const { entries } = queue;
    while (entries.size > 0 && !entries.peek()!.grant) entries.pop();
    if (entries.size > 0) heads.push(entries.peek()!);
    else this.queues.delete(queue.id);
  }

  private block(queue: Queue<Rank>, needs: Needs): void {
    const others = needs.filter(([resource]) => resource.kind === 'other');
    const lacking = others.find((need) => !fits(need));
    queue.blocked = { by: (lacking ?? needs.find((need) => !fits(need))!)[0].name, turn: this.turn };
    // Cores are not kept idle for one that is waiting for something else.
    this.keep(lacking ? others : needs);
  }

  private keep(needs: Needs): void {
    for (const [resource, amount] of needs) {
      resource.reserved += amount;
      this.reservedFrom.push(resource);
    }
  }

  private take(wanted: Needs): Hold {
    const needs = wanted.some(exceedsCpu) ? wanted.map(atMostAllCpu) : wanted;
    for (const [resource, amount] of needs) resource.used += amount;
    const cpu = needs.find(([resource]) => resource.kind !== 'other');
    const lane = cpu?.[0].kind === 'cpu' ? (this.freeLanes.pop() ?? this.lanes++) : undefined;
    let held = needs;
    const keepOnly = (kept: Needs): void => {
      for (const need of held) if (!kept.includes(need)) need[0].used -= need[1];
      if (held !== needs) for (const [resource, amount] of held) resource.usedByServices -= amount;
      for (const [resource, amount] of kept) resource.usedByServices += amount;
      if (lane !== undefined && held === needs) this.freeLanes.push(lane);
      held = kept;
      this.onChange();
    };
    const releaseCpu = (): void => keepOnly(needs.filter((need) => need !== cpu));
    return { lane, cpu: cpu?.[1], release: () => keepOnly(NOTHING), releaseCpu };
  }
}

function exceedsCpu([resource, amount]: Needs[number]): boolean {
  return resource.kind === 'cpu' && amount > resource.capacity;
}

/** So that a hold says how many it really has. */
function atMostAllCpu(need: Needs[number]): Needs[number] {
  return exceedsCpu(need) ? [need[0], need[0].capacity] : need;
}

function fits([resource, amount]: Needs[number]): boolean {
  const most = resource.capacity - (resource.isEstimate ? resource.usedByServices : 0);
  return amount === 0 || Math.min(amount, most) <= resource.available + SLACK;
}
