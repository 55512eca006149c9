// Cuts a pipeline down to the stages and jobs that were asked for, with all that they depend on.

import { didYouMean, Graph } from '@orch/core';
import type { Definition, StageDefinition, Unit } from './definition.js';
import { sameName } from './names.js';

/** A run's targets are names, or for --stage and --job these forms, which a resumed run takes over. */
export function targetsOf({ stage, job }: { stage?: string; job?: string }): string[] {
  return [stage === undefined ? [] : [`stage:${stage}`], job === undefined ? [] : [`job:${job}`]].flat();
}

export interface Selection {
  definition: Definition;
  /** About --stage and --job, which piperun passes over if they name nothing. */
  warnings: string[];
  /** Other targets that name nothing. */
  errors: string[];
}

function named<T extends Unit>(units: readonly T[], names: readonly string[]): T[] {
  return units.filter((unit) => names.some((name) => sameName(unit.name, name)));
}

function withAncestors<T extends Unit>(units: readonly T[], chosen: readonly string[]): T[] {
  const kept = new Set(new Graph(units).withAncestors(chosen));
  return units.filter((unit) => kept.has(unit));
}

function namesOf(units: readonly Unit[]): string[] {
  return units.map((unit) => unit.name);
}

function unknown(what: string, name: string, units: readonly Unit[]): string {
  const hint = didYouMean(name, namesOf(units));
  return `there is no ${what} "${name}"${hint ? ` (${hint})` : ''}`;
}

export function select(definition: Definition, targets: readonly string[]): Selection {
  const { stages, level } = definition;
  const warnings: string[] = [];
  const option = <T extends Unit>(what: string, units: T[]): T[] => {
    const name = targets.find((target) => target.startsWith(`${what}:`))?.slice(what.length + 1);
    const found = name === undefined ? [] : named(units, [name]);
    if (name !== undefined && found.length === 0)
      warnings.push(`${unknown(what, name, units)}, so --${what} is ignored`);
    return found;
  };
  const stage = option('stage', stages);
  const job = option(
    'job',
    (stage.length > 0 ? stage : stages).flatMap((each) => each.jobs),
  );

  const names = targets.filter((target) => !/^(stage|job):/.test(target));
  const jobs = stages.flatMap((each) => each.jobs);
  const units: Unit[] = level === 'steps' ? jobs[0]!.steps : [...stages, ...jobs];
  const what = level === 'steps' ? 'step' : 'stage or job';
  const errors = names.filter((name) => named(units, [name]).length === 0).map((name) => unknown(what, name, units));

  const chosen = new Set([...(job.length > 0 ? job : stage), ...named(units, names)]);
  return {
    definition: chosen.size > 0 ? { ...definition, stages: prune(stages, chosen) } : definition,
    warnings,
    errors,
  };
}

/** A stage that another depends on runs whole. */
function prune(stages: readonly StageDefinition[], chosen: ReadonlySet<Unit>): StageDefinition[] {
  const holding = stages.filter((stage) => stage.jobs.some((job) => holdsAny([job, ...job.steps], chosen)));
  const needed = [
    ...namesOf(stages.filter((stage) => chosen.has(stage))),
    ...holding.flatMap((stage) => stage.dependsOn),
  ];
  const whole = new Set(withAncestors(stages, needed));
  return stages.flatMap((stage) => {
    if (whole.has(stage)) return [stage];
    if (!holding.includes(stage)) return [];
    const jobs = withAncestors(stage.jobs, namesOf(stage.jobs.filter((job) => holdsAny([job, ...job.steps], chosen))));
    const shortened = jobs.map((job) => {
      const last = job.steps.findLastIndex((step) => chosen.has(step));
      return last < 0 ? job : { ...job, steps: job.steps.slice(0, last + 1) };
    });
    return [{ ...stage, jobs: shortened }];
  });
}

function holdsAny(units: readonly Unit[], chosen: ReadonlySet<Unit>): boolean {
  return units.some((unit) => chosen.has(unit));
}
