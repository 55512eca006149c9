// A pipeline's graph for other programs to draw: in Graphviz's DOT, and in Mermaid.

import type { ShownEdge } from '@orch/core';
import { edgesOf, innerOf, type Listing, labelOf, type OutlinedStep } from './outline.js';
import { inert } from './style.js';

/** Graphviz reads no quoted string of over 16 KB, and joins shorter ones. */
const DOT_PIECE = /.{1,2000}/gsu;

interface Node {
  id: string;
  step: OutlinedStep;
  /** A step that has steps or instances inside it is drawn as a box around them. */
  inner: Node[];
}

interface Language {
  /** `path` is the step's name, after those of its handler and of the steps around it. */
  idOf(path: string, number: number): string;
  node(node: Node): string;
  /** One with a label is other than a wait for the whole step. One that is dashed only orders. */
  edge(from: Node, to: Node, look: { label?: string; isDashed: boolean }): string;
  /** The lines before and after the steps inside a step. */
  box(node: Node): [string, string];
  /** The lines before and after a handler's steps. */
  handler(name: string): [string, string];
}

function indented(lines: readonly string[]): string[] {
  return lines.map((line) => `  ${line}`);
}

function within([open, close]: [string, string], lines: readonly string[]): string[] {
  return [open, ...indented(lines), close];
}

function drawn(nodes: readonly Node[], language: Language): string[] {
  const shapes = nodes.flatMap((node) => {
    if (node.inner.length === 0) return language.node(node);
    return within(language.box(node), node.step.members ? node.inner.map(language.node) : drawn(node.inner, language));
  });
  const members = nodes.flatMap((node) => (node.step.members ? node.inner : []));
  const byName = new Map([...members, ...nodes].map((node) => [node.step.name, node]));
  const edgeTo = (to: Node, { step, key, text }: ShownEdge): string[] => {
    const [from, isWhole] = [byName.get(text) ?? byName.get(step), to.step.dependsOn.includes(text)];
    // Where the instances at both ends are drawn, so are the edges between them.
    if (!from || (!isWhole && to.step.members && byName.get(step)?.step.members)) return [];
    const isExact = isWhole || from.step.name !== step;
    return [
      language.edge(from, to, {
        label: key === 'follows' ? key : isExact ? undefined : text,
        isDashed: key === 'after',
      }),
    ];
  };
  const edges = [...nodes, ...members].flatMap((to) => edgesOf(to.step).flatMap((edge) => edgeTo(to, edge)));
  return [...shapes, ...new Set(edges)];
}

function statements(outline: Listing, language: Language): string[] {
  let count = 0;
  const nodesOf = (steps: readonly OutlinedStep[], prefix: string): Node[] =>
    steps.map((step) => {
      const path = prefix + step.name;
      return {
        id: language.idOf(path, count++),
        step,
        inner: nodesOf(innerOf(step), step.steps ? `${path}/` : prefix),
      };
    });
  const lines = outline.flatMap(({ name, steps }) => {
    if (name === 'steps') return drawn(nodesOf(steps, ''), language);
    return within(language.handler(name), drawn(nodesOf(steps, `${name}: `), language));
  });
  return indented(lines);
}

/**
 * Graphviz reads entities in labels, and a name is its node's label unless another is given. It keeps names
 * that start with % for itself.
 */
function dotString(text: string): string {
  const pieces = (text.match(DOT_PIECE) ?? ['']).map((piece) =>
    piece.replace(/[&>%\p{Cc}]/gu, (character) => `&#${character.codePointAt(0)};`).replace(/["\\]/g, '\\$&'),
  );
  return `"${pieces.join('" + "')}"`;
}

function dotList(attributes: readonly string[]): string {
  return attributes.length > 0 ? ` [${attributes.join(', ')}]` : '';
}

function clusterOf({ id }: Node): string {
  return `"cluster ${id.slice(1)}`;
}

/** Graphviz has no edges between clusters. It draws one between nodes inside them, and cuts it off at their borders. */
function innermost(node: Node, end: 0 | -1): Node {
  const inner = node.inner.at(end);
  return inner ? innermost(inner, end) : node;
}

const DOT: Language = {
  idOf: dotString,
  node({ id, step }) {
    const label = dotString(inert(labelOf(step)));
    const attributes = label === id ? [] : [`label=${label}`];
    if (step.instances !== undefined) attributes.push('peripheries=2');
    if (step.description) attributes.push(`tooltip=${dotString(inert(step.description))}`);
    return `${id}${dotList(attributes)};`;
  },
  edge(from, to, { label, isDashed }) {
    const attributes = from.inner.length > 0 ? [`ltail=${clusterOf(from)}`] : [];
    if (to.inner.length > 0) attributes.push(`lhead=${clusterOf(to)}`);
    if (label !== undefined) attributes.push(`label=${dotString(inert(label))}`);
    if (isDashed) attributes.push('style=dashed');
    return `${innermost(from, -1).id} -> ${innermost(to, 0).id}${dotList(attributes)};`;
  },
  box: (node) => [`subgraph ${clusterOf(node)} { label=${dotString(inert(labelOf(node.step)))}; style=rounded;`, '}'],
  handler: (name) => [`subgraph cluster_${name} { label="${name}"; style=dashed;`, '}'],
};

function mermaidString(text: string): string {
  return `"${inert(text).replace(/["#&<>`%$*\\:;]/g, (character) => `#${character.codePointAt(0)};`)}"`;
}

function mermaidLabel(step: OutlinedStep): string {
  return mermaidString(labelOf(step));
}

/** Names go only into labels, since a word such as `end` cannot be an id. */
const MERMAID: Language = {
  idOf: (_path, number) => `s${number}`,
  node: ({ id, step }) =>
    step.instances === undefined ? `${id}[${mermaidLabel(step)}]` : `${id}[[${mermaidLabel(step)}]]`,
  edge: (from, to, { label, isDashed }) =>
    `${from.id} ${isDashed ? '-.->' : '-->'}${label === undefined ? '' : `|${mermaidString(label)}|`} ${to.id}`,
  box: ({ id, step }) => [`subgraph ${id} [${mermaidLabel(step)}]`, 'end'],
  handler: (name) => [`subgraph ${name}`, 'end'],
};

export function dotGraph(outline: Listing): string[] {
  return [
    'digraph pipeline {',
    '  rankdir=LR;',
    '  compound=true;',
    '  node [shape=box, style=rounded];',
    ...statements(outline, DOT),
    '}',
  ];
}

export function mermaidGraph(outline: Listing): string[] {
  return ['flowchart LR', ...statements(outline, MERMAID)];
}
