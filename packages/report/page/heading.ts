// The top of the page: how the run went, and the filter.

import { formatDuration } from '@orch/core';
import { button, type Child, count, el, withAttributes } from './dom.js';
import { mark } from './marks.js';
import { type Facet, type Look, MARKS, type Model } from './model.js';

function figure(name: string, value: string, note?: Child): HTMLElement {
  return el('div.figure', el('dt', name), el('dd', value, note && el('span.quiet', ' ', note)));
}

function switchTheme(): void {
  const { style } = document.documentElement;
  const isDark = style.colorScheme ? style.colorScheme === 'dark' : matchMedia('(prefers-color-scheme: dark)').matches;
  style.colorScheme = isDark ? 'light' : 'dark';
}

export function heading({ run, ordered }: Model): HTMLElement {
  const { cores, criticalPath, status } = run;
  const annotations = [run, ...run.steps].flatMap((author) => author.annotations ?? []);
  const textsOf = (kind: string): string[] => annotations.filter((each) => each.kind === kind).map((each) => each.text);
  const started = new Date(run.startedAt).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'medium' });
  const about = [run.description && run.file, `run ${run.id}`, textsOf('label').at(-1), started]
    .filter(Boolean)
    .join(' · ');
  const tags = [...new Set(textsOf('tag'))].map((tag) => el('code', tag));
  const look = status === 'interrupted' ? 'cancelled' : status;
  return el(
    'header.heading',
    el(
      'div.title',
      el('div.line', el('h1', run.description ?? run.file), el(`span.pill.${look}`, status)),
      el('p.quiet.keys', about, ...tags),
    ),
    el(
      'dl.figures',
      figure('Wall time', formatDuration(run.ms)),
      figure('Critical path', formatDuration(criticalPath.ms)),
      cores.of === undefined
        ? figure('Steps at once', cores.busy.toFixed(1), 'on average')
        : figure('Cores busy', cores.busy.toFixed(1), `of ${cores.of}`),
      figure('Steps', count(ordered.filter((step) => !step.uncounted).length)),
    ),
    button('.theme', 'Switch between light and dark', switchTheme, '◐'),
  );
}

/** The buttons for each status are the page's legend too. */
export function filterBar(model: Model): { element: HTMLElement; input: HTMLInputElement } {
  const input = document.createElement('input');
  withAttributes(input, {
    type: 'search',
    placeholder: 'Filter steps',
    'aria-label': 'Filter steps',
    spellcheck: 'false',
  });
  input.addEventListener('input', () => model.filter(input.value, model.facet));
  model.on('filter', () => {
    if (input.value !== model.query) input.value = model.query;
  });
  const facets: Facet[] = [...(Object.keys(MARKS) as Look[]), 'critical'];
  const chips = facets.map((facet) => {
    const size = model.ordered.filter((step) => model.has(step, facet)).length;
    const name = facet === 'critical' ? 'on the critical path' : facet;
    const chip = el(
      'button.chip',
      facet === 'critical' ? el('span.swatch') : mark(facet),
      el('b', count(size)),
      ` ${name}`,
    );
    const show = (): void => chip.setAttribute('aria-pressed', String(model.facet === facet));
    chip.addEventListener('click', () => model.filter(input.value, model.facet === facet ? undefined : facet));
    model.on('filter', show);
    show();
    return size > 0 && chip;
  });
  return { element: withAttributes(el('div.filter', input, ...chips), { role: 'search' }), input };
}
