export * from './code.js';
export { Loader } from './loader.js';
