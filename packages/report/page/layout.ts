// Places the steps of one flow, and those of the open flows inside it. dagre lays out a graph of readable size.
// Past that size cards could not be read anyway, so steps become tiles, grouped by phase.

import { Graph, layout, type Point } from '@dagrejs/dagre';
import type { PageStep } from '../src/page-types.js';
import { NARROW } from './dom.js';
import { type Model, noteOf } from './model.js';

export const CARD_HEIGHT = 32;
export const GROUP_PADDING = 10;
export const RANK_GAP = 44;
const GRID_GAPS = { down: 8, across: 8 };
const CHAIN_GAPS = { down: 14, across: RANK_GAP };
/** A finger needs 24 pixels. */
const TILE_PITCH = NARROW.matches ? { least: 30, most: 30 } : { least: 4, most: 16 };
/** The room that the top steps, and those inside a flow, are fitted into. */
const ROOM = { top: { width: 880, height: 340 }, inner: { width: 260, height: 170 } };
const NARROW_COLUMNS = 10;
const MAX_CARDS = 300;
const MAX_INSTANCE_CARDS = 16;
/** dagre's time grows with the number of phases that edges cross. */
const MAX_CROSSED_PHASES = 1500;
const MAX_PHASE_BLOCKS = 60;
/** A longer chain at the top goes down columns, as every chain inside a flow does. */
const MAX_ROW = 5;

export interface Box {
  step: PageStep;
  kind: 'card' | 'tile' | 'group';
  left: number;
  top: number;
  width: number;
  height: number;
  inner?: Level;
}

export interface Link {
  from: Box;
  to: Box;
  /** Absent for a dependency on the whole of `from`. With `some`, `to` or its instances depend on single instances. */
  kind?: 'some' | 'instance';
  /** From dagre: by turns in a rank and in the gap after it. Links of a chain and of tiles have none. */
  points?: Point[];
}

export interface Level {
  boxes: Box[];
  links: Link[];
  width: number;
  height: number;
}

const ruler = document.createElement('canvas').getContext('2d')!;

function levelOf(boxes: Box[], links: Link[] = []): Level {
  const extent = (edge: (box: Box) => number): number => boxes.reduce((most, box) => Math.max(most, edge(box)), 0);
  return { boxes, links, width: extent((box) => box.left + box.width), height: extent((box) => box.top + box.height) };
}

function linksOf(boxes: readonly Box[]): Link[] {
  const byId = new Map(boxes.map((box) => [box.step.id, box]));
  return boxes.flatMap((to) => [
    ...(to.step.after ?? []).map((id) => ({ from: byId.get(id)!, to })),
    ...(to.step.linkedFlows ?? []).map((id) => ({ from: byId.get(id)!, to, kind: 'some' as const })),
  ]);
}

function isChain(steps: readonly PageStep[]): boolean {
  return steps.every(
    ({ after = [], linkedFlows }, at) =>
      !linkedFlows && after.length === Math.min(1, at) && after[0] === steps[at - 1]?.id,
  );
}

/** Fills one column after another, each up to about this height. */
function inColumns(boxes: Box[], height: number, gaps: { down: number; across: number }): Box[] {
  const columns: Box[][] = [];
  let top = 0;
  for (const box of boxes) {
    if (columns.length === 0 || top + box.height > height) {
      columns.push([]);
      top = 0;
    }
    columns.at(-1)!.push(box);
    box.top = top;
    top += box.height + gaps.down;
  }
  let left = 0;
  for (const column of columns) {
    const width = Math.max(...column.map((box) => box.width));
    for (const box of column) Object.assign(box, { left, width });
    left += width + gaps.across;
  }
  return boxes;
}

/** The height at which columns of these boxes have about the shape of the view. */
function columnHeight(boxes: readonly Box[]): number {
  const area = boxes.reduce((sum, box) => sum + (box.width + RANK_GAP) * (box.height + CHAIN_GAPS.down), 0);
  return Math.max(ROOM.top.height, Math.sqrt((area * ROOM.top.height) / ROOM.top.width));
}

function byDagre(boxes: Box[]): Level {
  const links = linksOf(boxes);
  const graph = new Graph().setGraph({ rankdir: 'LR', ranksep: RANK_GAP, nodesep: 14, edgesep: 8 });
  const nameOf = (box: Box): string => `n${box.step.id}`;
  for (const box of boxes) graph.setNode(nameOf(box), { width: box.width, height: box.height });
  for (const { from, to } of links) graph.setEdge(nameOf(from), nameOf(to), {});
  layout(graph);
  for (const box of boxes) {
    const { x, y } = graph.node(nameOf(box));
    Object.assign(box, { left: x - box.width / 2, top: y - box.height / 2 });
  }
  for (const link of links) link.points = graph.edge(nameOf(link.from), nameOf(link.to)).points;
  const { width, height } = graph.graph();
  return { boxes, links, width, height };
}

