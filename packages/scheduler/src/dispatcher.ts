// Decides when a ready step begins: that is, is prepared and checked for reuse. Ready steps and the admission's requests
// have one order, so nothing is granted past a more urgent step that has yet to say what it needs.

import { Admission, type Hold, type Needs, SLACK } from './admission.js';
import { Batch } from './batch.js';
import type { Clock } from './clock.js';
import type { RemoteExecutor, SpareCpus } from './executor.js';
import { Heap } from './heap.js';
import type { Machine } from './machine.js';
import { Resources } from './resources.js';

export interface Rank {
  /** The longest path that remains from this step. */
  readonly priority: number;
  /** The places of the flows around it, outermost first, and then its own. */
  readonly outerOrder: readonly number[];
  readonly node: number;
}

export interface Ready extends Rank {
  /** False once it has been cancelled. */
  readonly isReady: boolean;
  begin(): void;
}

/** Steps that end without I/O would otherwise keep signals and timers waiting. */
const BEGINS_PER_TURN = 2048;
/** Besides one for each job. Without a limit, 100,000 steps would read their files at once. */
const MAX_CHECKING = 32;
/** Steps that wait for the remote cache hold nothing, so this alone keeps all the others from beginning too. */
const MAX_FETCHING = 256;
/** With workers, which cpu a step needs is known only once it has begun. This many may begin and then wait. */
const MAX_WAITING_FOR_WORKERS = 10_000;
/** Once nothing has begun for so long, steps begin without a core, as some may need none, until so many wait for one. */
const LOOK_AHEAD = { afterMs: 20, waiting: 64 };

const LAST: Rank = { priority: Number.NEGATIVE_INFINITY, outerOrder: [], node: Number.POSITIVE_INFINITY };

function inPlanOrder(a: Rank, b: Rank): boolean {
  if (a.outerOrder === b.outerOrder) return a.node < b.node;
  for (let depth = 0; ; depth++) {
    const [x, y] = [a.outerOrder[depth] ?? a.node, b.outerOrder[depth] ?? b.node];
    if (x !== y || depth >= a.outerOrder.length || depth >= b.outerOrder.length) return x < y;
  }
}

function longestFirst(a: Rank, b: Rank): boolean {
  return a.priority === b.priority ? inPlanOrder(a, b) : a.priority > b.priority;
}

export class Dispatcher implements SpareCpus {
  readonly resources: Resources;
  readonly admission: Admission<Rank>;
  readonly before: (a: Rank, b: Rank) => boolean;
  /** With one job, everything happens in plan order. */
  readonly serial: boolean;
  private readonly ready: Heap<Ready>;
  private scheduled = false;
  private budget = BEGINS_PER_TURN;
  private begun = 0;
  private fetching = 0;
  private beginning: Rank | undefined;
  private lastWasBrief = false;
  private cancelLookAhead: (() => void) | undefined;
  /** The batch that the steps now beginning can join. */
  private batch: Batch | undefined;

  constructor(
    private readonly jobs: number,
    private readonly clock: Clock,
    private readonly remote?: RemoteExecutor,
    private readonly machine?: Machine,
  ) {
    this.serial = jobs === 1 && !remote;
    this.before = this.serial ? inPlanOrder : longestFirst;
    this.ready = new Heap<Ready>(this.before);
    this.admission = new Admission(this.before, this.wake);
    this.resources = new Resources(jobs, this.wake, remote, machine);
  }

  add(step: Ready): void {
    this.ready.push(step);
    this.wake();
  }

  /** Keeps a step's turn for a core while it finds out whether it needs one. */
  reserve(step: Rank): Hold {
    return this.admission.reserve(this.resources.oneCpu, step);
  }

  /** Counts a step among those that wait for the remote cache. */
  countFetching(): Hold {
    this.fetching++;
    const release = (): void => {
      this.fetching--;
      this.wake();
    };
    return { isReservation: true, release };
  }

