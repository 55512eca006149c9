// Makes a piperun file a Pipeline. Its parameters decide what its stages are, so it is read anew for each run.

import {
  describeWarning,
  type FlowHandle,
  type Given,
  type LoadHost,
  type Outline,
  type Pipeline,
  refuseOnly,
  type Selection,
  StepFailure,
} from '@orch/core';
import type { Data, Source } from '@orch/source';
import type { Definition } from './definition.js';
import { dataOf } from './expression/values.js';
import { outlineOf } from './outline.js';
import { Project } from './project/project.js';
import { readPipeline } from './read/pipeline.js';
import { Run } from './run/frame.js';
import { flatten, type Report } from './run/reports.js';
import { runDefinition } from './run/stages.js';
import { TERMINAL } from './run/work.js';
import { select } from './selection.js';
import { factsOfPreview, factsOfRun } from './system.js';

/** piperun starts all that is independent, and jobs may wait for each other. This only keeps a huge matrix in bounds. */
const JOBS = 64;

/** The pipeline as it would run now. Unless `toRun`, a required parameter needs no value. Throws InvalidInput. */
export function preview(source: Source, given: ReadonlyMap<string, Data>, toRun: boolean): Definition {
  const project = new Project(source.file);
  return readPipeline({ source, project, given, toRun, facts: factsOfPreview(project) });
}

/** Throws InvalidInput. */
export function loadPiperun(source: Source, host: LoadHost): Pipeline {
  return new PiperunPipeline(source, host, false, preview(source, new Map(), false));
}

export class PiperunPipeline implements Pipeline {
  readonly format = 'piperun';
  readonly file: string;
  readonly jobs = JOBS;
  readonly resumable = true;
  /** Its stages and jobs are known only as it runs. */
  readonly check = refuseOnly;
  readonly resources = { [TERMINAL]: 1 };

  /** `latest` is the definition under the parameters that it was last started with. */
  constructor(
    private readonly source: Source,
    private readonly host: LoadHost,
    private readonly announces: boolean,
    private latest?: Definition,
  ) {
    this.file = source.file;
  }

  get description(): string | undefined {
    return this.latest?.name;
  }

  get secrets(): string[] | undefined {
    return this.latest?.secrets;
  }

  get sources(): string[] | undefined {
    return this.latest?.sources;
  }

  start({ values, assignments }: Given): Map<string, unknown> {
    const parameters = Object.fromEntries([...values, ...assignments]);
    this.latest = preview(this.source, dataOf(parameters) as Map<string, Data>, true);
    return new Map([['parameters', parameters]]);
  }

  outline(): Outline {
    return { steps: this.latest ? outlineOf(this.latest) : [] };
  }

  async run(flow: FlowHandle, { targets }: Selection): Promise<void> {
    const { dryRun } = flow;
    const { source, announces } = this;
    const project = new Project(source.file);
    const facts = factsOfRun(project, flow.startedAt, `${source.file} ${flow.name}`, dryRun);
    const given = dataOf(flow.context.parameters) as Map<string, Data>;
    const { definition, warnings, errors } = select(
      readPipeline({ source, project, facts, given, toRun: true }),
      targets,
    );
    if (errors.length > 0) throw new StepFailure(errors.join('\n'));
    for (const secret of definition.secrets) flow.addSecret(secret);
    for (const warning of [...definition.warnings.map(describeWarning), ...warnings]) flow.warn(warning);
    if (definition.namesTargets) flow.log('info', 'steps run locally; pools, containers and resources are not used');
    const run = new Run(flow, this.host.env, project, facts, definition.parameters, { announces, dryRun });
    publish(flow, await runDefinition(run, definition));
  }
}

/** The final context is what a pipeline around this one gets. */
function publish(flow: FlowHandle, report: Report): void {
  const outputs = flatten([report]).flatMap((each) => each.outputs ?? []);
  flow.assign('result', report.result);
  flow.assign('outputs', Object.fromEntries(outputs.map(({ name, value }) => [name, value])));
}
