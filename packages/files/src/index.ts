// Globs are imported from `@orch/files/glob`, so that a run without them does not load picomatch.
export * from './descriptors.js';
export * from './digest.js';
export * from './disk.js';
export * from './frames.js';
export * from './hasher.js';
export * from './names.js';
export * from './pace.js';
export * from './spool.js';
