export type { Definition } from './definition.js';
export { loadPiperun, PiperunPipeline, preview } from './load.js';
export { userFolder } from './project/project.js';
export { select, targetsOf } from './selection.js';
