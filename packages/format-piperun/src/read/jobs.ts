// Reads jobs and deployments, with their strategies.

import { type Deployment, HOOKS, type Hook, IMPLICIT, type JobDefinition, type Matrix } from '../definition.js';
import { numberOf } from '../expression/values.js';
import { Keys, runtimeTextOf } from './keys.js';
import type { Reader } from './reader.js';
import { readSteps } from './steps.js';
import { checkTargets } from './targets.js';
import { link, readUnit } from './units.js';
import { inScope, readVariables } from './variables.js';

const CANCEL_TIMEOUT_MS = 5 * 60_000;
const PROPERTIES = [
  'displayName',
  'dependsOn',
  'condition',
  'continueOnError',
  'timeoutInMinutes',
  'cancelTimeoutInMinutes',
  'variables',
  'strategy',
  'pool',
  'container',
];

export function readJobs(reader: Reader, holder: Keys): JobDefinition[] {
  const jobs = new Map<JobDefinition, Keys>();
  for (const keys of reader.items(holder, 'jobs')) {
    const kind = keys.oneOf(['job', 'deployment']);
    const job = kind && inScope(reader, () => readJob(reader, keys, kind));
    if (job) jobs.set(job, keys);
  }
  return link(jobs, 'job');
}

/** The job around a pipeline's own `steps`. */
export function implicitJob(reader: Reader, pipeline: Keys): JobDefinition {
  const steps = readSteps(reader, pipeline);
  return { name: IMPLICIT, dependsOn: [], variables: [], cancelTimeoutMs: CANCEL_TIMEOUT_MS, steps };
}

function readJob(reader: Reader, keys: Keys, kind: 'job' | 'deployment'): JobDefinition {
  keys.allow(kind, kind === 'job' ? 'steps' : 'environment', ...PROPERTIES);
  const variables = readVariables(reader, keys);
  checkTargets(reader, keys);
  const job = {
    ...readUnit(keys, kind),
    variables,
    continueOnError: keys.flag('continueOnError'),
    timeoutMs: keys.minutes('timeoutInMinutes'),
    cancelTimeoutMs: keys.minutes('cancelTimeoutInMinutes') ?? CANCEL_TIMEOUT_MS,
  };
  if (kind === 'deployment') return { ...job, steps: [], deployment: readDeployment(reader, keys) };
  if (!keys.has('steps')) keys.node.report('a job needs "steps"');
  const strategy = keys.map('strategy')?.allow('matrix', 'parallel', 'maxParallel');
  const legs = strategy && { matrix: readMatrix(strategy), maxParallel: strategy.count('maxParallel') };
  return { ...job, ...legs, steps: readSteps(reader, keys) };
}

function readMatrix(strategy: Keys): JobDefinition['matrix'] {
  const kind = strategy.has('matrix') || strategy.has('parallel') ? strategy.oneOf(['matrix', 'parallel']) : undefined;
  if (kind === 'parallel') return copies(strategy);
  const node = strategy.get('matrix');
  if (!node) return undefined;
  if (typeof node.data === 'string') return runtimeTextOf(node);
  const matrix: Matrix = new Map();
  for (const [leg, values] of strategy.map('matrix')!.entries) {
    const { entries } = new Keys(values.resolved(), 'an entry of a matrix');
    matrix.set(leg, new Map(Array.from(entries, ([name, value]) => [name, runtimeTextOf(value)])));
  }
  return matrix.size > 0 ? matrix : undefined;
}

function copies(strategy: Keys): Matrix | undefined {
  const count = strategy.count('parallel');
  if (!count) return undefined;
  strategy.node.expansion.grow(count, strategy.get('parallel')!.place);
  return new Map(Array.from({ length: count }, (_, index) => [String(index + 1), new Map()]));
}

function readDeployment(reader: Reader, job: Keys): Deployment | undefined {
  const isDetailed = job.get('environment')?.data instanceof Map;
  const environment = isDetailed ? job.map('environment')!.required('name') : job.required('environment');
  const strategies = job.map('strategy') ?? job.node.report('a deployment needs "strategy"');
  const strategy = strategies?.oneOf(['runOnce', 'rolling', 'canary'] as const);
  if (!strategies || !strategy) return undefined;
  const keys = new Keys(strategies.entries.get(strategy)!.resolved(), `"${strategy}"`);
  const own = { runOnce: [], rolling: ['maxParallel'], canary: ['increments'] }[strategy];
  keys.allow(...HOOKS, 'on', ...own);
  // There is one target, this machine, so no batch is larger than one.
  if (strategy === 'rolling' && !/^\d+%$/.test(keys.text('maxParallel') ?? '')) keys.count('maxParallel');
  const increments = strategy === 'canary' ? readIncrements(keys) : [];
  return { environment: environment ?? '', strategy, increments, hooks: readHooks(reader, keys) };
}

function readIncrements(canary: Keys): number[] {
  const nodes = canary.some('increments');
  if (nodes.length === 0) canary.node.report('"canary" needs "increments"', 'for example: increments: [10, 100]');
  return nodes.flatMap((node) => numberOf(node.data) ?? node.report('an increment must be a number') ?? []);
}

function readHooks(reader: Reader, strategy: Keys): Deployment['hooks'] {
  const endings = strategy.map('on')?.allow('success', 'failure');
  const written = new Map<Hook, Keys | undefined>(HOOKS.map((hook) => [hook, strategy.map(hook)]));
  written.set('on.success', endings?.map('success')).set('on.failure', endings?.map('failure'));
  const hooks: Deployment['hooks'] = new Map();
  for (const [hook, keys] of written) {
    if (!keys) continue;
    checkTargets(reader, keys.allow('steps', 'pool'));
    hooks.set(hook, readSteps(reader, keys));
  }
  return hooks;
}
