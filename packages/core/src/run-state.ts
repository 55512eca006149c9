// Folds events into the state of a run. A live run and one read from its journal look the same from here.

import type {
  Annotation,
  EndReason,
  PlannedStep,
  Progress,
  Receipt,
  RemoteTotals,
  ReuseSource,
  RunEvent,
  RunStart,
  RunStatus,
  StateSpan,
  StepError,
  StepStatus,
} from './events.js';
import type { Change } from './patch.js';
import type { Fields } from './values.js';
import { type ContextView, Overlay, valuesOf } from './version.js';
import type { Usage } from './work.js';

export interface AttemptState {
  startedAt: number;
  endedAt: number | undefined;
  /** Undefined for a flow. */
  lane: number | undefined;
  cpu: number;
  worker: string | undefined;
  error: StepError | undefined;
  /** Undefined unless it had processes of its own, and they were measured. */
  usage: Usage | undefined;
}

export class StepState {
  status: StepStatus = 'pending';
  attempts: AttemptState[] = [];
  /** Steps that ran inside it, in its last attempt. */
  children: StepState[] | undefined;
  reason: EndReason | undefined;
  states: readonly StateSpan[] | undefined;
  reused: ReuseSource | undefined;
  args: Fields | unknown[] | undefined;
  result: unknown;
  native: string | undefined;
  changes: readonly Change[] | undefined;
  reads: readonly string[] | undefined;
  /** The latest of its last attempt. */
  progress: Progress | undefined;
  error: StepError | undefined;
  exitCode: number | undefined;
  receipt: Receipt | undefined;
  endedAt: number | undefined;
  /** When it was ready, if it is a service. Its attempt ends there, as it holds no core and keeps nobody waiting. */
  servingSince: number | undefined;
  ownsTerminal = false;

  constructor(
    readonly planned: PlannedStep,
    readonly parent: StepState | undefined,
    /** Whether it is the first of the steps that became known together. */
    readonly startsPlan: boolean,
  ) {}

  get name(): string {
    return this.planned.name;
  }

  get startedAt(): number | undefined {
    return this.attempts[0]?.startedAt;
  }

  get durationMs(): number | undefined {
    if (this.startedAt === undefined || this.endedAt === undefined) return undefined;
    return Math.round((this.endedAt - this.startedAt) * 1000) / 1000;
  }

  /** The CPU time of all its attempts, and the highest of their peaks. */
  get usage(): Usage | undefined {
    const measured = this.attempts.flatMap(({ usage }) => usage ?? []);
    if (measured.length <= 1) return measured[0];
    return {
      cpuMs: Math.round(measured.reduce((sum, { cpuMs }) => sum + cpuMs, 0) * 1000) / 1000,
      peakMemoryBytes: measured.reduce((most, { peakMemoryBytes }) => Math.max(most, peakMemoryBytes), 0),
    };
  }

  /** Whether it is a flow, whose time is that of the steps inside it. */
  get isFlow(): boolean {
    return this.attempts.length > 0 && this.attempts[0]?.lane === undefined;
  }
}

/** Hears every event of a run, after the state has taken it in. */
export interface Listener {
  handle(event: RunEvent, state: RunState): void;
}

export class RunState {
  start: RunStart | undefined;
  status: RunStatus = 'running';
  endedAt: number | undefined;
  error: StepError | undefined;
  progress: Progress | undefined;
  remoteCache: RemoteTotals | undefined;
  /** Every step, by id. Ids count from 0. */
  readonly steps: StepState[] = [];
  readonly top: StepState[] = [];
  readonly annotations: { step: StepState | undefined; annotation: Annotation }[] = [];
  private ownChanges: readonly Change[] = [];

  constructor(private readonly startingContext: () => ReadonlyMap<string, unknown>) {}

  step(id: number | undefined): StepState | undefined {
    return id === undefined ? undefined : this.steps[id];
  }

  apply(event: RunEvent): void {
    switch (event.type) {
      case 'run-start':
        this.start = event;
        return;
      case 'plan': {
        const parent = this.step(event.parent);
        if (parent) parent.children ??= [];
        for (const planned of event.steps) {
          this.steps[planned.id] = new StepState(planned, parent, planned === event.steps[0]);
          (parent?.children ?? this.top).push(this.steps[planned.id]!);
        }
        return;
      }
      case 'service-ready':
        this.steps[event.step]!.servingSince = event.time;
        endAttempt(this.steps[event.step]!, event);
        return;
      case 'link':
        Object.assign(this.steps[event.step]!.planned, { linkedTo: event.linkedTo, after: event.after });
        return;
      case 'attempt-start': {
        const step = this.steps[event.step]!;
        const { time: startedAt, lane, cpu = 1, worker } = event;
        const attempt = { startedAt, endedAt: undefined, lane, cpu, worker, error: undefined, usage: undefined };
        // A pushed list would reserve room for many more.
        step.attempts = step.attempts.length === 0 ? [attempt] : [...step.attempts, attempt];
        step.status = 'running';
        step.ownsTerminal = event.ownsTerminal === true;
        step.args = event.args;
        step.children = step.progress = undefined;
        return;
      }
      case 'progress':
        (this.step(event.step) ?? this).progress = event.over ? undefined : event;
        return;
      case 'remote-cache':
        this.remoteCache ??= { fetchedBytes: 0, sentBytes: 0, sentSteps: 0 };
        for (const name of ['fetchedBytes', 'sentBytes', 'sentSteps'] as const)
          this.remoteCache[name] += event.totals[name];
        return;
      case 'attempt-failed':
        endAttempt(this.steps[event.step]!, event);
        return;
      case 'step-end': {
        const step = this.steps[event.step]!;
        endAttempt(step, event);
        step.status = event.status;
        step.endedAt = event.time;
        step.reason = event.reason;
        step.states = event.states;
        step.reused = event.reused;
        step.args = event.args ?? step.args;
        step.result = event.result;
        step.native = event.native;
        step.changes = event.changes;
        step.reads = event.reads;
        step.error = event.error;
        step.exitCode = event.exitCode;
        step.receipt = event.receipt;
        return;
      }
      case 'annotation':
        this.annotations.push({ step: this.step(event.step), annotation: event.annotation });
        return;
      case 'run-end':
        this.status = event.status;
        this.endedAt = event.time;
        this.error = event.error;
        this.ownChanges = event.changes ?? [];
        return;
      default:
        return;
    }
  }

  /** In plan order, with the steps inside a flow right after it. */
  ordered(): StepState[] {
    const ordered: StepState[] = [];
    const pending = this.top.toReversed();
    for (let step = pending.pop(); step; step = pending.pop()) {
      ordered.push(step);
      for (const child of step.children?.toReversed() ?? []) pending.push(child);
    }
    return ordered;
  }

  /** The starting context with the changes of every step that has ended. */
  context(): Fields {
    return valuesOf(this.contextView());
  }

  contextView(): ContextView {
    const context = Overlay.of(this.startingContext());
    context.apply([...this.top.flatMap((step) => step.changes ?? []), ...this.ownChanges]);
    return context;
  }
}

function endAttempt(step: StepState, end: { time: number; worker?: string; error?: StepError; usage?: Usage }): void {
  const attempt = step.attempts.at(-1);
  if (!attempt || attempt.endedAt !== undefined) return;
  attempt.endedAt = end.time;
  attempt.worker ??= end.worker;
  attempt.error = end.error;
  attempt.usage = end.usage;
}
