// Where reading a pipeline begins: its parameters, what it extends, and its stages.

import path from 'node:path';
import { didYouMean, InvalidInput } from '@orch/core';
import type { Data, Source } from '@orch/source';
import { type Definition, IMPLICIT, type StageDefinition } from '../definition.js';
import { lookUp } from '../names.js';
import type { Project } from '../project/project.js';
import { machineVariables, pipelineNamespace, pipelineVariables, type RunFacts } from '../system.js';
import { Expansion, locate } from '../template/expansion.js';
import { Node } from '../template/node.js';
import { implicitJob, readJobs } from './jobs.js';
import { Keys } from './keys.js';
import { bindArguments, type Parameter, readParameters } from './parameters.js';
import { Reader } from './reader.js';
import { checkResources, checkTargets } from './targets.js';
import { link, readUnit } from './units.js';
import { inScope, readVariables } from './variables.js';

const LEVELS = ['stages', 'jobs', 'steps'] as const;
/** They tell a server when to start a run. */
const TRIGGERS = ['trigger', 'pr', 'schedules'];
const TOP_KEYS = ['name', 'parameters', 'variables', 'pool', 'resources', 'extends', ...LEVELS, ...TRIGGERS];

export interface Request {
  source: Source;
  project: Project;
  facts: RunFacts;
  /** The parameters' values from outside. */
  given: ReadonlyMap<string, Data>;
  /** If not, the pipeline is only looked at, and a required parameter needs no value. */
  toRun: boolean;
}

/** Throws InvalidInput with every problem. */
export function readPipeline(request: Request): Definition {
  return new PipelineReader(request).read();
}

class PipelineReader {
  private readonly reader: Reader;
  private readonly expansion: Expansion;
  private readonly parameters = new Map<string, Data>();
  /** Those of the pipeline and of the templates that it extends. */
  private readonly declared = new Map<string, Parameter>();
  private readonly samples: string[] = [];

  constructor(private readonly request: Request) {
    const pipeline = (name: string): Data | undefined =>
      name.toLowerCase() === 'pipeline' ? pipelineNamespace(this.expansion.variables, request.facts) : undefined;
    this.expansion = new Expansion({ name: pipeline, counter: request.facts.counter });
    this.reader = new Reader(this.expansion, request.project, request.toRun);
  }

  read(): Definition {
    const { reader, expansion, request } = this;
    this.nameIt(path.parse(request.source.file).name);
    const own = this.openPipeline();
    const name = this.nameIt(own.text('name') ?? path.parse(request.source.file).name);
    const variables = readVariables(reader, own);
    const files = [own, ...this.extended(own, variables)];
    this.warnOfUnknownArguments();

    // The template's keys beat those of the file that extends it.
    const last = (key: string): Keys => files.findLast((keys) => keys.has(key)) ?? own;
    const finalName = last('name') === own ? name : this.nameIt(last('name').text('name') ?? name);
    checkResources(reader, last('resources'));
    checkTargets(reader, last('pool'));
    const top = files.findLast((keys) => LEVELS.some((level) => keys.has(level))) ?? files.at(-1)!;
    const level = top.has('extends') && !LEVELS.some((key) => top.has(key)) ? undefined : top.oneOf(LEVELS);
    const stages = level ? this.stagesOf(top, level) : [];
    this.throwProblems();
    return {
      name: finalName,
      level: level ?? 'stages',
      parameters: this.parameters,
      variables,
      stages,
      namesTargets: reader.namesTargets,
      secrets: [...reader.secrets],
      sources: [...expansion.files.keys()],
      warnings: [...expansion.warnings.values()],
    };
  }

  private nameIt(name: string): string {
    const system = [...machineVariables(), ...pipelineVariables(name, this.request.facts)];
    for (const [key, value] of system) this.expansion.variables.set(key, value);
    return name;
  }

