// What runs in a Node process of its own, for one attempt. Descriptor 3 leads to the coordinator.

import fs from 'node:fs';
import { decode, encode } from '@orch/core';
import { errorCode, writeFully } from '@orch/files/disk';
import { ABORT_GRACE_MS, type Answer, type Call, type Started } from '../protocol.js';
import type { Channel } from './channel.js';
import { Guest } from './guest.js';

const CONTROL = 3;
const NEWLINE = 10;
const realExit = process.exit.bind(process);

/** The coordinator sends one line, and then waits to be asked for the next. */
function receive(): unknown {
  const chunks: Buffer[] = [];
  while (chunks.at(-1)?.at(-1) !== NEWLINE) {
    const chunk = Buffer.allocUnsafe(1 << 16);
    try {
      const length = fs.readSync(CONTROL, chunk);
      if (length === 0) realExit(1);
      chunks.push(chunk.subarray(0, length));
    } catch (error) {
      if (errorCode(error) !== 'EAGAIN' && errorCode(error) !== 'EINTR') throw error;
    }
  }
  return decode(Buffer.concat(chunks).toString());
}

function send(message: unknown): void {
  try {
    writeFully(CONTROL, `${encode(message)}\n`);
  } catch {
    // The step has ended, and nobody listens any more.
  }
}

const channel: Channel = {
  tell: (id, notice) => send({ ...notice, id }),
  ask(id, question) {
    send({ ...question, id });
    return receive() as Answer;
  },
  print: (_, stream, data) => writeFully(stream === 'stdout' ? 1 : 2, data),
  quit: () => realExit(0),
};

const guest = new Guest(channel);
const call = receive() as Call;
send({ type: 'started' } satisfies Started);
let replied = false;
process.on('SIGTERM', () => {
  guest.abort();
  setTimeout(() => realExit(143), replied ? 0 : ABORT_GRACE_MS);
});
process.on('beforeExit', () => {
  if (replied) return;
  replied = true;
  const error = { message: 'it is waiting for a promise that nothing can resolve' };
  channel.tell(call.id, { type: 'reply', reply: { error } });
});
// The process then lives for as long as the step has left something running in it.
void guest.run(call).then((reply) => {
  replied = true;
  channel.tell(call.id, { type: 'reply', reply });
});
