// The sections that the details of a step and those of the run share.

import type { Annotation } from '@orch/core';
import type { PageRecord, PageStep } from '../src/page-types.js';
import { type Child, count, el, fill, withAttributes } from './dom.js';
import { mark, standFor } from './marks.js';
import { lookOf, type Model, noteOf } from './model.js';

const MAX_LISTED = 50;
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
  const link = el('button.link.label', mark(lookOf(step)), el('span.name', step.name), el('span.note', noteOf(step)));
  return standFor(link, step, model);
}

export function stepLinks(steps: readonly PageStep[], model: Model): Child[] {
  const more = steps.length > MAX_LISTED && el('p.quiet', `and ${count(steps.length - MAX_LISTED)} more`);
  return [...steps.slice(0, MAX_LISTED).map((step) => stepLink(step, model)), more];
}

export function facts(pairs: [string, Child][]): Child {
  const given = pairs.filter(([, value]) => value);
  return given.length > 0 && el('dl', ...given.flatMap(([name, value]) => [el('dt', name), el('dd', value)]));
}

function levelElement(level: string): HTMLElement {
  return withAttributes(el('span.level', level), { 'data-level': level });
}

export function outputSections({ output, logs = [] }: PageRecord): Child[] {
  const pieces = output?.pieces.map(({ stream, text }) => el(`span.${stream}`, text)) ?? [];
  const cut = output?.omitted
    ? `The first ${count(output.omitted)} bytes are left out. orch logs prints them all.`
    : '';
  const lines = logs.map(({ level, text }) => el('div', levelElement(level), ' ', text));
  return [
    section('Output', cut && el('p.quiet', cut), pieces.length > 0 && block('.output', fill(el('div'), pieces))),
    section('Log', block('.output', ...lines)),
  ];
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
  const elements = remarks.slice(0, MAX_ANNOTATIONS).map((remark) => {
    const { id, parentId } = remark.annotation.fields ?? {};
    const depth = (depths.get(parentId) ?? -1) + 1;
    if (id !== undefined) depths.set(id, depth);
    return remarkElement(remark, depth);
  });
  const more = remarks.length - elements.length;
  return section('Annotations', ...elements, more > 0 && el('p.quiet', `and ${count(more)} more`));
}