function asTiles(steps: readonly PageStep[]): Level {
  const phases = new Map<number, PageStep[]>();
  for (const step of steps) (phases.get(step.phase) ?? phases.set(step.phase, []).get(step.phase)!).push(step);
  const blocks = phases.size <= MAX_PHASE_BLOCKS ? [...phases.values()] : [steps];
  const room = steps[0]?.parent === undefined ? ROOM.top : ROOM.inner;
  const fitting = Math.floor(Math.sqrt((room.width * room.height) / steps.length));
  const pitch = Math.max(TILE_PITCH.least, Math.min(TILE_PITCH.most, fitting));
  const size = pitch - Math.ceil(pitch / 7);
  const shaped = Math.floor(Math.sqrt((steps.length * room.height) / room.width));
  const rows = Math.max(1, NARROW.matches && blocks.length === 1 ? Math.ceil(steps.length / NARROW_COLUMNS) : shaped);
  let next = 0;
  const boxes = blocks.flatMap((block) => {
    const [start, columns] = [next, Math.ceil(block.length / rows)];
    next += (columns + 1) * pitch;
    return block.map((step, at): Box => {
      const [left, top] = [start + (at % columns) * pitch, Math.floor(at / columns) * pitch];
      return { step, kind: 'tile', left, top, width: size, height: size };
    });
  });
  return levelOf(boxes, linksOf(boxes));
}

export class Layout {
  /** The instances to which other steps are linked. */
  private readonly linked: Set<number>;

  constructor(
    private readonly model: Model,
    private readonly open: ReadonlySet<PageStep>,
  ) {
    this.linked = new Set(model.run.steps.flatMap((step) => step.linkedTo ?? []));
    ruler.font = `500 13px ${getComputedStyle(document.body).fontFamily}`;
  }

  /** Whether these steps of one flow are too many for cards. */
  needsTiles(steps: readonly PageStep[]): boolean {
    const spans = steps.flatMap((step) => this.model.steps(step.after).map((other) => step.phase - other.phase));
    if (steps.length > MAX_CARDS || spans.reduce((sum, span) => sum + span, 0) > MAX_CROSSED_PHASES) return true;
    return spans.length === 0 && steps[0]?.parent !== undefined && steps.length > MAX_INSTANCE_CARDS;
  }

  level(steps: readonly PageStep[]): Level {
    if (this.needsTiles(steps)) return this.tilesWithOpenFlows(steps);
    const boxes = steps.map((step) => this.boxOf(step));
    const isTop = steps[0]?.parent === undefined;
    if (steps.every((step) => !step.after && !step.linkedFlows)) {
      // In one column, so that no edge of an instance has to cross another's card.
      const isLinked = steps.some((step) => step.linkedTo || this.linked.has(step.id));
      return levelOf(inColumns(boxes, isLinked ? Number.POSITIVE_INFINITY : columnHeight(boxes), GRID_GAPS));
    }
    if (isChain(steps) && (!isTop || steps.length > MAX_ROW)) {
      return levelOf(inColumns(boxes, columnHeight(boxes), CHAIN_GAPS), linksOf(boxes));
    }
    return byDagre(boxes);
  }

  /** A tile has no room for a flow's steps, so an open one is shown again below. */
  private tilesWithOpenFlows(steps: readonly PageStep[]): Level {
    const tiles = asTiles(steps);
    const groups = steps.filter((step) => this.open.has(step)).map((step) => this.boxOf(step));
    for (const group of inColumns(groups, columnHeight(groups), GRID_GAPS)) group.top += tiles.height + CHAIN_GAPS.down;
    return levelOf([...tiles.boxes, ...groups], tiles.links);
  }

  private boxOf(step: PageStep): Box {
    const text = ruler.measureText(`${this.model.shortName(step)}${noteOf(step)}`).width;
    const width = Math.min(280, Math.ceil(text) + (step.children ? 78 : 56));
    if (!this.open.has(step)) return { step, kind: 'card', left: 0, top: 0, width, height: CARD_HEIGHT };
    const inner = this.level(this.model.steps(step.children));
    const innerWidth = Math.max(inner.width, width - 2 * GROUP_PADDING);
    if (inner.boxes.every((box) => box.kind !== 'tile' && box.width === inner.width)) {
      for (const box of inner.boxes) box.width = innerWidth;
    }
    const size = { width: innerWidth + 2 * GROUP_PADDING, height: CARD_HEIGHT + inner.height + GROUP_PADDING };
    return { step, kind: 'group', left: 0, top: 0, ...size, inner };
  }
}
