// Finds earlier runs, and steps in them.

import path from 'node:path';
import { didYouMean, InvalidInput, type RunState, StepFailure, type StepState } from '@orch/core';
import { PythonConverter } from '@orch/executors';
import { displayPath, statOf } from '@orch/files';
import { type RunsFolder, RunValues, StoredRun } from '@orch/store';
import { type Places, stateFolderFor } from './places.js';

/** With no file: the pipeline that ran last in the current folder. */
export function runsOf(file: string | undefined, places: Places): RunsFolder {
  if (file !== undefined) return stateFolderFor(path.dirname(path.resolve(file)), places).runsOf(path.resolve(file));
  const startOf = (runs: RunsFolder): number => statOf(runs.run(runs.ids().at(-1) ?? 'none'))?.mtimeMs ?? 0;
  const [latest] = stateFolderFor(process.cwd(), places)
    .allRuns()
    .sort((a, b) => startOf(b) - startOf(a));
  if (!latest) throw new InvalidInput('nothing has run in this folder', 'name a pipeline file');
  return latest;
}

/** The last run, unless `id` names another. */
export function findRun(runs: RunsFolder, id: string | undefined, file: string | undefined): StoredRun {
  const [run] = id === undefined ? StoredRun.all(runs) : runs.ids().includes(id) ? [StoredRun.read(runs, id)] : [];
  if (run) return run;
  const name = file === undefined ? 'the pipeline' : displayPath(path.resolve(file));
  if (id === undefined) throw new InvalidInput(`${name} has not run yet`);
  throw new InvalidInput(`${name} has no run ${id}`, 'orch history lists the runs that are kept');
}

export function findStep(state: RunState, name: string): StepState {
  const step = state.steps.findLast((candidate) => candidate.name === name);
  if (step) return step;
  throw new InvalidInput(
    `run ${state.start?.id} has no step "${name}"`,
    didYouMean(
      name,
      state.steps.map((candidate) => candidate.name),
    ),
  );
}

export function valuesOf(runs: RunsFolder, run: StoredRun): RunValues {
  return new RunValues(new PythonConverter(process.env)).useRun(runs, run.id);
}

/** Throws InvalidInput if the step did not succeed. */
export function resultOf(state: RunState, name: string, values: RunValues): unknown {
  const { status, result } = findStep(state, name);
  if (status !== 'succeeded' && result === undefined)
    throw new InvalidInput(`${name} has no result, as its status is ${status}`);
  try {
    return values.open(result ?? null);
  } catch (error) {
    throw error instanceof StepFailure ? new InvalidInput(`the result of ${name}: ${error.message}`) : error;
  }
}
