export { LocalExecutor, type LocalOptions } from './local.js';
export { PythonConverter } from './python.js';
