// What the command line needs of the wiring. The published library is index.ts.

export { VERSION } from './build.js';
export { usableCores } from './cores.js';
export { looksLikePipeline } from './formats.js';
export { availableMemory } from './memory.js';
export { type Places, remoteCacheFor, sharedCacheFolder, stateFolderFor, workersRemoteCache } from './places.js';
export { type Run, type RunRequest, startRun } from './run.js';
export { RunHost } from './run-host.js';
export { findRun, findStep, resultOf, runsOf, valuesOf } from './stored.js';
