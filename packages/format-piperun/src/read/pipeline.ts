// Where reading a pipeline begins: its parameters, what it extends, and its stages.

import path from 'node:path';
import { type Diagnostic, didYouMean, InvalidInput } from '@orch/core';
import type { Data, Source } from '@orch/source';
import { type Definition, IMPLICIT, type StageDefinition, type Variable } from '../definition.js';
import { lookUp } from '../names.js';
import type { Project } from '../project/project.js';
import { pipelineNamespace, type RunFacts, systemVariables } from '../system.js';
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

interface Request {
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
  private name = '';
  private variables: Variable[] = [];

  constructor(private readonly request: Request) {
    const pipeline = (name: string): Data | undefined =>
      name.toLowerCase() === 'pipeline'
        ? pipelineNamespace(this.expansion.variables.values(), request.facts)
        : undefined;
    this.expansion = new Expansion({ name: pipeline, counter: request.facts.counter });
    this.reader = new Reader(this.expansion, request.project, request.toRun);
  }

  read(): Definition {
    const { reader, expansion, request } = this;
    this.rename(path.parse(request.source.file).name);
    const own = this.openPipeline();
    const files = [own, ...this.extended(own)];
    this.warnOfUnknownArguments();

    // The template's keys beat those of the file that extends it.
    const last = (key: string): Keys => files.findLast((keys) => keys.has(key)) ?? own;
    checkResources(reader, last('resources'));
    checkTargets(reader, last('pool'));
    const top = files.findLast((keys) => LEVELS.some((level) => keys.has(level))) ?? files.at(-1)!;
    const lacksTemplate = files.at(-1)!.get('extends') !== undefined;
    const level = lacksTemplate ? undefined : top.oneOf(LEVELS);
    const stages = level ? this.stagesOf(top, level) : [];
    this.throwProblems();
    return {
      name: this.name,
      level: level ?? 'stages',
      parameters: this.parameters,
      variables: this.variables,
      stages,
      namesTargets: reader.namesTargets,
      secrets: [...reader.secrets],
      sources: [...expansion.files.keys()],
      warnings: [...expansion.warnings.values()],
    };
  }

  private rename(name: string): void {
    this.name = name;
    this.expansion.variables.setSystem(systemVariables(name, this.request.facts));
  }

  /** Takes the name and the variables of the pipeline, or of a template that it extends, before the rest uses them. */
  private begin(root: Node, parameters: Map<string, Data>): Keys {
    const keys = new Keys(root.with('parameters', parameters), 'a pipeline').allow(...TOP_KEYS);
    this.rename(keys.text('name') ?? this.name);
    this.variables = [...this.variables, ...readVariables(this.reader, keys)];
    return keys;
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
    return this.begin(root, new Map(parameters));
  }

  private fallbackOf(parameter: Parameter): Data {
    const { name, fallback, node, sample } = parameter;
    if (fallback !== undefined) return fallback;
    const hint = `give it as --param.${name}=VALUE, or to orch run as ${name}=VALUE`;
    if (this.request.toRun) node.report(`the parameter "${name}" is required`, hint);
    else this.samples.push(`<${name}>`);
    return sample;
  }

  /** The templates that it extends, nearest first. */
  private extended(own: Keys): Keys[] {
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
      templates.push(this.begin(root, values));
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
    if (problems.length > 0) throw new InvalidInput(problems.sort(byPlace));
  }
}

function byPlace({ location: a }: Diagnostic, { location: b }: Diagnostic): number {
  return (a?.file ?? '').localeCompare(b?.file ?? '') || (a?.line ?? 0) - (b?.line ?? 0);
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
