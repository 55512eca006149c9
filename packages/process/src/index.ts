export type { Child } from './child.js';
export type { Exit } from './exit.js';
export type { Channel, ProcessSpec } from './launcher.js';
export type { PipePair } from './pipes.js';
export { checkVariables } from './programs.js';
export { faultAmong } from './scripts.js';
export { Spawner } from './spawner.js';
export { whileSuspended } from './suspension.js';
export { childrenOfThread } from './table.js';
