export { describeExit, type Exit } from './exit.js';
export type { Channel, FileLock, LockOptions, ProcessSpec, Usage } from './launcher.js';
export type { PipePair } from './pipes.js';
export { checkVariables } from './programs.js';
export { type Child, Spawner } from './spawner.js';
export { childrenOfThread } from './table.js';
