// A pipeline's graph for other programs to draw: in Graphviz's DOT, and in Mermaid.

import { labelOf, type Outline, type OutlinedStep, type Section } from './outline.js';
import { inert } from './style.js';

interface Language {
  idOf(step: OutlinedStep, section: Section, number: number): string;
  node(id: string, step: OutlinedStep): string;
  edge(from: string, to: string): string;
  /** The lines before and after a handler's steps. */
  group(name: string): [string, string];
}

function statements(outline: Outline, language: Language): string[] {
  let count = 0;
  const lines = outline.flatMap((section) => {
    const ids = new Map(section.steps.map((step) => [step.name, language.idOf(step, section, count++)]));
    const nodes = section.steps.map((step) => language.node(ids.get(step.name)!, step));
    const edges = section.steps.flatMap(({ name, dependsOn }) =>
      dependsOn.filter((other) => ids.has(other)).map((other) => language.edge(ids.get(other)!, ids.get(name)!)),
    );
    if (section.name === 'steps') return [...nodes, ...edges];
    const [open, close] = language.group(section.name);
    return [open, ...[...nodes, ...edges].map((line) => `  ${line}`), close];
  });
  return lines.map((line) => `  ${line}`);
}

/**
 * Graphviz reads entities in labels, and a name is its node's label unless another is given. It keeps names
 * that start with % for itself.
 */
function dotString(text: string): string {
  const entities = text.replace(/[&>%\p{Cc}]/gu, (character) => `&#${character.codePointAt(0)};`);
  return `"${entities.replace(/["\\]/g, '\\$&')}"`;
}

const DOT: Language = {
  idOf: ({ name }, section) => dotString(section.name === 'steps' ? name : `${section.name}: ${name}`),
  node(id, step) {
    const label = dotString(inert(labelOf(step)));
    const attributes = label === id ? [] : [`label=${label}`];
    if (step.instances !== undefined) attributes.push('peripheries=2');
    if (step.description) attributes.push(`tooltip=${dotString(inert(step.description))}`);
    return attributes.length > 0 ? `${id} [${attributes.join(', ')}];` : `${id};`;
  },
  edge: (from, to) => `${from} -> ${to};`,
  group: (name) => [`subgraph cluster_${name} { label="${name}"; style=dashed;`, '}'],
};

/** Names go only into labels, since a word such as `end` cannot be an id. */
const MERMAID: Language = {
  idOf: (_step, _section, number) => `s${number}`,
  node(id, step) {
    const label = inert(labelOf(step)).replace(/["#&<>`%$*\\:;]/g, (character) => `#${character.codePointAt(0)};`);
    return step.instances === undefined ? `${id}["${label}"]` : `${id}[["${label}"]]`;
  },
  edge: (from, to) => `${from} --> ${to}`,
  group: (name) => [`subgraph ${name}`, 'end'],
};

export function dotGraph(outline: Outline): string[] {
  return [
    'digraph pipeline {',
    '  rankdir=LR;',
    '  node [shape=box, style=rounded];',
    ...statements(outline, DOT),
    '}',
  ];
}

export function mermaidGraph(outline: Outline): string[] {
  return ['flowchart LR', ...statements(outline, MERMAID)];
}
