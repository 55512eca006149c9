// Loaded first by a thread that a class starts. Node passes its streams on to the class's thread, but not its descriptors.

import { syncBuiltinESMExports } from 'node:module';
import { isMainThread } from 'node:worker_threads';
import { captureDescriptors } from './node/output.js';

// A process that such a thread forks inherits the option that loads this.
if (!isMainThread) {
  captureDescriptors((stream, data) => void process[stream].write(Buffer.from(data)));
  syncBuiltinESMExports();
}
