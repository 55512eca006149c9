// The `orch` program's first file. It is bundled alone, so that all the others can come from the code cache.

import { CodeCache } from './code-cache.js';
import { finishPrelude } from './prelude.js';

finishPrelude();
const args = process.argv.slice(2);
const cache = new CodeCache(args[0] ?? '', require);
process.on('exit', () => cache.save());
void cache
  .require<typeof import('./early.js')>('./early.js')
  .startThreadEarly(args)
  .then(() => cache.require('./main.js'));
