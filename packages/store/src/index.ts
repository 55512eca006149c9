export { Durations } from './durations.js';
export { StoredRun } from './history.js';
export { Journal, type Opening } from './journal.js';
export { RunStore, type StoreOptions } from './run-store.js';
export { RunsFolder, StateFolder } from './state-folder.js';
