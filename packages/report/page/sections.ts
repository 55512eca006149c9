// The sections that the details of a step and those of the run share.

import type { Annotation } from '@orch/core';
import type { PageOutput, PageRecord, PageStep } from '../src/page-types.js';
import { type Child, count, el, fill, NARROW, withAttributes } from './dom.js';
import { mark, standFor } from './marks.js';
import { lookOf, type Model, noteOf } from './model.js';

const MAX_LISTED = NARROW.matches ? 10 : 50;
const MAX_PORTION = 1000;
const MAX_ANNOTATIONS = 500;

/** Nothing, if it would be empty. */
export function section(title: string, ...children: Child[]): Child {
  return children.some(Boolean) && el('section', el('h3', title), ...children);
}

/** A block of text that scrolls, by keyboard too. */
export function block(name: string, ...children: Child[]): Child {
  return children.some(Boolean) && withAttributes(el(`pre${name}`, ...children), { tabindex: 0 });
}

export function stepLink(step: PageStep, model: Model): HTMLElement {
  const link = el('button.link.label', mark(lookOf(step)), model.names.element(step), el('span.note', noteOf(step)));
  return standFor(link, step, model);
}

export function stepLinks(steps: readonly PageStep[], model: Model): Child[] {
  return inPortions(steps, (step) => stepLink(step, model));
}

/** The first few, and a button that gives way to the next. */
export function inPortions<T>(items: readonly T[], show: (item: T) => HTMLElement, size = MAX_LISTED): HTMLElement[] {
  const shown = items.slice(0, size).map(show);
  if (items.length <= size) return shown;
  const more = el('button.link.more', `and ${count(items.length - size)} more`);
  more.addEventListener('click', () => {
    const next = inPortions(items.slice(size), show, MAX_PORTION);
    more.replaceWith(...next);
    next[0]!.focus({ preventScroll: true });
  });
  return [...shown, more];
}

export function facts(pairs: [string, Child][]): Child {
  const given = pairs.filter(([, value]) => value);
  return given.length > 0 && el('dl', ...given.flatMap(([name, value]) => [el('dt', name), el('dd', value)]));
}

function levelElement(level: string): HTMLElement {
  return withAttributes(el('span.level', level), { 'data-level': level });
}

function outputElement({ pieces, omitted, attempt }: PageOutput): HTMLElement {
  const cut = omitted > 0 && `The first ${count(omitted)} bytes are left out. orch logs prints them all.`;
  const texts = pieces.map(({ stream, text }) => el(`span.${stream}`, text));
  const title = attempt !== undefined && el('h4', `Attempt ${attempt}`);
  return el('div.printed', title, cut && el('p.quiet', cut), block('.output', fill(el('div'), texts)));
}

export function outputSections({ outputs = [], logs = [] }: PageRecord): Child[] {
  const lines = logs.map(({ level, text }) => el('div', levelElement(level), ' ', text));
  return [section('Output', ...inPortions(outputs, outputElement)), section('Log', block('.output', ...lines))];
}

export interface Remark {
  annotation: Annotation;
  /** Named where the remarks of several steps are shown together. */
  author?: PageStep;
}

function remarkElement({ annotation, author }: Remark, depth: number): HTMLElement {
  const { kind, text, fields = {} } = annotation;
  const pairs = Object.entries(fields).filter(([name]) => name !== 'id' && name !== 'parentId');
  const about = [author?.name, ...pairs.map(([name, value]) => `${name}: ${value}`)].filter(Boolean).join(' · ');
  const body = kind === 'summary' ? block('.prose', text) : el('span', text);
  const element = el('div.remark', levelElement(kind), el('div', body, about && el('p.quiet', about)));
  element.style.marginLeft = `${Math.min(depth, 8) * 14}px`;
  return element;
}

/** A detail is indented under the one that its `parentId` names. */
export function annotationSection(remarks: readonly Remark[]): Child {
  const depths = new Map<string | undefined, number>();
  const show = (remark: Remark): HTMLElement => {
    const { id, parentId } = remark.annotation.fields ?? {};
    const depth = (depths.get(parentId) ?? -1) + 1;
    if (id !== undefined) depths.set(id, depth);
    return remarkElement(remark, depth);
  };
  return section('Annotations', ...inPortions(remarks, show, MAX_ANNOTATIONS));
}
