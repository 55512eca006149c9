// The coordinator's side of one call: it passes on what the guest says, and answers its questions.

import { messageOf } from '@orch/core';
import type { Loader } from '@orch/loader';
import type { Attempt } from '@orch/scheduler';
import type { Answer, Answers, Notice, Question } from './protocol.js';

export type Overheard = Exclude<Notice, { type: 'spawned' | 'reply' }>;

export function passOn(attempt: Attempt, notice: Overheard): void {
  if (notice.type === 'output') {
    const { data } = notice;
    attempt.output(
      notice.stream,
      typeof data === 'string' ? Buffer.from(data) : Buffer.from(data.buffer, data.byteOffset, data.length),
    );
  } else if (notice.type === 'log') attempt.log(notice.level, notice.message, notice.fields);
  else if (notice.type === 'progress') attempt.progress(notice.fraction, notice.text);
  else attempt.warn(notice.message);
}

export function answer(
  attempt: Attempt,
  question: Exclude<Question, { type: 'pipes' }>,
  loader: Loader,
  send: (answer: Answer) => void,
): void {
  if (question.type === 'keys') send({ value: attempt.context.keys() });
  else if (question.type === 'read')
    send({ value: attempt.context.version(question.key)?.reading(question.held) ?? null });
  else sendWhenReady(resolve(question, loader), send);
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
