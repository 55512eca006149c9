// The graph: a card or a tile for each step, coloured by status. A flow opens to show the steps inside it.

import type { PageStep } from '../src/page-types.js';
import { button, el, fill, NARROW, panel, place, svg, withAttributes } from './dom.js';
import { Edges } from './edges.js';
import { type Box, CARD_HEIGHT, GROUP_PADDING, Layout, type Level } from './layout.js';
import { mark, shares, standFor } from './marks.js';
import { lookOf, type Model, noteOf } from './model.js';
import { type Zoomable, zoomControls } from './zoom.js';

const MARGIN = 20;
/** The first view is no smaller than this, so that it can be read. */
const LEAST_FIRST_SCALE = NARROW.matches ? 1 : 0.6;
/** Flows are open at first as long as the graph stays within this many cards, or their worth in tiles. */
const CARD_BUDGET = 80;
const TILES_PER_CARD = 100;

export class GraphView implements Zoomable {
  readonly element: HTMLElement;
  private readonly canvas = el('div.canvas');
  private readonly sizer = el('div.sizer', this.canvas);
  private readonly box = withAttributes(el('div.scroller', this.sizer), { role: 'group', 'aria-label': 'The graph' });
  private readonly open = new Set<PageStep>();
  private readonly layout: Layout;
  private nodes: { step: PageStep; node: Element }[] = [];
  private edges: Edges[] = [];
  private size = { width: 0, height: 0 };
  private scale = 1;

  constructor(private readonly model: Model) {
    this.layout = new Layout(model, this.open);
    this.element = panel('graph', 'Graph', [zoomControls(this.box, this)], this.box);
    model.on('selection', () => this.reveal());
    model.on('filter', () => this.dim());
  }

  /** Call once it is on the page, and so has a size. */
  start(): void {
    this.openWhatFits();
    this.draw();
    this.setScale(Math.max(LEAST_FIRST_SCALE, this.fittingScale()));
    this.scrollTo(this.model.steps(this.model.run.failures)[0]);
  }

  scaleBy(factor: number): { x: number; y: number } {
    const before = this.scale;
    this.setScale(Math.max(Math.min(0.2, this.fittingScale()), Math.min(2.5, before * factor)));
    return { x: this.scale / before, y: this.scale / before };
  }

  fit(): void {
    this.setScale(this.fittingScale());
  }

  private fittingScale(): number {
    const { offsetWidth, offsetHeight } = this.box;
    return Math.min(1, (offsetWidth - 2 * MARGIN) / this.size.width, (offsetHeight - 2 * MARGIN) / this.size.height);
  }

  private setScale(scale: number): void {
    this.scale = scale;
    this.canvas.style.transform = `scale(${scale})`;
    place(this.sizer, { width: Math.floor(this.size.width * scale), height: Math.floor(this.size.height * scale) });
  }

  private openWhatFits(): void {
    const { model, layout } = this;
    const top = model.steps(model.run.top);
    const cards = layout.needsTiles(top) ? [] : top;
    let budget = CARD_BUDGET - cards.length;
    for (const flow of cards) {
      const inner = model.steps(flow.children);
      const areTiles = layout.needsTiles(inner);
      const cost = areTiles ? inner.length / TILES_PER_CARD : inner.length;
      const tellsMore = inner.length > 1 || inner[0]?.children !== undefined;
      if (!tellsMore || cost > budget) continue;
      budget -= cost;
      this.open.add(flow);
      if (!areTiles) cards.push(...inner);
    }
  }

  private draw(): void {
    const level = this.layout.level(this.model.steps(this.model.run.top));
    [this.nodes, this.edges, this.size] = [[], [], level];
    fill(place(this.canvas, { width: level.width, height: level.height }), [this.levelElement(level)]);
    this.setScale(this.scale);
    this.highlight();
    this.dim();
  }

