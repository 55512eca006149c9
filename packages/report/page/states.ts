// Where one step's time went: each of its states, and what it waited for.

import { formatDuration } from '@orch/core';
import type { PageState, PageStep } from '../src/page-types.js';
import { isWork, WORK_WORDS } from '../src/step-time.js';
import { type Child, el } from './dom.js';
import { lookOf } from './model.js';
import { section } from './sections.js';

const OTHER_WORDS: Record<string, string> = {
  ready: 'waiting for its turn',
  queued: 'waiting to be admitted',
  idle: 'waiting for a dependent to need it',
  backoff: 'waiting to be tried again',
};

function wordsOf([state, , waitedFor]: PageState): string {
  if (waitedFor !== undefined) return `waiting for ${waitedFor}`;
  return isWork(state) ? WORK_WORDS[state] : (OTHER_WORDS[state] ?? state);
}

function kindOf([state]: PageState): string {
  return state === 'running' ? 'runs' : isWork(state) ? 'works' : 'waits';
}

/** A state that it was in several times gets one row. */
export function statesSection(step: PageStep): Child {
  const { states = [] } = step;
  if (states.every(([state]) => state === 'running')) return undefined;
  const rows = new Map<string, { ms: number; kind: string }>();
  const strip = states.map((span) => {
    const [words, kind] = [wordsOf(span), kindOf(span)];
    rows.set(words, { ms: (rows.get(words)?.ms ?? 0) + span[1], kind });
    const part = el(`span.${kind}`);
    part.style.flexGrow = String(span[1]);
    return part;
  });
  const lines = Array.from(rows, ([words, { ms, kind }]) =>
    el('div.state', el(`span.key.${kind}`), el('span.words', words), el('span.note', formatDuration(ms))),
  );
  return section('Where its time went', el(`div.states.${lookOf(step)}`, el('div.strip', ...strip), ...lines));
}
