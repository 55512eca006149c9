// The address names the selected step, so that a link can lead to it and Back returns to the one before.

import { didYouMean } from '@orch/core';
import type { PageStep } from '../src/page-types.js';
import { el, fill, withAttributes } from './dom.js';
import type { Model } from './model.js';

const PREFIX = '#step=';

/** People type `g++` and `50%` as they are, and a form writes a space as `+`. */
function readingsOf(written: string): string[] {
  const decoded = (text: string): string => new URLSearchParams(`step=${text.replaceAll('&', '%26')}`).get('step')!;
  return [decoded(written.replaceAll('+', '%2B')), written, decoded(written)];
}

function addressOf(step: PageStep | undefined): string {
  if (!step) return '#';
  return (
    PREFIX +
    encodeURIComponent(step.name.replace(/\p{Cs}/gu, '\ufffd')).replace(/%(5B|5D|2C|2F|40)/g, decodeURIComponent)
  );
}

/** Returns the notice that it shows for an address that names no step, and what starts following. */
export function followAddress(model: Model): { notice: HTMLElement; start(): void } {
  const notice = withAttributes(el('p.notice'), { role: 'alert' });
  let shown: PageStep | undefined;

  function follow(): void {
    const names = location.hash.startsWith(PREFIX) ? readingsOf(location.hash.slice(PREFIX.length)) : [];
    shown = names.map((name) => model.run.steps.findLast((step) => step.name === name)).find(Boolean);
    if (shown && !model.passes(shown)) model.filter('', undefined);
    model.select(shown);
    if (shown || !names[0]) return;
    const hint = didYouMean(
      names[0],
      model.ordered.map(({ name }) => name),
    );
    fill(notice, [`This run has no step named "${names[0]}"${hint ? `; ${hint}` : '.'}`]);
  }

  model.on('selection', () => {
    fill(notice, []);
    if (model.selected === shown) return;
    // A walk down the list by keys is one place to come back from.
    const method = model.isWalking && shown ? 'replaceState' : 'pushState';
    shown = model.selected;
    history[method](null, '', addressOf(shown));
  });
  addEventListener('hashchange', follow);
  return { notice, start: follow };
}