  private openPipeline(): Keys {
    const { expansion, request, parameters } = this;
    const root = Node.root(expansion, expansion.add(request.source));
    const declared = readParameters(root);
    bindArguments(declared, request.given, parameters);
    for (const parameter of declared.values()) {
      this.declared.set(parameter.name, parameter);
      if (!parameters.has(parameter.name)) parameters.set(parameter.name, this.fallbackOf(parameter));
    }
    // What follows from an unfit value would only confuse.
    if (request.toRun) this.throwProblems();
    return new Keys(root.with('parameters', new Map(parameters)), 'a pipeline').allow(...TOP_KEYS);
  }

  private fallbackOf(parameter: Parameter): Data {
    const { name, fallback, node, sample } = parameter;
    if (fallback !== undefined) return fallback;
    if (this.request.toRun) node.report(`the parameter "${name}" is required`, `give it as --param.${name}=VALUE`);
    else this.samples.push(`<${name}>`);
    return sample;
  }

  /** The templates that it extends, nearest first. Their variables are added to its own. */
  private extended(own: Keys, variables: Definition['variables']): Keys[] {
    const { reader } = this;
    const templates: Keys[] = [];
    for (let reference = own.map('extends'); reference; reference = templates.at(-1)?.map('extends')) {
      const template = reader.open(reference);
      if (!template) return templates;
      const { root, declared, values } = template;
      if (templates.some(({ node }) => node.file === root.file)) {
        this.expansion.giveUp('the template extends itself', locate(reference.node.place));
      }
      this.passArguments(declared, reference, values);
      templates.push(new Keys(root.with('parameters', values), 'a template').allow(...TOP_KEYS));
      variables.push(...readVariables(reader, templates.at(-1)!));
    }
    const files = templates.map(({ node }) => node.file);
    reader.policy.checkExtends(own, files);
    return templates;
  }

  /** Values from outside reach the template too, unless the pipeline declares them and passes something itself. */
  private passArguments(declared: Map<string, Parameter>, reference: Keys, values: Map<string, Data>): void {
    const passed = reference.map('parameters')?.entries ?? new Map();
    const given = [...this.request.given].filter(([name]) => !(lookUp(this.declared, name) && lookUp(passed, name)));
    bindArguments(declared, new Map(given), values);
    for (const [name, parameter] of declared) this.declared.set(name, parameter);
    for (const [name, value] of values) if (!this.parameters.has(name)) this.parameters.set(name, value);
  }

  private warnOfUnknownArguments(): void {
    for (const name of this.request.given.keys()) {
      if (lookUp(this.declared, name)) continue;
      this.expansion.warn({
        message: `unknown parameter "${name}" is ignored`,
        hint: didYouMean(name, this.declared.keys()),
      });
    }
  }

  private stagesOf(top: Keys, level: Definition['level']): StageDefinition[] {
    const { reader } = this;
    if (level === 'stages') return readStages(reader, top);
    const jobs = level === 'jobs' ? readJobs(reader, top) : [implicitJob(reader, top)];
    return [{ name: IMPLICIT, dependsOn: [], variables: [], jobs }];
  }

  /** A problem that only a sample has caused is none. */
  private throwProblems(): void {
    const all = [...this.expansion.problems.values()];
    const problems = all.filter(({ message }) => !this.samples.some((sample) => message.includes(sample)));
    if (problems.length > 0) throw new InvalidInput(problems);
  }
}

function readStages(reader: Reader, holder: Keys): StageDefinition[] {
  const stages = new Map<StageDefinition, Keys>();
  for (const keys of reader.items(holder, 'stages')) {
    const stage = inScope(reader, () => readStage(reader, keys));
    stages.set(stage, keys);
  }
  return link(stages, 'stage');
}

function readStage(reader: Reader, keys: Keys): StageDefinition {
  keys.allow('stage', 'displayName', 'dependsOn', 'condition', 'variables', 'pool', 'jobs');
  const variables = readVariables(reader, keys);
  checkTargets(reader, keys);
  if (!keys.has('jobs')) keys.node.report('a stage needs "jobs"');
  return { ...readUnit(keys, 'stage'), variables, jobs: readJobs(reader, keys) };
}
