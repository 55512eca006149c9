// Steps' work arranged in lanes, one for each cpu of each machine, as the timeline and the trace show it.

import { type AttemptState, LOCAL, type RunState, type StepState } from '@orch/core';
import { timeOf, type WorkState } from './step-time.js';

export interface Span {
  step: StepState;
  state: WorkState | 'running';
  start: number;
  /** Its end, or that of what is known about it. */
  end: number;
  /** Absent unless it is `running`. */
  attempt?: AttemptState;
  /** The attempt's, which counts from 1. */
  number: number;
  /** How many it held. */
  cpu: number;
  machine: string;
}

export interface Machine {
  name: string;
  /** No two spans of a lane overlap. One that held several cpus is in as many lanes. */
  lanes: Span[][];
}

/** What it does holds no cpu of the run's: flows that run no steps, transfers, and reuse while all are busy. */
export const COORDINATOR = 'coordinator';
/** States are stored in whole milliseconds, so they may seem to overlap by this much. */
const ROUNDING_MS = 2;
/** A briefer check of a step that has its attempt to show is not worth a lane. */
const LEAST_ASIDE_MS = 100;

/** Before a step is admitted, it only keeps a cpu that is free anyway from less urgent steps. */
export function isReserved({ state }: Span): boolean {
  return state === 'checking' || state === 'restoring';
}

/** `isSpread` says that workers ran the steps, and this machine only checked and stored them. */
export function spansOfStep(step: StepState, now: number, isSpread: boolean): Span[] {
  const { stretches, ranUntil } = timeOf(step, now);
  const { attempts } = step;
  const spans = attempts.map((attempt, index): Span => {
    const { startedAt: start, endedAt = now, cpu, worker, lane } = attempt;
    const machine = worker ?? (lane === undefined ? COORDINATOR : LOCAL);
    const end = index === attempts.length - 1 ? Math.min(endedAt, ranUntil) : endedAt;
    return { step, state: 'running', start, end, attempt, number: index + 1, cpu, machine };
  });
  const admitted = step.isFlow ? undefined : spans.at(-1);
  const here = isSpread ? COORDINATOR : LOCAL;
  for (const { state, start, end } of stretches) {
    const holds = state === 'testing' || (state === 'recording' && admitted?.machine === LOCAL) ? admitted : undefined;
    const machine = holds?.machine ?? (state === 'fetching' ? COORDINATOR : here);
    spans.push({ step, state, start, end, number: 0, cpu: holds?.cpu ?? 1, machine });
  }
  return spans;
}

export function isSpread({ steps }: RunState): boolean {
  return steps.some(({ attempts }) => attempts.some(({ worker }) => worker !== undefined));
}

/** In order of their start. That includes the steps inside a flow's earlier attempts. */
export function spansOf(state: RunState, now: number): Span[] {
  const spread = isSpread(state);
  return state.steps.flatMap((step) => spansOfStep(step, now, spread)).sort((a, b) => a.start - b.start);
}

/** Leaves out the attempts of flows that ran other steps, whose time is that of those steps. */
export function machinesOf(state: RunState, now: number): Machine[] {
  const parents = new Set(state.steps.map((step) => step.parent));
  const machines = new Map<string, Span[][]>();
  const lanesOf = (name: string): Span[][] => machines.get(name) ?? machines.set(name, []).get(name)!;
  const spans = spansOf(state, now).filter(({ step, attempt }) => !attempt || !parents.has(step));
  const reserved: Span[] = [];
  const aside: Span[] = [];
  for (const span of spans) {
    if (span.machine === COORDINATOR) aside.push(span);
    else if (isReserved(span) || (span.state === 'recording' && span.step.attempts.length === 0)) reserved.push(span);
    else append(lanesOf(span.machine), span);
  }
  if (reserved.length > 0) {
    const lanes = lanesOf(LOCAL);
    while (lanes.length < Math.min(state.start?.jobs ?? 1, reserved.length)) lanes.push([]);
    for (const span of fillGaps(lanes, reserved)) {
      if (span.step.attempts.length === 0 || span.end - span.start >= LEAST_ASIDE_MS) aside.push(span);
    }
  }
  for (const span of aside.sort((a, b) => a.start - b.start)) append(lanesOf(COORDINATOR), span);
  const rank = (name: string): number => (name === LOCAL ? 0 : name === COORDINATOR ? 2 : 1);
  return [...machines]
    .map(([name, lanes]) => ({ name, lanes: lanes.filter((lane) => lane.length > 0) }))
    .sort((a, b) => rank(a.name) - rank(b.name) || a.name.localeCompare(b.name, 'en', { numeric: true }));
}

/** Whether a span can come after another in one lane. */
function follows(span: Span, last: Span | undefined): boolean {
  return !last || last.end <= span.start + (span.attempt ? 0 : Math.min(ROUNDING_MS, span.end - span.start));
}

/** A step keeps its lanes from one span to the next. */
function append(lanes: Span[][], span: Span): void {
  const free = lanes.filter((lane) => follows(span, lane.at(-1)));
  const isOwn = (lane: Span[]): number => Number(lane.at(-1)!.step === span.step);
  const chosen = free.sort((a, b) => isOwn(b) - isOwn(a)).slice(0, Math.ceil(span.cpu) || 1);
  while (chosen.length < (Math.ceil(span.cpu) || 1)) chosen.push(lanes[lanes.push([]) - 1]!);
  for (const lane of chosen) {
    span.start = Math.max(span.start, lane.at(-1)?.end ?? span.start);
    lane.push(span);
  }
}

/** Puts spans where lanes are idle, beside their own step's if possible. Returns those that fit nowhere. */
function fillGaps(lanes: Span[][], spans: readonly Span[]): Span[] {
  const cursors = lanes.map((lane) => ({ done: [] as Span[], ahead: lane.toReversed() }));
  const left = spans.filter((span) => {
    for (const { done, ahead } of cursors) {
      while (ahead.length > 0 && ahead.at(-1)!.start <= span.start) done.push(ahead.pop()!);
    }
    const fitting = cursors.filter(
      ({ done, ahead }) => follows(span, done.at(-1)) && (ahead.at(-1)?.start ?? span.end) >= span.end - ROUNDING_MS,
    );
    const beside = fitting.find(
      ({ done, ahead }) => ahead.at(-1)?.step === span.step || done.at(-1)?.step === span.step,
    );
    const cursor = beside ?? fitting[0];
    if (!cursor) return true;
    span.start = Math.max(span.start, cursor.done.at(-1)?.end ?? span.start);
    span.end = Math.min(span.end, cursor.ahead.at(-1)?.start ?? span.end);
    cursor.done.push(span);
    return false;
  });
  cursors.forEach(({ done, ahead }, at) => {
    lanes[at] = done.concat(ahead.reverse());
  });
  return left;
}

/** An attempt that another followed has failed. */
export function statusOf({ step, number }: Pick<Span, 'step' | 'number'>): StepState['status'] {
  return number > 0 && number < step.attempts.length ? 'failed' : step.status;
}
