// The run, and what the reader has selected and filtered. Every part of the page follows this one object.

import { formatDuration, type StepStatus } from '@orch/core';
import type { PageData, PageStep } from '../src/page-types.js';
import { Names } from './names.js';

/** How a step is coloured: by its status, except that one which was reused has a colour of its own. */
export type Look = StepStatus | 'reused';
export type Facet = Look | 'critical';
type Topic = 'selection' | 'filter';

const MAX_SHORT_PATH = 50;
/** A step that was reused faster than this shows no time. */
const LEAST_REUSE_MS = 100;

export const MARKS: Record<Look, string> = {
  failed: '✕',
  succeeded: '✓',
  reused: '↺',
  running: '▸',
  blocked: '!',
  cancelled: '■',
  skipped: '–',
  pending: '·',
};

export function lookOf({ status, reused }: PageStep): Look {
  return reused ? 'reused' : status;
}

/** Its time, or why it has none. */
export function noteOf(step: PageStep): string {
  if (step.ms === undefined || (step.reused && step.ms < LEAST_REUSE_MS)) return lookOf(step);
  return formatDuration(step.ms);
}

export function tooltipOf(step: PageStep): string {
  return [step.name, [...new Set([lookOf(step), noteOf(step)])].join(', '), step.description]
    .filter(Boolean)
    .join('\n');
}

export class Model {
  /** In plan order, with the steps inside a flow right after it. */
  readonly ordered: PageStep[];
  /** With the flows that the path leads through. */
  readonly critical = new Set<PageStep>();
  readonly names: Names;
  selected: PageStep | undefined;
  /** Whether the selection was made by moving along the list. */
  isWalking = false;
  query = '';
  facet: Facet | undefined;
  /** What the filter lets through, in plan order. */
  matches: PageStep[];
  /** The places of the critical path's own steps. */
  private readonly onPath: Map<PageStep, number>;
  private words: string[] = [];
  private readonly listeners: Record<Topic, (() => void)[]> = { selection: [], filter: [] };

  constructor(readonly run: PageData) {
    const unfold = (ids: number[] = []): PageStep[] =>
      this.steps(ids).flatMap((step) => [step, ...unfold(step.children)]);
    this.ordered = unfold(run.top);
    this.matches = this.ordered;
    this.names = new Names(run.steps);
    this.onPath = new Map(this.steps(run.criticalPath.steps).map((step, at) => [step, at]));
    for (const step of this.steps(run.criticalPath.steps)) {
      for (const each of [step, ...this.flowsAround(step)]) this.critical.add(each);
    }
  }

  /** A long path would paint everything small, and so is marked only on what is large. */
  get hasShortPath(): boolean {
    return this.run.criticalPath.steps.length <= MAX_SHORT_PATH;
  }

  steps(ids: readonly number[] = []): PageStep[] {
    return ids.map((id) => this.run.steps[id]!);
  }

  /** Innermost first. */
  flowsAround({ parent }: PageStep): PageStep[] {
    const flow = this.run.steps[parent ?? -1];
    return flow ? [flow, ...this.flowsAround(flow)] : [];
  }

  /** Its name within its flow. */
  shortName({ name, parent }: PageStep): string {
    const outer = this.run.steps[parent ?? -1]?.name;
    if (outer === undefined || !name.startsWith(outer)) return name;
    return name.slice(outer.length).replace(/^\/|^\[(.+)\]$/, '$1');
  }

  /** Whether the critical path goes straight from one step, or what is inside it, to the other. */
  leadsTo(from: PageStep, to: PageStep): boolean {
    if (!this.critical.has(from) || !this.critical.has(to)) return false;
    const [before, after] = [this.onPath.get(from), this.onPath.get(to)];
    return before === undefined || after === undefined || after === before + 1;
  }

  has(step: PageStep, facet: Facet): boolean {
    return facet === 'critical' ? this.onPath.has(step) : !step.uncounted && lookOf(step) === facet;
  }

  passes(step: PageStep): boolean {
    if (this.facet && !this.has(step, this.facet)) return false;
    if (this.words.length === 0) return true;
    const text = [step.name, step.description, step.error].join('\n').toLowerCase();
    return this.words.every((word) => text.includes(word));
  }

  on(topic: Topic, listener: () => void): void {
    this.listeners[topic].push(listener);
  }

  /** The step that the filter names, or else the first whose name fits it. */
  get bestMatch(): PageStep | undefined {
    const { matches, words } = this;
    const wanted = this.query.trim();
    const fits = ({ name }: PageStep): boolean => words.every((word) => name.toLowerCase().includes(word));
    return (
      matches.find(({ name }) => name === wanted) ??
      matches.find(({ name }) => name.toLowerCase() === wanted.toLowerCase()) ??
      matches.find(fits) ??
      matches.find((step) => !step.uncounted) ??
      matches[0]
    );
  }

  select(step: PageStep | undefined, isWalking = false): void {
    this.selected = step;
    this.isWalking = isWalking;
    for (const listener of this.listeners.selection) listener();
  }

  /** Selects the match that is this many places on, or the nearest there is. */
  move(places: number): void {
    const at = this.selected ? this.matches.indexOf(this.selected) : -1;
    const step = this.matches[Math.max(0, Math.min(this.matches.length - 1, at + places))];
    if (step) this.select(step, true);
  }

  filter(query: string, facet: Facet | undefined): void {
    this.query = query;
    this.words = query.toLowerCase().split(/\s+/).filter(Boolean);
    this.facet = facet;
    this.matches = this.ordered.filter((step) => this.passes(step));
    for (const listener of this.listeners.filter) listener();
  }
}
