// Turns a stored run into what the report's page shows, cut to a size that a browser can open.

import { stripVTControlCharacters } from 'node:util';
import {
  applyPatches,
  type Change,
  LOCAL,
  type RunEvent,
  type RunState,
  type StepState,
  type Stream,
  toJson,
} from '@orch/core';
import { displayPath } from '@orch/files';
import { errorText, rootFailures } from './failures.js';
import { machinesOf, statusOf } from './lanes.js';
import type { PageData, PageLane, PageLog, PageRecord, PageStep } from './page-types.js';
import { inertLines, progressText } from './style.js';
import { type Excerpt, fairShare, Tail } from './tails.js';
import { coresInUse, criticalPath, lastMoment, predecessors, spentMs } from './timing.js';

const MAX_OUTPUT_BYTES = 32 << 20;
const MAX_STEP_OUTPUT_BYTES = 256 << 10;
/** Of this many failed steps the output is kept at full length, however much the others printed. */
const MAX_FULL_FAILURES = 50;
const MAX_VALUE_LENGTH = 4000;
/** For each step: of its logs, of its changes, and of the steps that it follows. */
const MAX_ITEMS = 200;
const CHANGE_WORDS = { set: 'set', delete: 'deleted', append: 'appended to', fields: 'changed fields of' };

/** Undefined stands for the run itself. */
type Author = StepState | undefined;

export interface RecordedRun {
  state: RunState;
  logs: readonly Extract<RunEvent, { type: 'log' }>[];
  notices: readonly Extract<RunEvent, { type: 'notice' }>[];
  output(): Iterable<{ step: Author; stream: Stream; data: Buffer }>;
  explain(step: StepState): PageStep['why'];
}

function shortened(text: string): string {
  return text.length > MAX_VALUE_LENGTH ? `${text.slice(0, MAX_VALUE_LENGTH)}…` : text;
}

function valueText(value: unknown): string | undefined {
  if (value === undefined || value === null) return undefined;
  const compact = toJson(value);
  return shortened(compact.length < 50 || compact.length > MAX_VALUE_LENGTH ? compact : toJson(value, 2));
}

function changeOf({ key, patch }: Change): NonNullable<PageStep['changes']>[number] {
  return { key, how: CHANGE_WORDS[patch.op], value: valueText(applyPatches(undefined, [patch])) };
}

/** The most that any one step may keep, for all of them together to stay within the page's limit. */
function shareOf(run: RecordedRun): number {
  const sizes = new Map<Author, number>();
  for (const { step, data } of run.output()) sizes.set(step, (sizes.get(step) ?? 0) + data.length);
  return Math.min(MAX_STEP_OUTPUT_BYTES, fairShare([...sizes.values()], MAX_OUTPUT_BYTES));
}

/** As a terminal would have left it, where a progress bar has drawn over itself. */
function readable({ pieces, omitted }: Excerpt): Excerpt {
  const lastDrawn = (line: string): string => line.split('\r').findLast(Boolean) ?? '';
  const plain = (text: string): string => stripVTControlCharacters(text).split('\n').map(lastDrawn).join('\n');
  return { omitted, pieces: pieces.map(({ stream, text }) => ({ stream, text: plain(text) })) };
}

function recordsOf(run: RecordedRun, failures: readonly StepState[]): Map<Author, PageRecord> {
  const { state } = run;
  const records = new Map<Author, PageRecord>();
  const recordOf = (author: Author): PageRecord => records.get(author) ?? records.set(author, {}).get(author)!;
  const log = (author: Author, entry: PageLog): void => {
    const record = recordOf(author);
    record.logs ??= [];
    if (record.logs.push(entry) > MAX_ITEMS) record.logs.shift();
  };

  const [share, full] = [shareOf(run), new Set<Author>(failures.slice(0, MAX_FULL_FAILURES))];
  const tails = new Map<Author, Tail>();
  for (const { step, stream, data } of run.output()) {
    if (!tails.has(step)) tails.set(step, new Tail(full.has(step) ? MAX_STEP_OUTPUT_BYTES : share));
    tails.get(step)!.write(stream, data);
  }
  for (const [author, tail] of tails) recordOf(author).output = readable(tail.excerpt());
  for (const { step, level, message, fields } of run.logs) {
    log(state.step(step), { level, text: shortened(inertLines(fields ? `${message} ${toJson(fields)}` : message)) });
  }
  for (const { level, message } of run.notices) log(undefined, { level, text: message });
  for (const { step, annotation } of state.annotations) {
    const record = recordOf(step);
    record.annotations ??= [];
    record.annotations.push(annotation);
  }
  return records;
}