  /**
   * A hold without waiting, for the step that is beginning. Any other might pass a step that is ready. A brief job
   * shares one with others, except with one job, where that could upset plan order.
   */
  tryHold(step: Rank, needs: Needs, isBrief: boolean): Hold | undefined {
    if (step !== this.beginning) return undefined;
    this.lastWasBrief = isBrief;
    if (isBrief && this.batch?.hasRoom) return this.batch.join();
    const hold = this.admission.tryTake(needs, step);
    // A step that has to wait must not be passed by those behind it.
    if (!hold) this.batch = undefined;
    if (!hold || !isBrief || this.serial || this.ready.size === 0) return hold;
    this.batch = new Batch(hold, () => this.clock.now());
    return this.batch.join();
  }

  /** Whether every job is taken, and more steps could run. */
  get isShortOfCpu(): boolean {
    const { cpu } = this.resources;
    return cpu.used >= cpu.capacity && (this.next() !== undefined || this.admission.waiting > 0);
  }

  borrowCpu(): (() => void) | undefined {
    if (this.scheduled || this.serial) return undefined;
    this.holdSlots(this.slotsInUse + 1);
    return this.admission.tryTake(this.resources.oneCpu, LAST)?.release;
  }

  get wantsCpusBack(): boolean {
    return this.ready.size + this.admission.waiting > 0 || this.machine?.slots !== undefined;
  }

  close(): void {
    this.cancelLookAhead?.();
  }

  /** With those that are kept for a step. */
  private get slotsInUse(): number {
    const { used, reserved } = this.resources.cpu;
    return Math.ceil(used + Math.max(reserved, this.admission.reserving) - SLACK);
  }

  /** Where slots are shared with other programs, the run has as many cpus as it holds of them. */
  private holdSlots(wanted: number, onMore?: () => void): void {
    const slots = this.machine?.slots;
    if (slots) this.resources.cpu.capacity = slots.hold(Math.min(wanted, this.jobs), onMore);
  }

  private next(): Ready | undefined {
    while (this.ready.peek()?.isReady === false) this.ready.pop();
    const hasRoom = this.admission.reserving < this.jobs + MAX_CHECKING && this.fetching < MAX_FETCHING;
    return hasRoom ? this.ready.peek() : undefined;
  }

  private hasRoomFor(step: Ready): boolean {
    const { admission, remote, resources, batch } = this;
    if (remote) return admission.waiting < MAX_WAITING_FOR_WORKERS;
    return batch?.hasRoom === true || admission.hasRoom(resources.cpu, step);
  }

  private beginNext(): void {
    const step = this.ready.pop()!;
    this.begun++;
    this.beginning = step;
    this.lastWasBrief = false;
    step.begin();
    this.beginning = undefined;
  }

  private readonly wake = (): void => {
    if (this.scheduled) return;
    this.scheduled = true;
    void Promise.resolve().then(this.dispatch);
  };

  private readonly dispatch = (): void => {
    if (this.ready.size + this.admission.waiting > 0) this.holdSlots(this.jobs);
    for (let step = this.next(); step && this.hasRoomFor(step) && --this.budget >= 0; step = this.next()) {
      this.beginNext();
    }
    this.batch = undefined;
    this.scheduled = this.budget < 0;
    if (this.scheduled) {
      this.budget = BEGINS_PER_TURN;
      this.clock.after(0, this.dispatch);
      return;
    }
    this.admission.serve();
    this.holdSlots(this.slotsInUse + Math.min(1, this.ready.size), this.wake);
    if (!this.cancelLookAhead) this.lookAheadIn(LOOK_AHEAD.afterMs);
  };

  private get canLookAhead(): boolean {
    return !this.serial && this.admission.waiting < LOOK_AHEAD.waiting && this.next() !== undefined;
  }

  /** One step in each turn of the event loop, so that checking never holds up the work that is running. */
  private lookAheadIn(ms: number): void {
    const { begun } = this;
    this.cancelLookAhead = undefined;
    if (!this.canLookAhead) return;
    this.cancelLookAhead = this.clock.after(ms, () => {
      const isStalled = this.begun === begun && this.canLookAhead;
      if (isStalled) this.beginNext();
      this.batch = undefined;
      // A brief step that begins without a core joins no batch, and a queue of them would keep batches from forming.
      this.lookAheadIn(isStalled && !this.lastWasBrief ? 0 : LOOK_AHEAD.afterMs);
    });
  }
}
