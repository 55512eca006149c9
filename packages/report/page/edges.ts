// The edges between the steps of one flow. Among tiles they would hide everything, so there only those of the
// critical path and of the selected step are drawn.

import { fill, svg } from './dom.js';
import { type Box, type Level, type Link, RANK_GAP } from './layout.js';
import { instanceLinks } from './links.js';
import type { Model } from './model.js';

/** A chain's edges run through the marks of its cards. */
const MARK_CENTRE = 18;
const MAX_EDGES_AMONG_TILES = 300;

function centreOf({ left, top, width, height }: Box): { x: number; y: number } {
  return { x: left + width / 2, y: top + height / 2 };
}

function pathOf({ from, to, points, kind }: Link): string {
  const [start, end] = [centreOf(from), centreOf(to)];
  if (from.kind === 'tile' || kind === 'instance') {
    if (from.kind !== 'tile') start.x = from.left + from.width;
    if (to.kind !== 'tile') end.x = to.left;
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

function isAmongTiles({ from, to }: Link): boolean {
  return from.kind === 'tile' || to.kind === 'tile';
}

function classOf(link: Link, layer: string): string {
  if (link.kind) return `${layer} ${link.kind}`;
  return link.to.step.follows ? `${layer} follows` : layer;
}

export class Edges {
  readonly element: SVGElement;
  private readonly links: Link[];
  private readonly critical: Link[];

  constructor(
    level: Level,
    private readonly model: Model,
  ) {
    this.element = svg('svg', { width: level.width, height: level.height, 'aria-hidden': 'true' });
    const instances = instanceLinks(level);
    // An edge that stands for those of instances gives way to them, where all of those are drawn.
    const drawn = new Set(
      instances
        .filter((link) => !isAmongTiles(link))
        .flatMap(({ from, to }) => [to.step.id, to.step.parent].map((id) => `${from.step.parent} ${id}`)),
    );
    const own = level.links.filter(({ from, to, kind }) => !kind || !drawn.has(`${from.step.id} ${to.step.id}`));
    this.links = [...own, ...instances];
    const onPath = level.boxes.filter(({ step }) => model.critical.has(step));
    const previous = new Map(onPath.map((box, at) => [box, onPath[at - 1]]));
    this.critical = this.links.filter(({ from, to, kind }) =>
      kind === 'instance' ? model.leadsTo(from.step, to.step) : previous.get(to) === from,
    );
  }

  draw(): void {
    const { links, model } = this;
    const related = links.filter(({ from, to }) => from.step === model.selected || to.step === model.selected);
    const critical = this.critical.filter((link) => model.hasShortPath || !isAmongTiles(link));
    const some = (layer: Link[]): Link[] =>
      layer.filter((link, at) => at < MAX_EDGES_AMONG_TILES || !isAmongTiles(link));
    // Later layers lie on top.
    const layers = { plain: links.filter((link) => !isAmongTiles(link)), related: some(related), critical };
    const paths = Object.entries(layers).flatMap(([name, layer]) =>
      layer.map((link) => svg('path', { d: pathOf(link), class: classOf(link, name) })),
    );
    fill(this.element, paths);
  }
}