  private levelElement(level: Level): HTMLElement {
    const { boxes, width, height } = level;
    const edges = new Edges(level, this.model);
    this.edges.push(edges);
    // As SVG, since a browser is slow to paint thousands of positioned elements.
    const tiles = boxes.filter(({ kind }) => kind === 'tile').map((box) => this.tile(box));
    const cards = boxes.filter(({ kind }) => kind !== 'tile').map((box) => this.card(box));
    const sheet = tiles.length > 0 && fill(svg('svg', { width, height }), tiles);
    return fill(place(el('div.nest'), { width, height }), [sheet, ...cards, edges.element]);
  }

  private register<E extends HTMLElement | SVGElement>(node: E, step: PageStep): E {
    this.nodes.push({ step, node });
    return standFor(node, step, this.model);
  }

  private tile({ step, left: x, top: y, width, height }: Box): SVGElement {
    return this.register(svg('rect', { x, y, width, height, rx: width / 5, class: `tile ${lookOf(step)}` }), step);
  }

  private card({ step, kind, inner, ...pixels }: Box): HTMLElement {
    const node = this.register(place(el(`div.node.${kind}.${lookOf(step)}`), pixels), step);
    const name = this.model.names.element(step, this.model.shortName(step));
    node.append(el('div.label', mark(lookOf(step)), name, el('span.note', noteOf(step)), this.toggle(step)));
    if (inner) node.append(place(this.levelElement(inner), { left: GROUP_PADDING - 1, top: CARD_HEIGHT - 1 }));
    else if (step.children) node.append(shares(this.model.steps(step.children)));
    return node;
  }

  private toggle(flow: PageStep): HTMLElement | undefined {
    if (!flow.children) return undefined;
    const isOpen = this.open.has(flow);
    const flip = (): void => {
      if (!this.open.delete(flow)) this.open.add(flow);
      this.draw();
      this.nodes
        .findLast(({ step }) => step === flow)
        ?.node.querySelector('button')
        ?.focus();
    };
    const toggle = button('.toggle', `${isOpen ? 'Close' : 'Open'} ${flow.name}`, flip, isOpen ? '−' : '+');
    return withAttributes(toggle, { 'aria-expanded': String(isOpen) });
  }

  /** Opens the flows around the selected step and the instances that it depends on, and scrolls to it. */
  private reveal(): void {
    const { selected } = this.model;
    const shown = selected ? [selected, ...this.model.steps(selected.linkedTo)] : [];
    const around = shown.flatMap((step) => this.model.flowsAround(step));
    const closed = around.filter((flow) => !this.open.has(flow));
    for (const flow of closed) this.open.add(flow);
    if (closed.length > 0) this.draw();
    else this.highlight();
    this.scrollTo(selected);
  }

  /** Unlike `scrollIntoView`, it leaves the page where it is. */
  private scrollTo(wanted: PageStep | undefined): void {
    const node = this.nodes.find(({ step }) => step === wanted)?.node;
    if (!node) return;
    const [inner, outer] = [
      (node.querySelector('.label') ?? node).getBoundingClientRect(),
      this.box.getBoundingClientRect(),
    ];
    const shift = (before: number, after: number): number =>
      Math.min(before - 2 * MARGIN, Math.max(0, after + 2 * MARGIN));
    this.box.scrollBy(
      shift(inner.left - outer.left, inner.right - outer.right),
      shift(inner.top - outer.top, inner.bottom - outer.bottom),
    );
  }

  private highlight(): void {
    for (const { step, node } of this.nodes) node.classList.toggle('selected', step === this.model.selected);
    for (const edges of this.edges) edges.draw();
  }

  /** A flow stays bright if a step inside it passes the filter. */
  private dim(): void {
    const { model } = this;
    const holdsMatch = new Set(model.matches.flatMap((step) => model.flowsAround(step)));
    for (const { step, node } of this.nodes)
      node.classList.toggle('dimmed', !model.passes(step) && !holdsMatch.has(step));
  }
}
