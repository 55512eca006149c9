// What the run, one stage or one job can see: its variables, and the reports of all that it depends on.

import type { FlowHandle, LoadHost } from '@orch/core';
import type { Data } from '@orch/source';
import type { Names, RuntimeText, Variable } from '../definition.js';
import { evaluateTemplate } from '../expression/evaluate.js';
import { isConstant } from '../expression/parse.js';
import type { Context, Result, Status } from '../expression/syntax.js';
import { spelled } from '../expression/values.js';
import { lookUp, sameName } from '../names.js';
import type { Project } from '../project/project.js';
import { pipelineNamespace, RUN_NUMBER, type RunFacts } from '../system.js';
import { Variables } from '../variables.js';
import { flatten, namesOf, namespaceOf, type Output, type Report } from './reports.js';

interface Manner {
  /** Each job and step prints its name as it starts. */
  announces: boolean;
  /** No step runs, and nothing may be changed. */
  dryRun: boolean;
}

/** What all of a run shares. */
export class Run {
  private readonly warned = new Set<string>();

  constructor(
    readonly flow: FlowHandle,
    readonly env: LoadHost['env'],
    readonly project: Project,
    readonly facts: RunFacts,
    readonly parameters: Map<string, Data>,
    readonly options: Manner,
  ) {}

  warnOnce(message: string): void {
    if (!this.warned.has(message)) this.flow.warn(message);
    this.warned.add(message);
  }
}

export class Frame {
  /** `stages` are the stages that it depends on, and `peers` those of its own kind. */
  constructor(
    readonly run: Run,
    readonly variables = new Variables(),
    readonly stages: readonly Report[] = [],
    readonly peers: readonly Report[] = [],
  ) {}

  forStage(name: string, ancestors: readonly Report[]): Frame {
    return new Frame(this.run, this.variables.copy(), ancestors, ancestors).enter('Stage', name, ancestors);
  }

  forJob(name: string, ancestors: readonly Report[]): Frame {
    return new Frame(this.run, this.variables.copy(), this.stages, ancestors).enter('Job', name, ancestors);
  }

  declare(variables: readonly Variable[], status?: Status): this {
    const secrets: string[] = [];
    for (const { name, value: written, readonly, secret } of constantsFirst(variables)) {
      const value = spelled(this.evaluate(written, status));
      if (!this.variables.set({ name, value, readonly, declared: true })) this.refuse(name);
      else if (secret) secrets.push(name);
    }
    // Only now, as a secret's macros may name variables that come after it.
    for (const name of secrets) this.run.flow.addSecret(this.variables.get(name)!);
    return this;
  }

  /** That of a stage or a job that it depends on, directly or not. */
  resultOf(name: string): Result | undefined {
    const report = [...this.peers, ...flatten([...this.peers, ...this.stages])].find((each) =>
      sameName(each.name, name),
    );
    if (!report) this.run.warnOnce(`a condition asks for the status of "${name}", which it does not depend on`);
    return report?.result;
  }

  receive(output: Output): void {
    for (const name of namesOf(output)) this.variables.set({ name, value: output.value });
  }

  refuse(name: string): void {
    this.run.warnOnce(`the variable ${name} is read-only, and keeps its value`);
  }

  evaluate({ template, names }: RuntimeText, status?: Status): Data {
    return evaluateTemplate(template, this.context(names, status));
  }

  /** With its expressions and then its macros replaced. */
  text(text: RuntimeText, status?: Status): string {
    return this.variables.expand(spelled(this.evaluate(text, status)));
  }

  context(names: Names, status: Status | undefined): Context {
    const name = (wanted: string): Data | undefined => this.namespace(wanted, names) ?? lookUp(names, wanted);
    return { name, counter: this.run.facts.counter, status };
  }

  private namespace(name: string, names: Names): Data | undefined {
    switch (name.toLowerCase()) {
      case 'variables':
        return this.variables.values();
      case 'parameters':
        return new Map([...this.run.parameters, ...((names.get('parameters') as Map<string, Data> | undefined) ?? [])]);
      case 'pipeline':
        return pipelineNamespace(this.variables.values(), this.run.facts);
      case 'dependencies':
        return namespaceOf(this.peers);
      case 'stagedependencies':
        return namespaceOf(this.stages);
      default:
        return undefined;
    }
  }

  private enter(kind: 'Stage' | 'Job', name: string, ancestors: readonly Report[]): this {
    const { variables } = this;
    for (const { outputs = [], runNumber } of flatten(ancestors)) {
      for (const output of outputs) this.receive(output);
      if (runNumber !== undefined) variables.setSystem([[RUN_NUMBER, runNumber]]);
    }
    variables.setSystem([
      [`${kind}.Name`, name],
      [`${kind}.Attempt`, '1'],
    ]);
    return this;
  }
}

/** So a `$[ ]` sees every constant of its scope, and the expressions before it. One name keeps its order. */
function constantsFirst(variables: readonly Variable[]): Variable[] {
  const computed = new Set<string>();
  const first: Variable[] = [];
  const later: Variable[] = [];
  for (const variable of variables) {
    const name = variable.name.toLowerCase();
    if (!isConstant(variable.value.template)) computed.add(name);
    if (computed.has(name)) later.push(variable);
    else first.push(variable);
  }
  return [...first, ...later];
}
