// The timeline: a lane for each slot, and a bar for each attempt. Only the bars in view exist as elements, and
// neighbours that are too thin to tell apart are joined, unless they differ in colour.

import { formatDuration } from '@orch/core';
import type { PageLane, PageStep } from '../src/page-types.js';
import { WORK_WORDS, type WorkState } from '../src/step-time.js';
import { type Child, el, fill, NARROW, panel, place, withAttributes } from './dom.js';
import { standFor } from './marks.js';
import { lookOf, type Model } from './model.js';
import { type Zoomable, zoomControls } from './zoom.js';

const AXIS_HEIGHT = 24;
const RIGHT_MARGIN = 16;
const LANE_HEIGHTS = { least: NARROW.matches ? 32 : 18, most: 34 };
const TICK_PX = 90;
const MAX_ZOOM = 5000;
const LETTER_PX = 7;
const LABEL_PADDING = 9;
/** A name is cut to no fewer letters than this. */
const LEAST_LETTERS = 6;
const THIN_PX = 10;
const SECOND = 1000;
const TICKS_MS = [1, 2, 5, 10, 20, 50, 100, 200, 500].concat(
  [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400].map((seconds) => seconds * SECOND),
);

interface Interval {
  from: number;
  to: number;
}

interface Bar {
  step: PageStep;
  left: number;
  right: number;
  classes: string;
  /** Absent for an attempt. */
  work?: WorkState;
}

/** With as many digits as tell one tick from the next. */
function tickLabel(ms: number, apartMs: number): string {
  const isFine = apartMs < (ms < 60 * SECOND ? 100 : ms < 3600 * SECOND ? SECOND : 60 * SECOND);
  return isFine && ms >= SECOND ? `${ms / SECOND}s` : formatDuration(ms);
}

export class Timeline implements Zoomable {
  readonly element: HTMLElement;
  private readonly sheet = el('div.sheet');
  private readonly box = withAttributes(el('div.scroller', this.sheet), {
    role: 'group',
    'aria-label': 'The timeline',
  });
  private readonly gutter: number;
  private zoom = 1;

  constructor(private readonly model: Model) {
    const longest = model.run.lanes.reduce((most, lane) => Math.max(most, lane.name.length), 0);
    this.gutter = Math.min(170, 24 + LETTER_PX * longest);
    const legend = el(
      'span.legend',
      el('span.key.works.pending'),
      'tests and cache',
      el('span.swatch'),
      'critical path',
    );
    this.element = panel('timeline', 'Timeline', [legend, zoomControls(this.box, this)], this.box);
    this.box.addEventListener('scroll', () => this.draw());
    new ResizeObserver(() => this.draw()).observe(this.box);
    model.on('filter', () => this.draw());
    model.on('selection', () => this.reveal());
  }

  scaleBy(factor: number): { x: number; y: number } {
    const before = this.zoom;
    this.zoom = Math.max(1, Math.min(MAX_ZOOM, before * factor));
    this.draw();
    return { x: this.zoom / before, y: 1 };
  }

  fit(): void {
    this.scaleBy(0);
  }

  private get laneHeight(): number {
    const fitting = Math.floor((this.box.offsetHeight - AXIS_HEIGHT - 8) / this.model.run.lanes.length);
    return Math.max(LANE_HEIGHTS.least, Math.min(LANE_HEIGHTS.most, fitting));
  }

  private get pxPerMs(): number {
    return (
      (Math.max(1, this.box.clientWidth - this.gutter - RIGHT_MARGIN) * this.zoom) / Math.max(1, this.model.run.ms)
    );
  }

  private reveal(): void {
    const { box, gutter, laneHeight, model } = this;
    const isSelected = ([id]: PageLane['spans'][number]): boolean => id === model.selected?.id;
    const lane = model.run.lanes.findIndex(({ spans }) => spans.some(isSelected));
    const [, start, end] = model.run.lanes[lane]?.spans.findLast(isSelected) ?? [];
    const seen = model.selected?.attempts.at(-1) ?? (start === undefined ? undefined : { start, end: end! });
    if (seen) {
      const [left, right] = [seen.start * this.pxPerMs, seen.end * this.pxPerMs];
      if (right < box.scrollLeft || left > box.scrollLeft + box.clientWidth - gutter) box.scrollLeft = left - TICK_PX;
    }
    const top = lane * laneHeight;
    if (lane >= 0)
      box.scrollTop = Math.min(top, Math.max(box.scrollTop, top + laneHeight + AXIS_HEIGHT - box.clientHeight));
    this.draw();
  }

