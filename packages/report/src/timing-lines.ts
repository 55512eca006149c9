// The closing lines that say where a run's time went.

import { formatDuration, type RunState, type StepState } from '@orch/core';
import { criticalPath, ownMs, type Path } from './critical-path.js';
import { mainWork, WORK_WORDS } from './step-time.js';
import { inert } from './style.js';
import { coresInUse } from './timing.js';

const MAX_PATH_STEPS = 5;
const MAX_WAITS = 3;
/** Less than this in a step that did not run, or in a wait, is not worth a word. */
const NOTABLE_MS = 500;

function stepText(step: StepState, now: number): string {
  const ms = ownMs(step, now);
  const work = ms >= NOTABLE_MS ? mainWork(step, now) : undefined;
  return `${step.name} ${formatDuration(ms)}${work ? ` (mostly ${WORK_WORDS[work]})` : ''}`;
}

/** Of a long path only the slowest steps are named. */
function pathLine(path: Path, now: number): string {
  const steps = path.steps
    .map((step) => ({ step, ms: ownMs(step, now) }))
    .filter(({ step, ms }) => step.attempts.length > 0 || ms > 0);
  const slowest = new Set(steps.toSorted((a, b) => b.ms - a.ms).slice(0, MAX_PATH_STEPS));
  const named = steps.filter((step) => slowest.has(step));
  const which = named.length < steps.length ? `, the slowest ${named.length} of its ${steps.length} steps` : '';
  const chain = named.map(({ step }) => stepText(step, now)).join(' → ');
  return `Critical path, ${formatDuration(path.ms)}${which}: ${inert(chain)}`;
}

function coresLine(state: RunState, now: number): string {
  const { busy, of } = coresInUse(state, now);
  if (of === undefined) return `Steps at once: ${busy.toFixed(1)} on average`;
  return `Cores busy: ${busy.toFixed(1)} of the ${of} allowed (${Math.round((100 * busy) / of)}%)`;
}

export interface Wait {
  step: StepState;
  ms: number;
  /** A resource, a lock or `max_parallel`. */
  what: string;
}

/** For each thing that steps waited for, the longest wait. More cores would not shorten these. */
export function longestWaits({ steps }: RunState): Wait[] {
  const longest = new Map<string, Wait>();
  for (const step of steps) {
    for (const { 1: ms, 2: what } of step.states ?? []) {
      if (what === undefined || what === 'cpu' || ms < NOTABLE_MS) continue;
      if (ms > (longest.get(what)?.ms ?? 0)) longest.set(what, { step, ms, what });
    }
  }
  return [...longest.values()].sort((a, b) => b.ms - a.ms);
}

function waitsLines(state: RunState): string[] {
  const waits = longestWaits(state).slice(0, MAX_WAITS);
  const texts = waits.map(({ step, ms, what }) => `${step.name} ${formatDuration(ms)} for ${what}`);
  return texts.length > 0 ? [`Longest ${texts.length > 1 ? 'waits' : 'wait'}: ${inert(texts.join(', '))}`] : [];
}

export function timingLines(state: RunState, now: number): string[] {
  if (state.steps.length < 2) return [];
  const path = criticalPath(state, now);
  const ran = state.steps.some((step) => step.attempts.length > 0 && !step.children?.length);
  if (path.steps.length === 0 || (!ran && path.ms < NOTABLE_MS)) return [];
  return [...waitsLines(state), coresLine(state, now), pathLine(path, now)];
}
