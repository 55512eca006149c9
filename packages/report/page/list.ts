// The steps that pass the filter, as a list for the keyboard. Only the rows in view exist as elements.

import type { PageStep } from '../src/page-types.js';
import { count, el, fill, NARROW, panel, place, withAttributes } from './dom.js';
import { mark, standFor } from './marks.js';
import { lookOf, type Model, noteOf } from './model.js';

const ROW_HEIGHT = NARROW.matches ? 36 : 26;
const INDENT = 14;
const MAX_DEPTH = 6;

export class StepList {
  readonly element: HTMLElement;
  private readonly rows = el('div.rows');
  private readonly box = withAttributes(el('div.scroller', this.rows), {
    role: 'listbox',
    tabindex: 0,
    'aria-label': 'Steps',
  });
  private readonly total = withAttributes(el('span.legend'), { role: 'status' });

  constructor(private readonly model: Model) {
    this.element = panel('list', 'Steps', [this.total], this.box);
    this.box.addEventListener('scroll', () => this.draw());
    this.box.addEventListener('keydown', (event) => this.press(event));
    new ResizeObserver(() => this.draw()).observe(this.box);
    model.on('selection', () => this.reveal());
    model.on('filter', () => {
      this.box.scrollTop = 0;
      this.draw();
    });
  }

  focus(): void {
    this.box.focus();
  }

  private press(event: KeyboardEvent): void {
    const page = Math.floor(this.box.clientHeight / ROW_HEIGHT);
    const all = this.model.matches.length;
    const moves: Record<string, number> = {
      ArrowDown: 1,
      ArrowUp: -1,
      PageDown: page,
      PageUp: -page,
      End: all,
      Home: -all,
    };
    const places = moves[event.key];
    if (places === undefined) return;
    event.preventDefault();
    this.model.move(places);
  }

  private reveal(): void {
    const { box, model } = this;
    const top = model.selected ? model.matches.indexOf(model.selected) * ROW_HEIGHT : -1;
    // It cannot scroll until it has its height.
    place(this.rows, { height: model.matches.length * ROW_HEIGHT });
    if (top >= 0) box.scrollTop = Math.min(top, Math.max(box.scrollTop, top + ROW_HEIGHT - box.clientHeight));
    this.draw();
  }

  private draw(): void {
    const { box, model } = this;
    const { matches, ordered, selected } = model;
    const filtered = matches.length < ordered.length;
    const total = filtered ? `${count(matches.length)} found` : '';
    if (this.total.textContent !== total) this.total.textContent = total;
    const first = Math.floor(box.scrollTop / ROW_HEIGHT);
    const shown = matches.slice(first, first + Math.ceil(box.clientHeight / ROW_HEIGHT) + 1);
    const rows = shown.map((step, at) => this.row(step, first + at, filtered));
    fill(
      place(this.rows, { height: matches.length * ROW_HEIGHT }),
      rows.length > 0 ? rows : [el('p.empty', 'No step matches.')],
    );
    box.setAttribute('aria-activedescendant', selected && shown.includes(selected) ? `step-${selected.id}` : '');
  }

  /** Once filtered, a step may be without its flow, and so needs its whole name. */
  private row(step: PageStep, index: number, filtered: boolean): HTMLElement {
    const { model } = this;
    const name = model.names.element(step, filtered ? step.name : model.shortName(step));
    const row = el('div.row.label', mark(lookOf(step)), name, el('span.note', noteOf(step)));
    row.style.paddingLeft = `${12 + (filtered ? 0 : Math.min(MAX_DEPTH, model.flowsAround(step).length) * INDENT)}px`;
    return withAttributes(standFor(place(row, { top: index * ROW_HEIGHT, height: ROW_HEIGHT }), step, model), {
      id: `step-${step.id}`,
      role: 'option',
      'aria-selected': String(step === model.selected),
      'aria-posinset': index + 1,
      'aria-setsize': model.matches.length,
    });
  }
}
