// `service`, `interactive` and `lock`: what a step shares with its dependents, the user and other runs.

import {
  InvalidInput,
  type Job,
  LOCAL,
  parseDuration,
  type Readiness,
  StepFailure,
  toText,
  type Work,
} from '@orch/core';
import { type Definition, SECTIONS, type ServiceDefinition, type StepDefinition, withDefaults } from './definition.js';
import { graphStepsOf } from './edges.js';
import type { Evaluator } from './expressions.js';

const READY_WITHIN_MS = 60_000;
const STALL_HINT = 'If it is a server, give it "service: true".';

/** `script` makes the work of a script, as the step would run it. */
export function withSharing(job: Job, step: StepDefinition, evaluator: Evaluator, script: (text: string) => Work): Job {
  if (!step.service && !step.interactive) return Object.assign(job, { stallHint: STALL_HINT });
  // A thread can be neither ended as a tree nor given the terminal.
  const work: Work = job.work.kind === 'module' ? { ...job.work, isolated: true } : job.work;
  const uncached = { ...job, runsOn: LOCAL, reuse: { ...job.reuse, cache: false } };
  if (!step.service) return { ...uncached, work: { ...work, interactive: true, ownsTerminal: true } };
  const { ready, timeout } = step.service === true ? ({} as ServiceDefinition) : step.service;
  const files = job.reuse?.files && { ...job.reuse.files, outputs: undefined };
  return {
    ...uncached,
    work,
    reuse: { ...uncached.reuse, files },
    donetest: undefined,
    timeoutMs: timeout === undefined ? READY_WITHIN_MS : parseDuration(timeout),
    service: readinessOf(ready, evaluator, script),
  };
}

function readinessOf(
  ready: ServiceDefinition['ready'],
  evaluator: Evaluator,
  script: (text: string) => Work,
): Readiness {
  if (ready === undefined) return { kind: 'started' };
  if (typeof ready !== 'object') return { kind: 'test', work: script(String(ready)) };
  const [[kind, written]] = Object.entries(ready) as [[string, unknown]];
  return readinessFrom(kind, toText(evaluator.resolve(written)));
}

/** Throws StepFailure. */
export function readinessFrom(kind: string, text: string): Readiness {
  if (kind === 'port') {
    if (/^[1-9]\d*$/.test(text) && Number(text) < 65_536) return { kind, port: Number(text) };
    throw new StepFailure(`"port" must be a number from 1 to 65535, not "${text}"`);
  }
  if (kind === 'url') {
    if (/^https?:\/\//.test(text) && URL.canParse(text)) return { kind, url: text };
    throw new StepFailure(`"url" must be like http://localhost:3000/health, not "${text}"`);
  }
  try {
    return { kind: 'output', pattern: new RegExp(text).source };
  } catch (error) {
    throw new StepFailure(`"output" must be a regular expression: ${(error as Error).message.replace(/^.*: /, '')}`);
  }
}

export function lockNameOf(written: unknown, evaluator: Evaluator): string {
  const name = toText(evaluator.resolve(written));
  if (name === '') throw new StepFailure('the name of its lock is empty');
  return name;
}

/** Services, their dependents and interactive steps stay on the coordinator, so none can ask for a worker. */
export async function checkForWorkers(definition: Definition): Promise<void> {
  const problems = [];
  for (const steps of SECTIONS.map((section) => definition[section] ?? [])) {
    const labelOf = (step: StepDefinition): string => String(withDefaults(step, definition.defaults).runs_on ?? LOCAL);
    const bound = new Map(
      steps.flatMap(([name, step]) => (step.runs_on === undefined && step.service ? [] : [[name, labelOf(step)]])),
    );
    const here = steps.filter(([, step]) => step.service || step.interactive);
    if (here.length === 0) continue;
    const { DependencyGraph } = await import('@orch/core/dependency-graph');
    const graph = new DependencyGraph(graphStepsOf(steps));
    for (const [name, { service }] of here) {
      for (const { name: other } of service ? graph.withDescendants([name]) : [{ name }]) {
        if ((bound.get(other) ?? LOCAL) === LOCAL) continue;
        const own = service ? 'a service runs on the coordinator' : "it needs the coordinator's terminal";
        const why = other === name ? own : `it could not reach the service ${name}, which runs on the coordinator`;
        problems.push({
          message: `${other} cannot run on the workers "${bound.get(other)}": ${why}`,
          hint: 'give it "runs_on: local"',
        });
      }
    }
  }
  if (problems.length > 0) throw new InvalidInput(problems);
}
