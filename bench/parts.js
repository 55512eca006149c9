import { spawnSync } from 'node:child_process';
import { createRequire } from 'node:module';

export const range = (length) => Array.from({ length }, (_, i) => i);
export const ratio = (a, b) => (a / b).toFixed(2);
export const isInstalled = (program) => spawnSync('sh', ['-c', 'command -v "$0"', program]).status === 0;
export const lines = (items) => `${items.join('\n')}\n`;

/** The body of a function that computes for about 0.4 s. */
export const SPIN = 'let x = 0; for (let i = 0; i < 1.6e7; i++) x = (x + Math.imul(i, x | 1)) % 1000003; return x;';

/** A pipeline file from [name, keys] pairs, in the block style that people write. */
export function pipelineFile(steps) {
  const written = ([name, keys]) => [
    `  ${name}:`,
    ...Object.entries(keys).map(
      ([key, value]) => `    ${key}: ${Array.isArray(value) ? `[${value.join(', ')}]` : value}`,
    ),
  ];
  return lines(['steps:', ...steps.flatMap(written)]);
}

/** `count` steps in layers of `width`. Each depends on two steps of the layer before. */
export function layers(count, width, keys) {
  const dependencies = (i) =>
    i < width ? {} : { depends_on: [`s${i - width}`, `s${i - width - (i % width) + ((i + 1) % width)}`] };
  return range(count).map((i) => [`s${i}`, { ...keys, ...dependencies(i) }]);
}

/** A script that runs `task.cjs` so many times on two threads, with no graph, context or journal. */
export function barePiscina(count) {
  return `const Piscina = require(${JSON.stringify(createRequire(import.meta.url).resolve('piscina'))});
const pool = new Piscina({ filename: __dirname + '/task.cjs', minThreads: 2, maxThreads: 2 });
let left = ${count};
const lane = async () => { while (left-- > 0) await pool.run(); };
Promise.all([lane(), lane()]).then(() => process.exit(0));
`;
}
