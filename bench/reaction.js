// How soon orch reacts: to a service being ready, and under --watch to a saved file. Usage: node bench/reaction.js
// Each figure runs from the event itself to the first instruction of the command that it lets start.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { range } from './parts.js';

const ORCH = path.join(import.meta.dirname, '../dist/orch.js');
const RUNS = 11;
const STAMP = 'date +%s%3N';
const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'orch-bench-'));
const { NODE_EXTRA_CA_CERTS: _, ...env } = process.env;
const orch = (...args) =>
  spawn(process.execPath, [ORCH, ...args], { cwd: dir, env, stdio: ['ignore', 'ignore', 'pipe'] });
const timeIn = (file) => Number(fs.readFileSync(path.join(dir, file), 'utf8').split('\n')[0]);

function write(file, text) {
  fs.mkdirSync(path.dirname(path.join(dir, file)), { recursive: true });
  fs.writeFileSync(path.join(dir, file), text);
}

async function report(title, measure) {
  const times = [];
  for (const run of range(RUNS)) times.push(await measure(run));
  times.sort((a, b) => a - b);
  console.log(`${title.padEnd(44)} median ${times[RUNS >> 1]} ms, at most ${times.at(-1)} ms`);
}

async function services() {
  const probe = net.createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  probe.close();
  write(
    'server.js',
    `setTimeout(() => {
  require('fs').writeFileSync('ready', String(Date.now()));
  require('net').createServer().listen(${port}, '127.0.0.1', () => console.log('up'));
}, 100 + Math.random() * 100);`,
  );
  for (const ready of [`port: ${port}`, 'output: up']) {
    write(
      'orch.yaml',
      `steps:
  server: { run: [node, server.js], service: { ready: { ${ready} } } }
  client: { run: '${STAMP} > started', depends_on: server }`,
    );
    await report(`from ready by ${ready.split(':')[0]} to the dependent`, async () => {
      await once(orch('run', '-q'), 'exit');
      return timeIn('started') - timeIn('ready');
    });
  }
}

async function watching() {
  write('package.json', '{ "workspaces": ["packages/*"] }');
  write('orch.yaml', 'steps:\n  build: { script: build, depends_on: ^build, inputs: src/**, outputs: dist/** }\n');
  for (const n of range(100)) {
    const scripts = { build: `${STAMP} >> ../../started; mkdir -p dist; cat src/* > dist/index.js` };
    const dependencies = n < 10 ? {} : { [`p${n - 10}`]: '*' };
    write(`packages/p${n}/package.json`, JSON.stringify({ name: `p${n}`, scripts, dependencies }));
    for (const file of range(20)) write(`packages/p${n}/src/${file}.js`, `// ${n} ${file}\n`);
  }
  const child = orch('run', '--watch');
  const rested = () =>
    new Promise((resolve) => {
      child.stderr.removeAllListeners('data').on('data', (data) => data.includes('Watching for') && resolve());
    });
  await rested();
  await report('from a save to the first step, 100 packages', async (run) => {
    await delay(500 + Math.random() * 300);
    write('started', '');
    const savedAt = Date.now();
    write(`packages/p${run * 9}/src/0.js`, `// ${savedAt}\n`);
    await rested();
    return timeIn('started') - savedAt;
  });
  child.kill();
  await once(child, 'exit');
}

try {
  await services();
  await watching();
} finally {
  fs.rmSync(dir, { recursive: true, force: true });
}
