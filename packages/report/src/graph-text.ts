// A pipeline's graph in text: a line for each step, with rails at the left that lead down to its dependents.
// A step that has none is hollow, so that it does not seem to lead to the one below it.

import { type Row, table } from './columns.js';
import { describeEdges, edgesOf, innerOf, type Listing, labelOf, type OutlinedStep } from './outline.js';
import { inert, type Style } from './style.js';

/** More rails than this cannot be followed by eye. The names at the right then tell the dependencies alone. */
const MAX_RAILS = 16;

/** Where a rail meets the line that leads to a step, by the side on which that line goes on. */
const JOINTS = {
  continuing: { right: '├', left: '┤', both: '┼' },
  ending: { right: '╰', left: '╯', both: '┴' },
};

/** An edge to an instance is drawn to its step. One to the step's own instances is not drawn. */
function sourcesOf(step: OutlinedStep): string[] {
  return [...new Set(edgesOf(step).map((edge) => edge.step))].filter((name) => name !== step.name);
}

class Rails {
  /** For each column, the step whose rail it holds. */
  private readonly columns: (string | undefined)[] = [];
  private readonly dependentsLeft = new Map<string, number>();

  constructor(steps: readonly OutlinedStep[]) {
    for (const name of steps.flatMap(sourcesOf)) {
      this.dependentsLeft.set(name, (this.dependentsLeft.get(name) ?? 0) + 1);
    }
  }

  get width(): number {
    return this.columns.length;
  }

  /** The row of the next step in plan order. */
  row(step: OutlinedStep): string {
    const [name, dependsOn] = [step.name, sourcesOf(step)];
    const { columns, dependentsLeft } = this;
    const joined = dependsOn.map((dependency) => columns.indexOf(dependency)).filter((column) => column >= 0);
    for (const dependency of dependsOn) dependentsLeft.set(dependency, dependentsLeft.get(dependency)! - 1);
    const ending = joined.filter((column) => dependentsLeft.get(columns[column]!) === 0);
    const own = ending.length > 0 ? Math.min(...ending) : this.freeColumn();
    const [from, to] = [Math.min(own, ...joined), Math.max(own, ...joined)];

    const glyphAt = (column: number): string => {
      if (column === own) return dependentsLeft.has(name) ? '●' : '○';
      const side = column === from ? 'right' : column === to ? 'left' : 'both';
      if (joined.includes(column)) return JOINTS[ending.includes(column) ? 'ending' : 'continuing'][side];
      if (columns[column] !== undefined) return '│';
      return column > from && column < to ? '─' : ' ';
    };
    const row = columns.map((_, column) => glyphAt(column) + (column >= from && column < to ? '─' : ' ')).join('');
    for (const column of ending) columns[column] = undefined;
    columns[own] = dependentsLeft.has(name) ? name : undefined;
    return row;
  }

  /** A row that the rails only pass through. */
  passing(): string {
    return this.columns.map((name) => (name === undefined ? '  ' : '│ ')).join('');
  }

  private freeColumn(): number {
    const free = this.columns.indexOf(undefined);
    return free >= 0 ? free : this.columns.push(undefined) - 1;
  }
}

interface Margin {
  /** In the step's own row. */
  beside: string;
  /** In the rows of the steps inside it. */
  below: string;
}

/** Empty if the graph is too wide to draw. */
function marginsOf(steps: readonly OutlinedStep[], style: Style): Margin[] {
  const rails = new Rails(steps);
  const margins: Margin[] = [];
  for (const step of steps) {
    margins.push({ beside: rails.row(step), below: rails.passing() });
    if (rails.width > MAX_RAILS) return [];
  }
  const drawn = (row: string): string => style.cyan(row.padEnd(2 * rails.width));
  return margins.map(({ beside, below }) => ({ beside: drawn(beside), below: drawn(below) }));
}

function linesOf(steps: readonly OutlinedStep[], style: Style): string[] {
  const margins = marginsOf(steps, style);
  const rows = steps.map(
    (step): Row => [inert(labelOf(step)), edgesOf(step).length > 0 ? style.dim(inert(describeEdges(step))) : ''],
  );
  return table(rows).flatMap((row, at) => {
    const { beside, below } = margins[at] ?? { beside: '', below: '  ' };
    const inner = linesOf(innerOf(steps[at]!), style);
    return [beside + row, ...inner.map((line) => below + line)];
  });
}

export function textGraph(outline: Listing, style: Style): string[] {
  return outline.flatMap(({ name, steps }) => {
    const lines = linesOf(steps, style);
    return name === 'steps' ? lines : ['', style.bold(`${name}:`), ...lines];
  });
}
