// Measures whole processes side by side. Usage: node bench/run.js [NAME...] [--runs N] [--scale N]
//
// Each file in workloads/ exports a list of { name, title, files(scale), setup, commands, judge }. `commands` maps a
// label to a list of a program and its arguments, where "orch" and "node" mean this build and this Node. `judge` gets
// each label's median in seconds and gives the figure to print. A peer that is not installed is left out.
// A list may also have the `folder` to run in, a script to run untimed `before` it, and the program that it `needs`.

import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { isInstalled } from './parts.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { runs: { type: 'string' }, scale: { type: 'string', default: '1' } },
});
const ORCH = path.join(import.meta.dirname, '../dist/orch.js');
const TIME = '/usr/bin/time';

function execute(command, dir, wrapper = []) {
  const [program, ...args] = command;
  if (command.before) execute(Object.assign(['sh', '-c', command.before], { folder: command.folder }), dir);
  const argv = [
    ...wrapper,
    ...({ orch: [process.execPath, ORCH], node: [process.execPath] }[program] ?? [program]),
    ...args,
  ];
  // Extra certificates more than double the start of every Node process.
  const { NODE_EXTRA_CA_CERTS: _, ...env } = process.env;
  const log = fs.openSync(path.join(dir, '../output'), 'w');
  const start = performance.now();
  const { status } = spawnSync(argv[0], argv.slice(1), {
    cwd: path.join(dir, command.folder ?? ''),
    env: { ...env, XDG_CACHE_HOME: path.join(dir, '../cache') },
    stdio: ['ignore', log, log],
  });
  const seconds = (performance.now() - start) / 1000;
  fs.closeSync(log);
  if (status !== 0)
    throw new Error(`${argv.join(' ')} failed:\n${fs.readFileSync(path.join(dir, '../output'), 'utf8').slice(-2000)}`);
  return seconds;
}

/** Also the warm-up, which fills the compile cache. The second run is the one that counts. */
function peakMegabytes(command, dir) {
  execute(command, dir);
  if (!fs.existsSync(TIME)) return undefined;
  execute(command, dir, [TIME, '-f', '%M', '-o', path.join(dir, '../peak')]);
  return Math.round(Number(fs.readFileSync(path.join(dir, '../peak'), 'utf8')) / 1024);
}

async function measure({ name, title, files, setup, commands, judge, runs = 5 }) {
  const dir = path.join(fs.mkdtempSync(path.join(os.tmpdir(), 'orch-bench-')), 'work');
  let tearDown;
  try {
    for (const [file, text] of Object.entries(files(Number(values.scale)))) {
      fs.mkdirSync(path.dirname(path.join(dir, file)), { recursive: true });
      fs.writeFileSync(path.join(dir, file), text);
    }
    tearDown = await setup?.(dir);
    const present = Object.entries(commands).filter(
      ([, command]) => command[0] === 'orch' || isInstalled(command.needs ?? command[0]),
    );
    const rows = present.map(([label, command]) => ({ label, command, peak: peakMegabytes(command, dir), times: [] }));
    // In turns, so that a slow spell of the machine falls on all alike.
    for (let run = 0; run < Number(values.runs ?? runs); run++)
      for (const row of rows) row.times.push(execute(row.command, dir));
    const medians = Object.fromEntries(
      rows.map(({ label, times }) => [label, times.sort((a, b) => a - b)[times.length >> 1]]),
    );
    console.log(`${name}: ${title}`);
    for (const { label, peak } of rows)
      console.log(
        `  ${label.padEnd(24)} ${medians[label].toFixed(3).padStart(8)} s ${peak ? `${String(peak).padStart(6)} MB` : ''}`,
      );
    console.log(`  = ${judge(medians).replaceAll('NaN', '?')}`);
  } finally {
    await tearDown?.();
    fs.rmSync(path.dirname(dir), { recursive: true, force: true });
  }
}

console.log(`Node ${process.versions.node}, ${os.availableParallelism()} cores, ${os.cpus()[0].model}`);
for (const file of fs.readdirSync(path.join(import.meta.dirname, 'workloads')).sort()) {
  for (const workload of (await import(`./workloads/${file}`)).default) {
    if (positionals.length > 0 && !positionals.includes(workload.name)) continue;
    const missing = workload.needs?.find((program) => !isInstalled(program));
    if (missing) console.log(`${workload.name}: skipped, as ${missing} is not installed`);
    else await measure(workload);
  }
}
