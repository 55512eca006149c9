// Where one step's time went: its attempts, and the work before and after them.

import type { StateName, StateSpan, StepState } from '@orch/core';

/** What a step does besides its attempts. In any other state it waits. */
export const WORK_WORDS = {
  checking: 'hashing its inputs',
  fetching: 'fetching from the remote cache',
  restoring: 'restoring its outputs',
  testing: 'in its pretest or donetest',
  recording: 'storing its outputs',
} as const satisfies Partial<Record<StateName, string>>;

export type WorkState = keyof typeof WORK_WORDS;

export interface Stretch {
  state: WorkState;
  start: number;
  end: number;
}

export interface StepTime {
  /** Its work outside its attempts, in order. What lies between two attempts is part of the earlier one. */
  stretches: readonly Stretch[];
  /** When its last attempt's own work ended, which is before its outputs are stored. */
  ranUntil: number;
}

const NONE: readonly never[] = [];

export function isWork(state: StateName): state is WorkState {
  return state in WORK_WORDS;
}

/** It is asked of every span of a run, where destructuring would cost several times as much. */
const isPlain = (span: StateSpan): boolean => span[0] === 'running' || span[0] === 'waiting' || span[0] === 'ready';

/** Lays out spans that end at `end`, and returns where they start. */
function layOut(spans: readonly StateSpan[], from: number, to: number, end: number, into: Stretch[]): number {
  let time = end;
  for (let at = to - 1; at >= from; at--) {
    const [state, ms] = spans[at]!;
    if (isWork(state)) into.unshift({ state, start: time - ms, end: time });
    time -= ms;
  }
  return time;
}

/** States are rounded, so they are counted from the exact times on either side of the attempts. */
export function timeOf(step: StepState, now: number): StepTime {
  const { startedAt, attempts, servingSince } = step;
  // A service keeps nobody waiting once it is ready.
  const states =
    (servingSince === undefined ? step.states : step.states?.filter(([state]) => state !== 'serving')) ?? NONE;
  const end = servingSince ?? step.endedAt ?? now;
  if (states.every(isPlain)) return { stretches: NONE, ranUntil: end };
  const stretches: Stretch[] = [];
  const isRunning = ([state]: StateSpan): boolean => state === 'running';
  // An attempt of under a millisecond has no span.
  const afterBrief = states.at(-1)![0] === 'recording' ? states.length - 1 : states.length;
  const first = states.findIndex(isRunning);
  const [before, after] = first < 0 ? [afterBrief, afterBrief] : [first, states.findLastIndex(isRunning) + 1];
  const ranUntil = Math.max(layOut(states, after, states.length, end, stretches), attempts.at(-1)?.startedAt ?? 0);
  layOut(states, 0, before, startedAt ?? ranUntil, stretches);
  return { stretches, ranUntil };
}

export function totalMs(stretches: readonly Stretch[]): number {
  return stretches.reduce((sum, { start, end }) => sum + end - start, 0);
}

/** The time that it would have taken with nothing to wait for. */
export function workMs(step: StepState, now: number): number {
  const { stretches, ranUntil } = timeOf(step, now);
  return ranUntil - (step.startedAt ?? ranUntil) + totalMs(stretches);
}

/** The state outside its attempts that took more than half of its time, if one did. */
export function mainWork(step: StepState, now: number): WorkState | undefined {
  const { stretches } = timeOf(step, now);
  const half = workMs(step, now) / 2;
  return stretches.find(({ state }) => totalMs(stretches.filter((other) => other.state === state)) > half)?.state;
}
