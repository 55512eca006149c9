// The coordinator's side of one call: it passes on what the guest says, and answers its questions.

import { messageOf } from '@orch/core';
import type { Loader } from '@orch/loader';
import type { Attempt } from '@orch/scheduler';
import type { Answer, Answers, Notice, Question } from './protocol.js';

export type PassedOn = Exclude<Notice, { type: 'spawned' | 'reply' }>;

/** Returns what `attempt.output` does. */
export function passOn(attempt: Attempt, notice: PassedOn): unknown {
  if (notice.type === 'output') {
    const { data } = notice;
    return attempt.output(
      notice.stream,
      typeof data === 'string' ? Buffer.from(data) : Buffer.from(data.buffer, data.byteOffset, data.length),
    );
  }
  if (notice.type === 'log') attempt.log(notice.level, notice.message, notice.fields);
  else if (notice.type === 'progress') attempt.progress(notice.fraction, notice.text);
  else attempt.warn(notice.message);
  return undefined;
}

export function answer(
  attempt: Attempt,
  question: Exclude<Question, { type: 'pipes' | 'launcher' }>,
  loader: Loader,
  send: (answer: Answer) => void,
): void {
  if (question.type === 'resolve') {
    sendWhenReady(resolve(question, loader), send);
    return;
  }
  const { context } = attempt;
  const key = question.type === 'read' ? question.key : undefined;
  const look = (): unknown =>
    question.type === 'keys' ? context.keys() : (context.version(question.key)?.reading(question.held) ?? null);
  if (context.lacks?.(key) && context.fetch) sendWhenReady(context.fetch(key).then(look), send);
  else {
    try {
      send({ value: look() });
    } catch (error) {
      send({ error: messageOf(error) });
    }
  }
}

export function sendWhenReady(value: Promise<unknown>, send: (answer: Answer) => void): void {
  value.then(
    (ready) => send({ value: ready }),
    (error: unknown) => send({ error: messageOf(error).replace(/^error: /, '') }),
  );
}

async function resolve(
  { specifier, from, kind }: Extract<Question, { type: 'resolve' }>,
  loader: Loader,
): Promise<Answers['resolve']> {
  const { file, local } = await loader.resolve(specifier, from, kind);
  // The step itself may just have written the file, so nothing that is known about it will do.
  return local ? { file: (await loader.code(file, Number.POSITIVE_INFINITY)).entry, source: file } : { file };
}
