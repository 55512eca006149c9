// The `orch` program's first file. It is bundled alone, so that all the others can come from the code cache.

import { useCodeCache } from '@orch/api/commands/code-cache';

const args = process.argv.slice(2);
useCodeCache(args[0]);
const load = <T>(name: string): T => require(`${import.meta.dirname}/${name}`);
void load<typeof import('@orch/api/commands/early')>('early.js')
  .startThreadEarly(args)
  .then(() => load('main.js'));
