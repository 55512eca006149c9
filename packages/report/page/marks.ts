// The small pieces by which every part of the page shows a step.

import type { PageStep } from '../src/page-types.js';
import { el, withAttributes } from './dom.js';
import { type Look, lookOf, MARKS, type Model } from './model.js';

export function mark(look: Look): HTMLElement {
  return withAttributes(el(`span.mark.${look}`, MARKS[look]), { role: 'img', 'aria-label': look });
}

/** A bar that shows the share of each status. */
export function shares(steps: readonly PageStep[]): HTMLElement {
  const parts = (Object.keys(MARKS) as Look[]).map((look) => {
    const size = steps.filter((step) => lookOf(step) === look).length;
    const part = el(`span.${look}`);
    part.style.flexGrow = String(size);
    return size > 0 && part;
  });
  return el('span.shares', ...parts);
}

/** Makes an element stand for a step: a click on it selects the step. */
export function standFor<E extends HTMLElement | SVGElement>(element: E, step: PageStep, model: Model): E {
  element.dataset.step = String(step.id);
  element.classList.toggle('critical', model.critical.has(step));
  element.classList.toggle('selected', step === model.selected);
  return element;
}

export function stepAt({ target }: Event, model: Model): PageStep | undefined {
  const element = target instanceof Element ? target.closest<HTMLElement>('[data-step]') : null;
  return element ? model.run.steps[Number(element.dataset.step)] : undefined;
}
