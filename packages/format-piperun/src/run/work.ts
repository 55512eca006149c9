// The command that a step runs, with its environment.

import path from 'node:path';
import { type CommandWork, type Job, LOCAL, StepFailure } from '@orch/core';
import { statOf } from '@orch/files';
import type { Cache, Connection, RuntimeText, StepDefinition } from '../definition.js';
import type { Status } from '../expression/syntax.js';
import { envName } from '../names.js';
import { findTask, inputsOf } from '../project/tasks.js';
import { RUN_ID } from '../system.js';
import type { Frame, Run } from './frame.js';
import { commandFor } from './interpreters.js';

/** The resource that lets only one approval ask at a time. */
export const TERMINAL = 'piperun:terminal';
const APPROVAL_TIMEOUT_MS = 60 * 60_000;
/** Linux starts no program with a longer variable. */
const MAX_VARIABLE_BYTES = 128 * 1024 - 2;

/** It asks on the terminal itself, as a step's output may be held back. */
const ASK = `
refuse() { echo "##pipeline[complete result=Failed]$1"; exit; }
{ [ -t 0 ] && (: >/dev/tty) 2>/dev/null; } || refuse 'not approved: there is no terminal to ask on'
printf '%s [y/N] ' "$1" >/dev/tty
read -r answer || answer=
case $answer in [yY] | [yY][eE][sS]) ;; *) refuse 'not approved' ;; esac`;

type StepJob = Job & { work: CommandWork };

/** `paths` go in front of PATH. Throws if the step cannot run. */
export function jobOf(step: StepDefinition, frame: Frame, status: Status, paths: readonly string[]): StepJob {
  const { run, variables } = frame;
  const resolved = (texts: Map<string, RuntimeText>): Map<string, string> =>
    new Map(Array.from(texts, ([name, text]) => [name, frame.text(text, status)]));
  const body = frame.text(step.body, status);
  const cwd = path.resolve(run.project.dir, variables.expand(step.workingDirectory ?? ''));
  if (step.kind === 'approval') return approval(body, cwd);

  const task = step.kind === 'task' ? findTask(run.project, body) : undefined;
  const env = Object.fromEntries([
    ...variablesOf(frame),
    ...(step.connection ? credentialsOf(step.connection, run) : []),
    ...(task ? inputsOf(task, resolved(step.inputs)) : []),
    ...resolved(step.env),
  ]);
  if (paths.length > 0) env.PATH = [...paths, env.PATH ?? inherited('PATH', run) ?? []].flat().join(path.delimiter);
  const program = step.kind === 'task' ? { argv: ['node', task!.target] } : commandFor(step.kind, body);
  const work: CommandWork = { kind: 'command', ...program, cwd, env, stdoutFirst: true };
  // Steps share one folder, and their secrets must not pass through a queue.
  const job: StepJob = { kind: 'job', work, runsOn: LOCAL };
  return step.cache ? cached(job, step.cache, frame) : job;
}

function approval(question: string, cwd: string): StepJob {
  const work: CommandWork = {
    kind: 'command',
    argv: ['sh', '-c', ASK, 'sh', question || 'Go on?'],
    cwd,
    interactive: true,
  };
  return { kind: 'job', work, resources: { cpu: 0, [TERMINAL]: 1 }, timeoutMs: APPROVAL_TIMEOUT_MS };
}

function inherited(name: string, { flow, env }: Run): string | undefined {
  return flow.env?.[name] ?? env[name];
}

function* variablesOf({ variables, run }: Frame): Generator<[string, string]> {
  for (const [name, value] of variables.values()) {
    const obstacle = obstacleOf(name + value);
    if (obstacle) run.warnOnce(`the variable ${name} ${obstacle}, so only macros and expressions see it`);
    else yield [envName(name), value];
    if (name !== 'PATH' && envName(name) === 'PATH') {
      run.warnOnce(`the variable ${name} replaces PATH, where programs are looked for; rename it`);
    }
  }
}

/** Why a variable cannot be in the environment. It must not keep all later steps from starting, clean-up included. */
function obstacleOf(text: string): string | undefined {
  if (Buffer.byteLength(text) > MAX_VARIABLE_BYTES) return 'is over 128 KiB';
  return text.includes('\0') ? 'holds a NUL character' : undefined;
}

function* credentialsOf({ type, url, credentials }: Connection, run: Run): Generator<[string, string]> {
  const fromEnv = (_: string, name: string): string => {
    const value = inherited(name, run);
    if (value === undefined) throw new StepFailure(`its connection needs the environment variable ${name}`);
    return value;
  };
  yield ['CONNECTION_TYPE', type];
  yield ['CONNECTION_URL', url];
  for (const [name, written] of credentials) {
    const value = written.replace(/\$\{(\w+)\}/g, fromEnv);
    run.flow.addSecret(value);
    yield [envName(`CONNECTION_${name}`), value];
  }
}

/** The parts of a key that name files count by their contents. */
function cached(job: StepJob, cache: Cache, { variables }: Frame): StepJob {
  const { work } = job;
  const key = variables.expand(cache.key);
  const parts = key.split('|').map((part) => part.trim());
  const inputs = parts.filter((part) => /[*?]/.test(part) || statOf(path.resolve(work.cwd, part))?.isFile());
  const outputs = cache.paths.map((each) => variables.expand(each));
  const files = { dir: work.cwd, inputs, outputs };
  const lasting = { ...work, env: { ...work.env, [envName(RUN_ID)]: null } };
  return { ...job, reuse: { cache: true, files, identity: parts, work: lasting } };
}
