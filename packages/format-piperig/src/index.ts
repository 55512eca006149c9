// What running a pipe needs. The other commands import their files by path, so that a run does not load them.
export { loadFolder, loadPipe } from './load.js';
