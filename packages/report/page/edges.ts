// The edges between the steps of one flow. Among tiles they would hide everything, so there only those of the
// critical path and of the selected step are drawn.

import { fill, svg } from './dom.js';
import { type Box, type Level, type Link, RANK_GAP } from './layout.js';
import type { Model } from './model.js';

/** A chain's edges run through the marks of its cards. */
const MARK_CENTRE = 18;
const MAX_EDGES_AMONG_TILES = 300;

function centreOf({ left, top, width, height }: Box): { x: number; y: number } {
  return { x: left + width / 2, y: top + height / 2 };
}

function pathOf({ from, to, points }: Link): string {
  const [start, end] = [centreOf(from), centreOf(to)];
  if (from.kind === 'tile') {
    const middle = (start.x + end.x) / 2;
    return `M${start.x},${start.y}C${middle},${start.y} ${middle},${end.y} ${end.x},${end.y}`;
  }
  if (!points && to.left === from.left) return `M${from.left + MARK_CENTRE},${from.top + from.height}V${to.top}`;
  let path = `M${from.left + from.width},${start.y}`;
  if (!points) return `${path}H${to.left - RANK_GAP / 2}V${end.y}H${to.left}`;
  // Level through each rank, and bending only in the gaps, where there is no card to cross.
  for (let gap = 1, y = start.y; gap < points.length; gap += 2) {
    const { x } = points[gap]!;
    const next = gap + 2 < points.length ? points[gap + 1]!.y : end.y;
    path += `H${x - RANK_GAP / 2}C${x},${y} ${x},${next} ${x + RANK_GAP / 2},${next}`;
    y = next;
  }
  return `${path}H${to.left}`;
}

export class Edges {
  readonly element: SVGElement;
  private readonly critical: Link[];

  constructor(
    private readonly level: Level,
    private readonly model: Model,
  ) {
    this.element = svg('svg', { width: level.width, height: level.height, 'aria-hidden': 'true' });
    const onPath = level.boxes.filter(({ step }) => model.critical.has(step));
    const previous = new Map(onPath.map((box, at) => [box, onPath[at - 1]]));
    this.critical = level.links.filter(({ from, to }) => previous.get(to) === from);
  }

  draw(): void {
    const { links, boxes } = this.level;
    const { selected } = this.model;
    const related = links.filter(({ from, to }) => from.step === selected || to.step === selected);
    const areTiles = boxes[0]?.kind === 'tile';
    const most = areTiles ? MAX_EDGES_AMONG_TILES : undefined;
    // Later layers lie on top.
    const critical = areTiles && !this.model.hasShortPath ? [] : this.critical;
    const layers = { plain: areTiles ? [] : links, related, critical };
    const paths = Object.entries(layers).flatMap(([name, layer]) =>
      layer
        .slice(0, most)
        .map((link) => svg('path', { d: pathOf(link), class: link.to.step.follows ? `${name} follows` : name })),
    );
    fill(this.element, paths);
  }
}
