// Reads a list of steps, and wraps it in the project's decorators.

import { STEP_KINDS, type StepDefinition } from '../definition.js';
import { parseScript } from '../expression/parse.js';
import { Node } from '../template/node.js';
import { readConnection } from './connections.js';
import { Keys } from './keys.js';
import type { Reader } from './reader.js';
import { checkContainerName } from './targets.js';
import { readCondition } from './units.js';

const PROPERTIES = [
  'displayName',
  'name',
  'condition',
  'enabled',
  'continueOnError',
  'timeoutInMinutes',
  'retryCountOnTaskFailure',
  'env',
  'inputs',
  'target',
  'workingDirectory',
  'failOnStderr',
  'connection',
  'cache',
];
const DECORATIONS = ['preJob', 'postJob', 'preStep', 'postStep'] as const;

/** The steps under `steps`, each depending on the one before. */
export function readSteps(reader: Reader, holder: Keys): StepDefinition[] {
  const own = readList(reader, holder, 'steps');
  const decorators = reader.project.decorators.map((file) => openDecorator(reader, file));
  const [preJob, postJob, preStep, postStep] = DECORATIONS.map((key) =>
    decorators.flatMap((decorator) => readList(reader, decorator, key)),
  );
  reader.expansion.grow(own.length * (preStep!.length + postStep!.length), holder.node.place);
  const wrapped = own.flatMap((step) => (step.enabled ? [...preStep!, step, ...postStep!] : [step]));
  return chain([...preJob!, ...wrapped, ...postJob!]);
}

function openDecorator({ expansion, policy }: Reader, file: string): Keys {
  policy.trusted.add(file);
  return new Keys(Node.root(expansion, expansion.open(file, 'decorator')), 'a decorator').allow('name', ...DECORATIONS);
}

/** A repeated name gets a number. */
function chain(steps: readonly StepDefinition[]): StepDefinition[] {
  const counts = new Map<string, number>();
  const chained: StepDefinition[] = [];
  for (const step of steps) {
    let { name } = step;
    while (counts.has(name)) {
      counts.set(step.name, counts.get(step.name)! + 1);
      name = `${step.name}#${counts.get(step.name)}`;
    }
    counts.set(name, 1);
    chained.push({ ...step, name, dependsOn: chained.slice(-1).map((previous) => previous.name) });
  }
  return chained;
}

function readList(reader: Reader, holder: Keys, key: string): StepDefinition[] {
  const steps: StepDefinition[] = [];
  for (const keys of reader.items(holder, 'steps', key)) {
    const step = readStep(reader, keys, `${key === 'steps' ? 'step' : key}${steps.length + 1}`);
    if (step) steps.push(step);
  }
  return steps;
}

function readStep(reader: Reader, keys: Keys, fallbackName: string): StepDefinition | undefined {
  const kind = keys.oneOf(STEP_KINDS);
  if (!kind) return undefined;
  keys.allow(...STEP_KINDS, ...PROPERTIES);
  const body = (kind === 'task' ? keys.required(kind) : keys.text(kind)) ?? '';
  const node = keys.entries.get(kind)!;
  reader.policy.checkStep(kind, body, node);
  const [reference, displayName] = [keys.text('name'), keys.text('displayName')];
  return {
    kind,
    body: { text: body, template: parseScript(body), names: node.names },
    name: (reference ?? displayName ?? fallbackName).trim().replace(/\p{Cc}+/gu, ' '),
    reference,
    displayName,
    dependsOn: [],
    condition: readCondition(keys),
    enabled: keys.flag('enabled') ?? true,
    continueOnError: keys.flag('continueOnError'),
    timeoutMs: keys.minutes('timeoutInMinutes'),
    retries: keys.count('retryCountOnTaskFailure'),
    env: keys.runtimeTexts('env'),
    inputs: keys.runtimeTexts('inputs'),
    workingDirectory: keys.text('workingDirectory'),
    failOnStderr: keys.flag('failOnStderr'),
    settableVariables: readTarget(reader, keys),
    connection: readConnection(reader, keys),
    cache: readCache(keys),
  };
}

/** Gives the variables that the step may set. */
function readTarget(reader: Reader, step: Keys): string[] | undefined {
  if (!(step.get('target')?.data instanceof Map)) {
    checkContainerName(reader, step, 'target');
    return undefined;
  }
  const target = step.map('target')!.allow('container', 'settableVariables');
  checkContainerName(reader, target, 'container');
  if (target.get('settableVariables')?.data === 'none') return [];
  return target.has('settableVariables') ? target.texts('settableVariables') : undefined;
}

function readCache(step: Keys): StepDefinition['cache'] {
  if (step.get('cache')?.data === false) return false;
  const cache = step.map('cache')?.allow('key', 'path');
  return cache && { key: cache.required('key') ?? '', paths: cache.texts('path') };
}
