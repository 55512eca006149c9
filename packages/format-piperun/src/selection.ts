// Cuts a pipeline down to the stages and jobs that were asked for, with all that they depend on.

import { didYouMean } from '@orch/core';
import { DependencyGraph } from '@orch/core/dependency-graph';
import type { Definition, JobDefinition, StageDefinition, Unit } from './definition.js';
import { sameName } from './names.js';

const OPTIONS = ['stage', 'job'] as const;
type Options = Partial<Record<(typeof OPTIONS)[number], string>>;

interface Selection {
  definition: Definition;
  /** About --stage and --job, which piperun passes over if they name nothing. */
  warnings: string[];
  /** About other targets that name nothing. */
  errors: string[];
}

/** --stage and --job become targets such as `stage:Build`, so that a resumed run takes them over. */
export function targetsOf(options: Options): string[] {
  return OPTIONS.filter((option) => options[option] !== undefined).map((option) => `${option}:${options[option]}`);
}

export function select(definition: Definition, targets: readonly string[]): Selection {
  const { stages, level } = definition;
  const options: Options = {};
  const names: string[] = [];
  for (const target of targets) {
    const option = OPTIONS.find((each) => target.startsWith(`${each}:`));
    if (option) options[option] = target.slice(option.length + 1);
    else names.push(target);
  }
  const warnings: string[] = [];
  const errors: string[] = [];
  const chosen = new Set<Unit>(chosenBy(options, stages, warnings));
  const nameable = level === 'steps' ? jobsOf(stages)[0]!.steps : [...stages, ...jobsOf(stages)];
  for (const name of names) {
    const found = named<Unit>(nameable, name);
    if (found.length === 0) errors.push(unknown(level === 'steps' ? 'step' : 'stage or job', name, nameable));
    for (const unit of found) chosen.add(unit);
  }
  return { definition: { ...definition, stages: chosen.size > 0 ? prune(stages, chosen) : stages }, warnings, errors };
}

/** With both options, the job is looked for in that stage. */
function chosenBy(options: Options, all: readonly StageDefinition[], warnings: string[]): Unit[] {
  const find = <T extends Unit>(option: keyof Options, units: readonly T[]): T[] => {
    const name = options[option];
    if (name === undefined) return [];
    const found = named(units, name);
    if (found.length === 0) warnings.push(`${unknown(option, name, units)}, so --${option} is ignored`);
    return found;
  };
  const stages = find('stage', all);
  const jobs = find('job', jobsOf(stages.length > 0 ? stages : all));
  return jobs.length > 0 ? jobs : stages;
}

/** A stage that another depends on runs whole. */
function prune(stages: readonly StageDefinition[], chosen: ReadonlySet<Unit>): StageDefinition[] {
  const isWanted = (job: JobDefinition): boolean => chosen.has(job) || job.steps.some((step) => chosen.has(step));
  const partial = stages.filter((stage) => stage.jobs.some(isWanted));
  const needed = namesOf(stages.filter((stage) => chosen.has(stage)));
  const whole = withAncestors(stages, [...needed, ...partial.flatMap((stage) => stage.dependsOn)]);
  return stages.flatMap((stage) => {
    if (whole.includes(stage)) return [stage];
    if (!partial.includes(stage)) return [];
    const jobs = withAncestors(stage.jobs, namesOf(stage.jobs.filter(isWanted)));
    return [{ ...stage, jobs: jobs.map((job) => upToChosen(job, chosen)) }];
  });
}

function upToChosen(job: JobDefinition, chosen: ReadonlySet<Unit>): JobDefinition {
  const last = job.steps.findLastIndex((step) => chosen.has(step));
  return last < 0 ? job : { ...job, steps: job.steps.slice(0, last + 1) };
}

/** In the order of the file. */
function withAncestors<T extends Unit>(units: readonly T[], names: readonly string[]): T[] {
  const kept = new Set(new DependencyGraph(units).withAncestors(names));
  return units.filter((unit) => kept.has(unit));
}

function named<T extends Unit>(units: readonly T[], name: string): T[] {
  return units.filter((unit) => sameName(unit.name, name));
}

function jobsOf(stages: readonly StageDefinition[]): JobDefinition[] {
  return stages.flatMap((stage) => stage.jobs);
}

function namesOf(units: readonly Unit[]): string[] {
  return units.map((unit) => unit.name);
}

function unknown(what: string, name: string, units: readonly Unit[]): string {
  const hint = didYouMean(name, namesOf(units));
  return `there is no ${what} "${name}"${hint ? ` (${hint})` : ''}`;
}
