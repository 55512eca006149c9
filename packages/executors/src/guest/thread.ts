// What piscina runs in each worker thread.

import fs from 'node:fs';
import { MessageChannel, type MessagePort, parentPort, receiveMessageOnPort, threadId } from 'node:worker_threads';
import { asset } from '../assets.js';
import {
  type Answer,
  type Calls,
  Cell,
  FINISH_FILES,
  type GuestMessage,
  MAX_UNREAD_BYTES,
  type Reply,
  weightOf,
} from '../protocol.js';
import { hasFileWork, onceNot } from './activity.js';
import { ask, type Caller, type Channel } from './channel.js';
import { Guest } from './guest.js';
import { captureDescriptors, captureFiles, captureWorkers } from './node/output.js';
import { watchForStalls } from './node/stalls.js';

export interface Hello {
  threadId: number;
  /** The system's number for the thread, or 0. */
  systemId: number;
  port: MessagePort;
  answers: MessagePort;
  cells: Int32Array;
}

/** The reply to the last call that a task ran. */
export interface ThreadReply {
  threadId: number;
  reply: Reply;
}

const MAX_PIECE = 1 << 16;
const BRIEF_MS = 0.25;
const cells = new Int32Array(new SharedArrayBuffer(Cell.count * Int32Array.BYTES_PER_ELEMENT));
const [talk, answers] = [new MessageChannel(), new MessageChannel()];
const realExit = process.exit.bind(process);
const { writeSync } = fs;

function post(message: GuestMessage): void {
  for (;;) {
    const unread = Atomics.load(cells, Cell.unreadBytes);
    if (unread <= MAX_UNREAD_BYTES) break;
    Atomics.wait(cells, Cell.unreadBytes, unread);
  }
  talk.port1.postMessage(message);
  Atomics.add(cells, Cell.unreadBytes, weightOf(message));
  Atomics.add(cells, Cell.posted, 1);
}

const channel: Channel = {
  tell: (id, notice) => post({ ...notice, id }),
  ask(id, question) {
    Atomics.store(cells, Cell.answered, 0);
    post({ ...question, id });
    while (Atomics.load(cells, Cell.answered) === 0) Atomics.wait(cells, Cell.answered, 0);
    return receiveMessageOnPort(answers.port1)!.message as Answer;
  },
  print({ id, fds }, stream, data) {
    if (!fds && typeof data === 'string' && data.length <= MAX_PIECE) return post({ type: 'output', id, stream, data });
    const bytes = typeof data === 'string' ? Buffer.from(data) : data;
    for (let at = 0; at < bytes.length; ) {
      const piece = bytes.subarray(at, at + MAX_PIECE);
      // Once children write to the step's pipes, its own output goes the same way, to stay in order.
      if (fds) at += writeSync(fds[stream === 'stdout' ? 0 : 1], piece);
      else {
        post({ type: 'output', id, stream, data: new Uint8Array(piece) });
        at += piece.length;
      }
    }
  },
  quit: () => realExit(0),
};

const sharing = new Set<Caller>();
let launcher: { program: string | undefined } | undefined;

function descriptors(): [number, number] {
  const { caller } = guest;
  sharing.add(caller);
  caller.fds ??= ask(channel, caller.id, { type: 'pipes' }).map((file) => fs.openSync(file, 'w')) as [number, number];
  return caller.fds;
}

function systemId(): number {
  try {
    return Number(fs.readlinkSync('/proc/thread-self').split('/').pop());
  } catch {
    return 0;
  }
}

captureDescriptors((stream, data) => channel.print(guest.caller, stream, data));
captureFiles(descriptors, () => void Atomics.store(cells, Cell.usedFiles, 1));
captureWorkers(asset('nested.js'));
const guest: Guest = new Guest(channel, {
  descriptors,
  launcher: () => {
    launcher ??= { program: ask(channel, guest.caller.id, { type: 'launcher' }) };
    return launcher.program;
  },
  spawned: (pid, detached) => channel.tell(guest.caller.id, { type: 'spawned', pid, detached }),
  blocked: (is) => void Atomics.store(cells, Cell.blocked, Number(is)),
});
talk.port1.on('message', (id: number) => {
  if (id !== FINISH_FILES) return guest.abort(id);
  const finished = (): void => {
    Atomics.store(cells, Cell.usedFiles, 0);
    Atomics.notify(cells, Cell.usedFiles);
  };
  if (hasFileWork()) onceNot(hasFileWork, 1, finished);
  else finished();
});
const hello: Hello = { threadId, systemId: systemId(), port: talk.port2, answers: answers.port2, cells };
parentPort?.postMessage(hello, [hello.port, hello.answers]);

function stopSharing(): void {
  for (const caller of sharing) {
    for (const fd of caller.fds ?? []) fs.closeSync(fd);
    caller.fds = undefined;
  }
  sharing.clear();
}

let watching = false;

export default async function runTask({ calls, begun }: Calls): Promise<ThreadReply> {
  // By now piscina has opened its port, and no step has opened any.
  if (!watching)
    watchForStalls(
      () => guest.mayStall,
      () => guest.warnOfStall(),
    );
  watching = true;
  for (let next = 1; ; next++) {
    const call = calls[next - 1]!;
    const start = performance.now();
    Atomics.store(cells, Cell.attempt, call.id);
    const reply = await guest.run(call);
    if (sharing.size > 0) stopSharing();
    if (performance.now() - start < BRIEF_MS) reply.brief = true;
    // A failure may cancel the rest.
    const goesOn = begun && next < calls.length && !reply.error;
    if (!goesOn || Atomics.compareExchange(begun, 0, next, next + 1) !== next) return { threadId, reply };
    post({ type: 'reply', id: call.id, reply });
  }
}
