export { type Clock, systemClock } from './clock.js';
export type * from './executor.js';
export type { Machine } from './machine.js';
export * from './reuse.js';
export { type ScheduledRun, schedule } from './run.js';
export type { RunSettings } from './run-scope.js';
