export { LocalExecutor, type LocalOptions } from './local.js';
