// A run in the Chrome trace format, which Perfetto opens: a process for each machine and a thread for each slot.

import { type Fields, type RunState, toJson } from '@orch/core';
import { criticalPath } from './critical-path.js';
import { machinesOf, type Span, spansOf, statusOf } from './lanes.js';
import { lastMoment } from './timing.js';

/** Holds the flows, which belong to no slot. */
const FLOWS_PID = 1;

function named(kind: 'process' | 'thread', pid: number, tid: number, name: string): Fields {
  return { ph: 'M', name: `${kind}_name`, pid, tid, args: { name } };
}

export function chromeTrace(state: RunState): string {
  const now = lastMoment(state);
  const micros = (time: number): number => Math.round((time - (state.start?.time ?? 0)) * 1000);
  const critical = new Set(criticalPath(state, now).steps);
  const common = (span: Span): Fields => ({
    name: span.step.name,
    ts: micros(span.start),
    args: {
      status: statusOf(span),
      attempt: span.number || undefined,
      cpu: span.cpu === 1 ? undefined : span.cpu,
      cpuMs: span.attempt && (span.attempt.usage?.cpuMs ?? null),
      peakMemoryBytes: span.attempt && (span.attempt.usage?.peakMemoryBytes ?? null),
      critical: critical.has(span.step) || undefined,
      error: span.attempt?.error?.message,
    },
  });

  const events = [named('process', FLOWS_PID, 0, 'flows')];
  // An attempt is one complete event, however many cpus it held.
  const written = new Set<Span>();
  machinesOf(state, now).forEach(({ name, lanes }, index) => {
    const pid = FLOWS_PID + 1 + index;
    events.push(named('process', pid, 0, name));
    for (const [lane, spans] of lanes.entries()) {
      // Perfetto wants the ids of threads to differ across processes too.
      const tid = events.length;
      events.push(named('thread', pid, tid, `slot ${lane + 1}`));
      for (const span of spans) {
        const dur = micros(span.end) - micros(span.start);
        if (span.attempt && !written.has(span)) events.push({ ph: 'X', cat: 'step', pid, tid, dur, ...common(span) });
        else {
          const what = span.attempt ? 'held' : span.state;
          const slice = { cat: what, pid, tid, name: `${span.step.name} (${what})` };
          events.push({ ph: 'B', ...common(span), ...slice }, { ph: 'E', ...slice, ts: micros(span.end) });
        }
        written.add(span);
      }
    }
  });

  // Flows overlap freely, which only asynchronous events may.
  const parents = new Set(state.steps.map((step) => step.parent));
  for (const [id, span] of spansOf(state, now).entries()) {
    if (!span.attempt || !parents.has(span.step)) continue;
    const track = { cat: 'flow', id, pid: FLOWS_PID, tid: 0, name: span.step.name };
    events.push({ ph: 'b', ...track, ...common(span) }, { ph: 'e', ...track, ts: micros(span.end) });
  }

  const about = toJson({ run: state.start?.id, status: state.status });
  const lines = events.map((event) => JSON.stringify(event)).join(',\n');
  return `{"displayTimeUnit":"ms","otherData":${about},"traceEvents":[\n${lines}\n]}`;
}
