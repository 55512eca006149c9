// What the command line needs before it knows the command.
export { InvalidInput, LOG_LEVELS } from '@orch/core';
export { OUTPUT_MODES } from '@orch/report';
export { VERSION } from '../build.js';
export { isPipelineFile } from './files.js';
export { type RunFlags, runClass, runFile } from './run.js';
export { EXIT, shellWord, Terminal } from './terminal.js';
