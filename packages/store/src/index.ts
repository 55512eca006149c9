export type { CacheBackend } from './cache/backend.js';
export { Durations } from './journal/durations.js';
export { StoredRun } from './journal/history.js';
export { Journal, type Opening } from './journal/journal.js';
export type { ReuseOptions } from './reuse/check.js';
export { RunReuse } from './reuse/run-reuse.js';
export { RunsFolder, StateFolder } from './state-folder.js';
export { holdsSecret as fileHoldsSecret, RunValues } from './values/run-values.js';
