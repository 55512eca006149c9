import { AsyncLocalStorage } from 'node:async_hooks';
import type { Stream } from '@orch/core';
import type { Answer, Answers, Notice, Question } from '../protocol.js';

/** How a guest reaches the coordinator. */
export interface Channel {
  tell(id: number, notice: Notice): void;
  ask(id: number, question: Question): Answer;
  print(caller: Caller, stream: Stream, data: string | Uint8Array): void;
  /** Ends the thread or process. */
  quit(): never;
}

/** The call on whose behalf some code is running, which may have ended long ago. */
export interface Caller {
  readonly id: number;
  readonly name: string;
  ended: boolean;
  /** Its standard output and error, once it has had to share them with a child. */
  fds?: [number, number];
}

/** Follows a call into its timers and callbacks, so that what it leaves behind is never blamed on the next. */
export const callers = new AsyncLocalStorage<Caller>();

export function ask<Q extends Question>(channel: Channel, id: number, question: Q): Answers[Q['type']] {
  const answer = channel.ask(id, question);
  if (answer.error !== undefined) throw new Error(answer.error);
  return answer.value as Answers[Q['type']];
}
