export { loadClass, loadScript, loadYaml } from './load.js';