  private draw(): void {
    const { box, gutter, laneHeight, pxPerMs } = this;
    const { lanes, ms } = this.model.run;
    if (lanes.length === 0) {
      fill(this.sheet, [el('p.empty', 'No step had to run.')]);
      return;
    }
    place(this.sheet, {
      width: Math.floor(gutter + ms * pxPerMs + RIGHT_MARGIN),
      height: AXIS_HEIGHT + lanes.length * laneHeight,
    });
    const first = Math.floor(box.scrollTop / laneHeight);
    const seen = { from: box.scrollLeft / pxPerMs, to: (box.scrollLeft + box.clientWidth) / pxPerMs };
    const rows = lanes.slice(first, first + Math.ceil(box.clientHeight / laneHeight) + 1).map((lane, at) => {
      const row = place(el('div.lane'), { top: AXIS_HEIGHT + (first + at) * laneHeight, height: laneHeight });
      const name = withAttributes(place(el('span.lane-name', lane.name), { width: gutter }), { title: lane.name });
      return fill(row, [name, ...this.bars(lane, seen)]);
    });
    fill(this.sheet, [this.axis(seen), ...rows]);
  }

  private axis({ from, to }: Interval): HTMLElement {
    const { gutter, pxPerMs } = this;
    const apart = TICKS_MS.find((ms) => ms * pxPerMs >= TICK_PX) ?? Math.ceil(TICK_PX / pxPerMs);
    const axis = place(el('div.axis'), { height: AXIS_HEIGHT });
    for (let ms = Math.ceil(from / apart) * apart; ms <= Math.min(to, this.model.run.ms); ms += apart) {
      axis.append(place(el('span.tick', ms === 0 ? '0' : tickLabel(ms, apart)), { left: gutter + ms * pxPerMs }));
    }
    return axis;
  }

  private label({ step, work }: Bar, width: number): Child[] {
    const letters = (width - LABEL_PADDING) / LETTER_PX;
    const name = step.name.length <= letters ? step.name : this.model.shortName(step);
    if (letters < Math.min(name.length, LEAST_LETTERS)) return [];
    const words = work && name.length + WORK_WORDS[work].length < letters && el('span.quiet', WORK_WORDS[work]);
    return [this.model.names.element(step, name), words];
  }

  private bars({ spans }: PageLane, { from, to }: Interval): HTMLElement[] {
    const { model, gutter, pxPerMs } = this;
    const bars: Bar[] = [];
    const lastOfKind = new Map<string, Bar>();
    for (const [id, start, end, what] of spans) {
      const step = model.run.steps[id]!;
      if (end < from || start > to) continue;
      const [left, right] = [gutter + Math.max(from, start) * pxPerMs, gutter + Math.min(to, end) * pxPerMs];
      const work = typeof what === 'string' ? what : undefined;
      const look = typeof what === 'string' ? `${lookOf(step)}.works` : step.attempts[what]!.status;
      const bar = { step, left, right, work, classes: model.passes(step) ? look : `${look}.dimmed` };
      const kind = [bar.classes, model.critical.has(step), step === model.selected].join();
      // Drawn at the least width, it would overstate work that took no time to speak of.
      if (work && right - left < 1 && step.attempts.length > 0) continue;
      const last = lastOfKind.get(kind);
      if (last && left - last.right < 1 && right - last.left < THIN_PX) last.right = right;
      else {
        bars.push(bar);
        lastOfKind.set(kind, bar);
      }
    }
    return bars.map((bar) => this.barElement(bar));
  }

  private barElement(shown: Bar): HTMLElement {
    const { step, left, right, classes } = shown;
    const isThin = right - left < THIN_PX;
    // A gap after a joined bar would make it look like one step.
    const width = isThin ? Math.max(2, right - left + 0.5) : right - left - 1;
    const bar = el(`div.bar.${classes}${isThin ? '.thin' : ''}`, ...this.label(shown, width));
    return standFor(place(bar, { left, width }), step, this.model);
  }
}
