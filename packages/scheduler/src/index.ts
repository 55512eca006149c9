export { type Clock, systemClock } from './clock.js';
export type * from './executor.js';
export { type ScheduledRun, schedule } from './run.js';
export type { RunSettings } from './session.js';
export * from './store.js';
