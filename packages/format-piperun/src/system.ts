// The system variables of a run as a whole.

import os from 'node:os';
import { digest } from '@orch/files';
import type { Data } from '@orch/source';
import type { Context } from './expression/syntax.js';
import { Counters } from './project/counters.js';
import type { Project } from './project/project.js';

export const RUN_ID = 'Pipeline.RunId';
export const RUN_NUMBER = 'Pipeline.RunNumber';

/** Resuming keeps all of these. */
export interface RunFacts {
  id: string;
  startedAt: number;
  counter: Context['counter'];
}

/** `identity` tells apart the pipelines that one run holds. In a dry run, no counter moves. */
export function factsOfRun(project: Project, startedAt: number, identity: string, dryRun: boolean): RunFacts {
  const id = digest(`${startedAt} ${identity}`).replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  const counters = new Counters(project.userFolder, id);
  return {
    id,
    startedAt,
    counter: (prefix, seed) => (dryRun ? counters.peek(prefix, seed) : counters.take(prefix, seed)),
  };
}

/** Those that a run would have if it started now. */
export function factsOfPreview(project: Project): RunFacts {
  return factsOfRun(project, Date.now(), '', true);
}

export function systemVariables(pipelineName: string, facts: RunFacts): [string, string][] {
  return [
    [RUN_ID, facts.id],
    [RUN_NUMBER, '1'],
    ['Pipeline.Name', pipelineName],
    ['Pipeline.Workspace', process.cwd()],
    ['Agent.OS', os.type()],
    ['Agent.MachineName', os.hostname()],
    ['Agent.HomeDirectory', os.homedir()],
    ['Agent.TempDirectory', os.tmpdir()],
    ['Agent.WorkFolder', process.cwd()],
  ];
}

/** What `pipeline.*` holds in an expression. */
export function pipelineNamespace(variables: ReadonlyMap<string, Data>, facts: RunFacts): Map<string, Data> {
  const namespace = new Map<string, Data>([['startTime', new Date(facts.startedAt).toISOString()]]);
  for (const [name, value] of variables)
    if (name.startsWith('Pipeline.')) namespace.set(name.slice('Pipeline.'.length), value);
  return namespace;
}
