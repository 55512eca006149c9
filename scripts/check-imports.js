// Checks that each package imports only what docs/architecture.md allows and declares what it imports, and that no
// files import each other in a circle at run time.

import fs from 'node:fs';
import path from 'node:path';
import { DirectedGraph } from 'graphology';
import { willCreateCycle } from 'graphology-dag';
import { bfsFromNode } from 'graphology-traversal';

const FORMAT = ['core', 'files', 'source'];
/** `name:types` allows `import type` alone. */
const ALLOWED = {
  core: [],
  files: [],
  scheduler: ['core'],
  loader: ['core', 'files'],
  process: ['core', 'files'],
  executors: ['core', 'files', 'loader', 'process', 'scheduler:types'],
  store: ['core', 'files', 'scheduler:types'],
  source: ['core', 'files'],
  'format-orch': FORMAT,
  'format-pypyr': FORMAT,
  'format-piperig': FORMAT,
  'format-piperun': FORMAT,
  'remote-cache': ['core', 'files', 'store'],
  report: ['core', 'files'],
  cluster: ['core', 'files', 'executors', 'store', 'scheduler'],
};
ALLOWED.api = Object.keys(ALLOWED);
ALLOWED.cli = Object.keys(ALLOWED);
const WITHOUT_IO = ['core', 'scheduler'];
const WITHOUT_FORMATS = ['core', 'scheduler', 'process', 'executors', 'store'];
const IMPORT = /^(?:import|export)( type)?\b[^;'"=]*?\bfrom '([^']+)';|\bimport\('([^']+)'\)/gm;

function problemWith(name, dependencies, file, specifier, typesOnly) {
  if (specifier.startsWith('.')) {
    return path.join(path.dirname(file), specifier).startsWith(`packages/${name}/`)
      ? undefined
      : 'reaches into another package';
  }
  if (specifier.startsWith('node:'))
    return WITHOUT_IO.includes(name) ? 'is a Node module, and this package does no I/O' : undefined;
  const [library] = /^(@[^/]+\/)?[^/]+/.exec(specifier);
  if (!(library in dependencies)) return 'is not among the dependencies in its package.json';
  const other = /^@orch\/(.+)/.exec(library)?.[1];
  const allowed = !other || ALLOWED[name].includes(other) || (typesOnly && ALLOWED[name].includes(`${other}:types`));
  return allowed ? undefined : `is not allowed in ${name}`;
}

/** What is loaded with a file. A lazy import waits until all have loaded, so it closes no circle. */
const loads = new DirectedGraph();

function circleThrough(file, specifier) {
  const target = path.join(path.dirname(file), specifier).replace(/\.js$/, '.ts');
  for (const node of [file, target]) loads.mergeNode(node);
  if (!willCreateCycle(loads, file, target)) return void loads.mergeEdge(file, target);
  const [before, after] = [new Set(), []];
  bfsFromNode(loads, file, (node) => void before.add(node), { mode: 'inbound' });
  bfsFromNode(loads, target, (node) => void (before.has(node) && after.push(path.basename(node))));
  return `closes a circle of imports, through ${after.join(', ')}`;
}

process.chdir(path.dirname(import.meta.dirname));
const problems = [];
for (const name of fs.readdirSync('packages')) {
  if (!ALLOWED[name]) throw new Error(`packages/${name} has no entry in scripts/check-imports.js`);
  const { dependencies = {}, exports = {} } = JSON.parse(fs.readFileSync(`packages/${name}/package.json`, 'utf8'));
  if (Object.keys(exports).some((entry) => entry.includes('*')))
    problems.push(`packages/${name} must list its exports`);
  for (const entry of fs
    .readdirSync(`packages/${name}/src`, { recursive: true })
    .filter((each) => each.endsWith('.ts'))) {
    const file = `packages/${name}/src/${entry}`;
    const text = fs.readFileSync(file, 'utf8');
    for (const [, type, imported, loaded] of text.matchAll(IMPORT)) {
      const problem =
        problemWith(name, dependencies, file, imported ?? loaded, type !== undefined) ??
        (imported?.startsWith('.') && !type ? circleThrough(file, imported) : undefined);
      if (problem) problems.push(`${file}: ${imported ?? loaded} ${problem}`);
    }
    const format = WITHOUT_FORMATS.includes(name) && /pipely|pypyr|piperig|piperun/i.exec(text);
    if (format) problems.push(`${file}: names the format ${format[0]}`);
  }
}
for (const problem of problems) console.error(problem);
process.exitCode = problems.length > 0 ? 1 : 0;
