// What steps printed, attempt by attempt, cut to a size that a browser can open.

import { stripVTControlCharacters } from 'node:util';
import type { StepState, Stream } from '@orch/core';
import type { PageOutput } from './page-types.js';
import { type Excerpt, fairShare, Tail } from './tails.js';

const MAX_OUTPUT_BYTES = 32 << 20;
const MAX_ATTEMPT_BYTES = 256 << 10;
/** Of this many failed steps the last attempt's output is kept at full length, however much the others printed. */
const MAX_FULL_FAILURES = 50;

/** Undefined stands for the run itself. */
type Author = StepState | undefined;

/** One with no data marks the start of a further attempt. */
export interface Printed {
  step: Author;
  stream: Stream;
  data: Buffer;
}

/** As a terminal would have left it, where a progress bar has drawn over itself. */
function readable({ pieces, omitted }: Excerpt): Excerpt {
  const lastDrawn = (line: string): string => line.split('\r').findLast(Boolean) ?? '';
  const plain = (text: string): string => stripVTControlCharacters(text).split('\n').map(lastDrawn).join('\n');
  return { omitted, pieces: pieces.map(({ stream, text }) => ({ stream, text: plain(text) })) };
}

export function outputsOf(read: () => Iterable<Printed>, failures: readonly StepState[]): Map<Author, PageOutput[]> {
  const sizes = new Map<Author, number[]>();
  for (const { step, data } of read()) {
    const ofStep = sizes.get(step) ?? sizes.set(step, [0]).get(step)!;
    ofStep.push(data.length === 0 ? 0 : ofStep.pop()! + data.length);
  }
  const share = Math.min(MAX_ATTEMPT_BYTES, fairShare([...sizes.values()].flat(), MAX_OUTPUT_BYTES));
  const full = new Set<Author>(failures.slice(0, MAX_FULL_FAILURES));
  const tails = new Map<Author, Tail[]>();
  const addTail = (step: Author): void => {
    const ofStep = tails.get(step) ?? tails.set(step, []).get(step)!;
    const isLast = ofStep.length + 1 === sizes.get(step)?.length;
    ofStep.push(new Tail(isLast && full.has(step) ? MAX_ATTEMPT_BYTES : share));
  };
  for (const { step, stream, data } of read()) {
    if (!tails.has(step)) addTail(step);
    if (data.length === 0) addTail(step);
    else tails.get(step)!.at(-1)!.write(stream, data);
  }
  const outputsIn = (all: Tail[]): PageOutput[] =>
    all
      .map((tail, at) => ({ ...readable(tail.excerpt()), attempt: all.length > 1 ? at + 1 : undefined }))
      .filter(({ pieces }) => pieces.length > 0);
  return new Map(Array.from(tails, ([step, all]) => [step, outputsIn(all)]));
}
