// Where reading a native pipeline begins: from YAML, from TypeScript or Python, or from the name of one class.

import path from 'node:path';
import {
  type Diagnostic,
  describeWarning,
  InvalidInput,
  type LoadHost,
  type Pipeline,
  parseDuration,
  pipelineParts,
} from '@orch/core';
import { displayPath, statOf } from '@orch/files';
import { readDotenv, type Source } from '@orch/source';
import {
  type Checked,
  inPackages,
  isPythonTarget,
  listOf,
  type Problem,
  parseTarget,
  SECTIONS,
  type StepDefinition,
  type Steps,
  slashed,
} from './definition.js';
import { patternsOf } from './matrix.js';
import { type NativeStep, planOf } from './native-step.js';
import { nearMisses, startingContext } from './params.js';
import { PipelineFile } from './pipeline-file.js';
import { checkReferences } from './references.js';
import { capacitiesOf } from './resources.js';
import { secretsOf } from './secrets.js';
import { selecting } from './selecting.js';
import { checkForWorkers, lockNameOf } from './sharing.js';

const MAX_WARNINGS = 10;

export async function loadYaml(source: Source, host: LoadHost): Promise<Pipeline> {
  const validator = (): Promise<typeof import('./validate.js')> => import('./validate.js');
  // Diagnostics name the file.
  const subject = `${displayPath(source.file)}\0${source.text}`;
  const checked = await host.remember('orch', subject, async () => (await validator()).validateYaml(source));
  return finish(source.file, checked, checked.diagnostics, host, async (problem) =>
    (await validator()).locate(source, problem),
  );
}

export async function loadScript(file: string, host: LoadHost): Promise<Pipeline> {
  const described = await (await import('./programmed.js')).describe(file, host);
  return finish(file, described, [], host, described.locate);
}

/** A pipeline of one step, for `file:Name`. */
export async function loadClass(target: string, host: LoadHost): Promise<Pipeline> {
  const { file: written, name } = parseTarget(target);
  const file = path.resolve(written);
  const problems = await host.checkModule(file, name);
  if (problems.length > 0) throw new InvalidInput(problems);
  const steps: Steps = [
    [name === 'default' ? path.parse(file).name : name, { exec: `${path.basename(file)}:${name}` }],
  ];
  return pipelineOf(new PipelineFile(file, { steps }, new Map(), host));
}

async function finish(
  file: string,
  { definition, problems }: Checked,
  diagnostics: readonly Diagnostic[],
  host: LoadHost,
  locate: (problem: Problem) => Promise<Diagnostic>,
): Promise<Pipeline> {
  const all = [...diagnostics];
  let dotenv = new Map<string, string>();
  try {
    dotenv = readDotenv(path.join(path.dirname(file), '.env'), { warn: (warning) => all.push(warning) });
  } catch (error) {
    if (!(error instanceof InvalidInput)) throw error;
    all.push(...error.diagnostics);
  }
  const from = new PipelineFile(file, definition, dotenv, host);
  const hasPackages = SECTIONS.some((section) => definition[section]?.some(([, step]) => inPackages(step)));
  // Those checks go by the steps' edges, which must be sound.
  const checksPackages = hasPackages && problems.every(({ warning }) => warning);
  const ofPackages = checksPackages ? await (await import('./workspace/load-packages.js')).loadPackages(from) : [];
  for (const problem of [...problems, ...ofPackages, ...(await checkReferences(from))])
    all.push('path' in problem ? await locate(problem) : problem);
  const lineOf = ({ location }: Diagnostic): number =>
    location?.file === displayPath(file) ? location.line : Number.MAX_SAFE_INTEGER;
  const errors = all.sort((a, b) => lineOf(a) - lineOf(b)).filter(({ warning }) => !warning);
  if (errors.length > 0) throw new InvalidInput(errors);
  return withWarnings(pipelineOf(from), all.map(describeWarning));
}

/** They are said once, however often the pipeline is nested in a run. */
function withWarnings(pipeline: Pipeline, warnings: readonly string[]): Pipeline {
  const unsaid = warnings.slice(0, MAX_WARNINGS);
  if (warnings.length > MAX_WARNINGS)
    unsaid.push(`and ${warnings.length - MAX_WARNINGS} more, which orch validate lists`);
  return {
    ...pipeline,
    warnings,
    run(flow, selection) {
      for (const warning of unsaid.splice(0)) flow.warn(warning);
      return pipeline.run(flow, selection);
    },
  };
}

function pipelineOf(from: PipelineFile): Pipeline {
  const { definition, file, dir } = from;
  const plan = (steps: Steps | undefined): NativeStep[] | undefined => steps && planOf(from, steps);
  const steps = SECTIONS.flatMap((section) => definition[section] ?? []).map(([, step]) => step);
  const globs = steps.flatMap(({ matrix }) => Object.values(matrix ?? {}).flatMap((value) => patternsOf(value) ?? []));
  globs.push(...(from.workspace?.globs ?? []));
  const kept = definition.keep_runs;
  const sections = {
    steps: plan(definition.steps) ?? [],
    onSuccess: plan(definition.on_success),
    onFailure: plan(definition.on_failure),
    finally: plan(definition.finally),
  };
  return {
    format: 'orch',
    file,
    description: definition.description?.toString(),
    ...pipelineParts(sections),
    ...selecting(sections, listOf(definition.default_steps)),
    resources: capacitiesOf(definition),
    lock: definition.lock === undefined ? undefined : (scope) => lockNameOf(definition.lock, from.evaluator(scope)),
    checkForWorkers: () => checkForWorkers(definition),
    params: Object.keys(definition.params ?? {}),
    keepRuns: typeof kept === 'string' ? { ageMs: parseDuration(kept)! } : kept ? { count: kept } : undefined,
    ...secretsOf(from, [definition, definition.defaults ?? {}, ...steps]),
    // Reading a named pipe changes it.
    sources: [path.join(dir, '.env'), ...(from.workspace?.files ?? [])].filter((source) => !statOf(source)?.isFIFO()),
    globs: globs.length > 0 ? [{ dir, inputs: globs.map(slashed) }] : undefined,
    threads: steps.some((step) => runsOnThread(step, file)),
    start: (given) => startingContext(definition, given),
    warningsAbout: (given) => nearMisses(definition, given),
  };
}

function runsOnThread({ packages, exec, call, function: own, isolation, cwd }: StepDefinition, file: string): boolean {
  const target = own ? file : (exec ?? call);
  const isScript = target !== undefined && !isPythonTarget(target);
  return isScript && isolation !== 'process' && (cwd ?? packages) === undefined;
}