const idOf = (step: StepState): number => step.planned.id;

/** Nobody knows how long a step ran that was killed with its run. */
function isTimed({ status, durationMs }: StepState): boolean {
  return status === 'running' || durationMs !== undefined;
}

function waitsOf(state: RunState): Map<StepState, readonly StepState[]> {
  const families = [state.top, ...state.steps.map((step) => step.children ?? [])];
  return new Map(
    families.flatMap((family) => predecessors(family, state).map((steps, at) => [family[at]!, steps] as const)),
  );
}

function lanesOf(state: RunState, now: number): PageLane[] {
  const machines = machinesOf(state, now);
  return machines.flatMap(({ name, lanes }) =>
    lanes.map((spans, lane) => ({
      name: name === LOCAL ? `slot ${lane + 1}` : `${name} #${lane + 1}`,
      spans: spans.map(({ step, number }): [number, number] => [idOf(step), number - 1]),
    })),
  );
}

export function pageData(run: RecordedRun): PageData {
  const { state } = run;
  const now = state.status === 'running' ? Date.now() : lastMoment(state);
  const { id = '', file = '', description, time: startedAt = now } = state.start ?? {};
  const since = (time: number): number => Math.round((time - startedAt) * 100) / 100;
  const failures = rootFailures(state);
  const records = recordsOf(run, failures);
  const waits = waitsOf(state);

  function pageStep(step: StepState): PageStep {
    const { planned, status, reused, exitCode, reads } = step;
    const after = planned.dependsOn ?? waits.get(step)?.slice(-MAX_ITEMS).map(idOf);
    const args = valueText(step.args);
    return {
      id: planned.id,
      name: planned.name,
      description: planned.description,
      status,
      phase: planned.phase,
      reused,
      allowFailure: planned.allowFailure,
      parent: step.parent && idOf(step.parent),
      children: step.children?.length ? step.children.map(idOf) : undefined,
      after: after?.length ? after : undefined,
      follows: after?.length && !planned.dependsOn ? true : undefined,
      ms: isTimed(step) ? Math.round(spentMs(step, now)) : undefined,
      attempts: step.attempts.map((attempt, index) => ({
        start: since(attempt.startedAt),
        end: since(attempt.endedAt ?? now),
        status: statusOf({ step, number: index + 1 }),
        worker: attempt.worker,
        error: attempt.error && shortened(inertLines(attempt.error.message)),
      })),
      exitCode,
      error: step.error && errorText(step.error),
      progress: step.progress && progressText(step.progress),
      args: args === '{}' ? undefined : args,
      result: valueText(step.result),
      reads: reads?.slice(0, MAX_ITEMS),
      changes: step.changes?.slice(-MAX_ITEMS).map(changeOf),
      why: run.explain(step),
      ...records.get(step),
    };
  }

  const path = criticalPath(state, now);
  return {
    id,
    file: displayPath(file),
    description,
    status: state.status,
    startedAt,
    ms: since(now),
    cores: coresInUse(state, now),
    criticalPath: { steps: path.steps.map(idOf), ms: path.ms },
    failures: failures.map(idOf),
    steps: state.steps.map(pageStep),
    top: state.top.map(idOf),
    lanes: lanesOf(state, now),
    error: failures.length === 0 && state.error ? errorText(state.error) : undefined,
    progress: state.progress && progressText(state.progress),
    ...records.get(undefined),
  };
}
