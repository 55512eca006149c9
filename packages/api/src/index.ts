// What `import ... from 'orch'` gives. Step files import it in every worker, so it loads the rest only when asked.

import type { LoadRunOptions, Run, RunOptions } from './library/types.js';

export { pipeline } from './library/pipeline.js';
export type {
  Context,
  Handle,
  Pipeline,
  PipelineOptions,
  Run,
  RunEvent,
  RunOptions,
  StepInfo,
  StepOptions,
} from './library/types.js';

/** Runs a pipeline of any format. A failed step shows in the run's `status`; an invalid file rejects. */
export async function runPipeline(file: string, options: RunOptions = {}): Promise<Run> {
  return (await import('./library/runs.js')).runPipeline(file, options);
}

/** Reads the last run of a pipeline from its journal. */
export async function loadRun(file: string, options: LoadRunOptions = {}): Promise<Run> {
  return (await import('./library/runs.js')).loadRun(file, options);
}
