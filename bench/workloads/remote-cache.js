import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';
import { layers, lines, pipelineFile, range, ratio } from '../parts.js';

const ORCH = path.join(import.meta.dirname, '../../dist/orch.js');
const DELAY_MS = 30;

/** Keeps objects as files. Below /late it waits before each answer, and below /never it gives none. */
const SERVER = `const fs = require('node:fs');
fs.mkdirSync('../objects');
const server = require('node:http').createServer(({ url }, response) => {
  if (!url.startsWith('/never')) setTimeout(answer, url.startsWith('/late') ? ${DELAY_MS} : 0, response.req, response);
});
function answer(request, response) {
  const file = '../objects/' + request.url.split('/').at(-1);
  if (request.method === 'PUT') return request.pipe(fs.createWriteStream(file)).on('close', () => response.end());
  if (!fs.existsSync(file)) return response.writeHead(404).end();
  response.writeHead(200, { 'content-length': fs.statSync(file).size });
  if (request.method === 'HEAD') response.end();
  else fs.createReadStream(file, { highWaterMark: 1 << 20 }).pipe(response);
}
server.listen(0, '127.0.0.1', () => {
  fs.writeFileSync('../url', 'http://127.0.0.1:' + server.address().port + '\\n');
  console.log('ready');
});
`;

/** Runs orch after `before`. The server's URL is known only once it has started. */
const orch = (before, args) => [
  'sh',
  '-c',
  `read url < ../url; ${before}; no_proxy=* exec "$0" "$1" run -q ${args}`,
  process.execPath,
  ORCH,
];

const withServer = (first) => async (dir) => {
  const server = spawn(process.execPath, ['-e', SERVER], { cwd: dir, stdio: ['ignore', 'pipe', 'inherit'] });
  await once(server.stdout, 'data');
  if (first) spawnSync(first[0], first.slice(1), { cwd: dir, stdio: 'inherit' });
  return () => server.kill();
};

/** Ten layers of packages. Each builds 20 files from 20 sources. */
function packages(scale, isTraced) {
  const steps = layers(Math.ceil(100 * scale), Math.ceil(10 * scale), {});
  const source = (name, file) =>
    lines(range(60).map((line) => `export const ${name}_${file}_${line} = ${line * file};`));
  const filesOf = (name) => (isTraced ? { cache: 'auto' } : { inputs: `src/${name}`, outputs: `dist/${name}` });
  const build = ([name, keys]) => [name, { ...keys, run: `mkdir -p dist; cp -r src/${name} dist/`, ...filesOf(name) }];
  return {
    'orch.yaml': pipelineFile(steps.map(build)),
    ...Object.fromEntries(steps.flatMap(([name]) => range(20).map((i) => [`src/${name}/${i}.js`, source(name, i)]))),
  };
}

/** Moving is quick, so removing the last run's files is not measured. */
const FRESH = 'old=$(mktemp -d ../old-XXXXXX); mv .orch dist $old 2>/dev/null';

const hits = (name, isTraced) => ({
  name,
  title: `a fresh clone of 100 ${isTraced ? 'traced ' : ''}packages, all hits, with ${DELAY_MS} ms added to each request`,
  files: (scale) => packages(scale, isTraced),
  setup: withServer(orch(':', '--cache-dir ../local --cache-url $url --cache-write')),
  commands: { remote: orch(FRESH, '--cache-url $url/late'), local: orch(FRESH, '--cache-dir ../local') },
  judge: ({ remote, local }) => `${ratio(remote, local)} × the local cache`,
});

export default [
  hits('remote-hits', false),
  hits('remote-hits-auto', true),
  {
    name: 'remote-large',
    title: 'one output of 2 GB that cannot be compressed, up and down',
    runs: 1,
    files: (scale) => ({
      'orch.yaml': pipelineFile([['make', { run: 'ln -f ../random large', outputs: 'large' }]]),
      'make-random': `head -c ${Math.ceil(2 * 1024 ** 3 * scale)} /dev/urandom > ../random`,
    }),
    setup: withServer(['sh', 'make-random']),
    commands: {
      up: orch('rm -rf .orch ../objects/*', '--cache-url $url --cache-write'),
      down: orch('rm -rf .orch large', '--cache-url $url'),
    },
    judge: () => 'see the memory',
  },
  {
    name: 'remote-silent',
    title: '100 packages built beside a server that never answers',
    runs: 3,
    files: packages,
    setup: withServer(orch(':', '')),
    commands: { 'silent server': orch(FRESH, '--cache-url $url/never --cache-write'), none: orch(FRESH, '') },
    judge: (times) => `${(times['silent server'] - times.none).toFixed(1)} s later`,
  },
];
