import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { needs } from '../../cli/test/rig.js';
import { dotGraph, mermaidGraph } from '../src/graph-languages.js';
import { textGraph } from '../src/graph-text.js';
import { outline } from '../src/outline.js';
import { styleFor } from '../src/style.js';

const outlineOf = (steps: [string, string[]][]) =>
  outline({ steps: steps.map(([name, dependsOn]) => ({ name, dependsOn })) });
const AWKWARD = [
  'end',
  'a"b',
  'back\\',
  '\\N',
  '<b>x</b>',
  'a --> b',
  'a -> b',
  '&amp;',
  '%%{init}%%',
  '`md`',
  '#35;',
  '語',
];
const chainOf = (names: string[]) => outlineOf(names.map((name, at) => [name, names.slice(Math.max(0, at - 1), at)]));

/** Reads a drawn graph as an eye would: from each joint in a step's row, up its rail to the step that it starts at. */
function dependenciesDrawn(rows: string[]): string[][] {
  const sourceOf = (column: number, below: number): string | [] => {
    const top = rows.slice(0, below).findLast((row) => !'│├┤┼'.includes(row[column]));
    return top?.[column] === '●' ? /s\d+/.exec(top)[0] : [];
  };
  return rows.map((row, at) =>
    [...row].flatMap((glyph, column) => ('●○├┤┼╰╯┴'.includes(glyph) ? sourceOf(column, at) : [])).sort(),
  );
}

test('the rails of the text graph show exactly the dependencies', async () => {
  const graphs = fc.array(fc.uniqueArray(fc.nat(11), { maxLength: 3 }), { minLength: 1, maxLength: 12 });
  const property = fc.asyncProperty(graphs, async (lists) => {
    const sections = await outlineOf(
      lists.map((list, at) => [`s${at}`, list.filter((i) => i < at).map((i) => `s${i}`)]),
    );
    const rows = textGraph(sections, styleFor(false));
    expect(dependenciesDrawn(rows)).toEqual(sections[0].steps.map(({ dependsOn }) => dependsOn.toSorted()));
  });
  await fc.assert(property, { seed: 6, numRuns: 300 });
});

test('a graph too wide for rails still names every dependency', async () => {
  const roots = Array.from({ length: 40 }, (_, at): [string, string[]] => [`s${at}`, []]);
  const rows = textGraph(await outlineOf([...roots, ['all', roots.map(([name]) => name)]]), styleFor(false));
  expect([rows[0], rows.at(-1)]).toEqual(['s0', `all  after ${roots.map(([name]) => name).join(', ')}`]);
});

test('Graphviz draws every name as it is written', async (context) => {
  needs(context, 'dot');
  const input = dotGraph(await chainOf(AWKWARD)).join('\n');
  const { objects, edges } = JSON.parse(String(execFileSync('dot', ['-Tjson'], { input })));
  expect(objects.map((node) => node._ldraw_.find(({ op }) => op === 'T').text)).toEqual(AWKWARD);
  expect(edges).toHaveLength(AWKWARD.length - 1);
});

test('Mermaid gets names only as labels, with its own syntax in them escaped', async () => {
  const labels = mermaidGraph(await chainOf(AWKWARD)).flatMap((line) => /^ {2}s\d+\["(.*)"\]$/.exec(line)?.[1] ?? []);
  expect(labels.filter((label) => /["<>&`%\\]/.test(label))).toEqual([]);
  expect(labels.map((label) => label.replace(/#(\d+);/g, (_, code) => String.fromCodePoint(code)))).toEqual(AWKWARD);
});

test('Graphviz reads a very long description whole', async (context) => {
  needs(context, 'dot');
  const description = '語 "'.repeat(8000);
  const input = dotGraph(await outline({ steps: [{ name: 'a', description }] })).join('\n');
  expect(JSON.parse(execFileSync('dot', ['-Tjson'], { input }).toString()).objects[0].tooltip).toBe(description);
});
