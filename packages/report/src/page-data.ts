// Turns a stored run into what the report's page shows, cut to a size that a browser can open.

import {
  applyPatches,
  type Change,
  describeStored,
  LOCAL,
  type RunEvent,
  type RunState,
  replaceStored,
  type StepState,
  toJson,
} from '@orch/core';
import { displayPath } from '@orch/files';
import { countsOf, isCounted, reuseOf } from './counts.js';
import { criticalPath, predecessors } from './critical-path.js';
import { errorText, rootFailures } from './failures.js';
import { machinesOf, statusOf } from './lanes.js';
import { outputsOf, type Printed } from './page-output.js';
import type { PageData, PageLane, PageLog, PageRecord, PageState, PageStep } from './page-types.js';
import { timeOf, workMs } from './step-time.js';
import { inert, inertLines, progressText, shortened } from './style.js';
import { coresInUse, lastMoment } from './timing.js';
import { longestWaits } from './timing-lines.js';

const MAX_VALUE_LENGTH = 4000;
/** For each step: of its logs, of its changes, and of the steps that it follows. */
const MAX_ITEMS = 200;
/** For all traced steps together. */
const MAX_FILE_LINES = 100_000;
const CHANGE_WORDS = { set: 'set', delete: 'deleted', append: 'appended to', fields: 'changed fields of' };

/** Undefined stands for the run itself. */
type Author = StepState | undefined;

export interface RecordedRun {
  state: RunState;
  logs: readonly Extract<RunEvent, { type: 'log' }>[];
  notices: readonly Extract<RunEvent, { type: 'notice' }>[];
  output(): Iterable<Printed>;
  explain(step: StepState): PageStep['why'];
  /** A line for each file of its last traced run. */
  tracedFiles(step: StepState): string[] | undefined;
}

function valueText(given: unknown): string | undefined {
  const value = replaceStored(given, describeStored);
  if (value === undefined) return undefined;
  const compact = toJson(value);
  return shortened(
    compact.length < 50 || compact.length > MAX_VALUE_LENGTH ? compact : toJson(value, 2),
    MAX_VALUE_LENGTH,
  );
}

function changeOf({ key, patch }: Change): NonNullable<PageStep['changes']>[number] {
  return { key, how: CHANGE_WORDS[patch.op], value: valueText(applyPatches(undefined, [patch])) };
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

  for (const [author, outputs] of outputsOf(() => run.output(), failures)) recordOf(author).outputs = outputs;
  for (const { step, level, message, fields } of run.logs) {
    log(state.step(step), {
      level,
      text: shortened(inertLines(fields ? `${message} ${toJson(fields)}` : message), MAX_VALUE_LENGTH),
    });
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
function timeSpent(step: StepState, now: number): number | undefined {
  if (step.status === 'running' || step.durationMs !== undefined) return Math.round(workMs(step, now));
  return (step.endedAt !== undefined && Math.round(workMs(step, now))) || undefined;
}

function statesOf({ states }: StepState, awaited: readonly StepState[]): PageState[] | undefined {
  const last = awaited.reduce<StepState | undefined>(
    (latest, other) => ((other.endedAt ?? 0) >= (latest?.endedAt ?? 0) ? other : latest),
    undefined,
  );
  // With nothing to depend on, it waited only for its plan to start.
  const waiting = (ms: number): PageState => (last ? ['waiting', ms, last.name] : ['ready', ms]);
  return states?.slice(-MAX_ITEMS).map((span) => (span[0] === 'waiting' && !span[2] ? waiting(span[1]) : span));
}

const isTraced = ({ receipt }: StepState): boolean => receipt?.key.tracing !== undefined;

/** Installed packages come last, as they would crowd out the files that the reader wrote. */
function filesOf(all: readonly string[] | undefined, most: number): PageStep['files'] {
  if (!all?.length) return undefined;
  const isInstalled = (line: string): number => Number(/\b(node_modules|site-packages)\//.test(line));
  const lines = all
    .toSorted((a, b) => isInstalled(a) - isInstalled(b))
    .slice(0, most)
    .map(inert);
  return { lines, more: all.length - lines.length };
}

function linkedFlowsOf(step: StepState, { steps }: RunState): number[] | undefined {
  const flows = new Set<number>();
  for (const { planned } of [step, ...(step.children ?? [])]) {
    for (const id of planned.linkedTo ?? []) {
      const flow = steps[id]!.parent;
      if (flow && flow !== step && flow.parent === step.parent) flows.add(idOf(flow));
    }
  }
  for (const id of step.planned.dependsOn ?? []) flows.delete(id);
  return flows.size > 0 ? [...flows] : undefined;
}

function lanesOf(state: RunState, now: number, since: (time: number) => number): PageLane[] {
  const here = state.start?.looseLimit ? 'slot' : 'cpu';
  return machinesOf(state, now).flatMap(({ name, lanes }) =>
    lanes.map((spans, lane) => ({
      name: name === LOCAL ? `${here} ${lane + 1}` : `${name} #${lane + 1}`,
      spans: spans.map(({ step, start, end, state: what, number }): PageLane['spans'][number] => [
        idOf(step),
        since(start),
        since(end),
        what === 'running' ? number - 1 : what,
      ]),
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
  const waits = predecessors(state);
  const filesEach = Math.min(MAX_ITEMS, Math.floor(MAX_FILE_LINES / state.steps.filter(isTraced).length));

  function pageStep(step: StepState): PageStep {
    const { planned, status, exitCode, reads } = step;
    const after = planned.dependsOn ?? waits[planned.id]!.slice(-MAX_ITEMS).map(idOf);
    const awaited = [...after, ...(planned.linkedTo ?? [])].map((id) => state.steps[id]!);
    const args = valueText(step.args);
    return {
      id: planned.id,
      name: planned.name,
      description: planned.description,
      status,
      phase: planned.phase,
      reused: reuseOf(step),
      uncounted: !isCounted(step) || undefined,
      allowFailure: planned.allowFailure,
      parent: step.parent && idOf(step.parent),
      children: step.children?.length ? step.children.map(idOf) : undefined,
      after: after.length > 0 ? after : undefined,
      linkedTo: planned.linkedTo,
      linkedFlows: linkedFlowsOf(step, state),
      follows: after.length > 0 && !planned.dependsOn ? true : undefined,
      ms: timeSpent(step, now),
      states: statesOf(step, awaited),
      attempts: step.attempts.map((attempt, index) => ({
        start: since(attempt.startedAt),
        end: since(Math.min(attempt.endedAt ?? now, timeOf(step, now).ranUntil)),
        status: statusOf({ step, number: index + 1 }),
        worker: attempt.worker,
        error: attempt.error && shortened(inertLines(attempt.error.message), MAX_VALUE_LENGTH),
      })),
      ...step.usage,
      exitCode,
      error: step.error && errorText(step.error),
      progress: step.progress && progressText(step.progress),
      args: args === '{}' ? undefined : args,
      result: valueText(step.result),
      reads: reads?.slice(0, MAX_ITEMS),
      files: isTraced(step) ? filesOf(run.tracedFiles(step), filesEach) : undefined,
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
    counts: countsOf(state),
    waits: longestWaits(state).map((wait) => ({ ...wait, step: idOf(wait.step) })),
    failures: failures.map(idOf),
    steps: state.steps.map(pageStep),
    top: state.top.map(idOf),
    lanes: lanesOf(state, now, since),
    error: failures.length === 0 && state.error ? errorText(state.error) : undefined,
    progress: state.progress && progressText(state.progress),
    ...records.get(undefined),
  };
}
