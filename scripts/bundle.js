// Builds dist/. Start-up time decides the shape: CommonJS, which Node loads faster than ES modules, split so that a
// command loads only what it uses.

import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { build } from 'esbuild';
import { build as buildSplit } from 'rolldown';
import { shipLauncher } from './launcher.js';

const require = createRequire(import.meta.url);
const root = path.dirname(import.meta.dirname);
const dist = path.join(root, 'dist');
const manifest = require('../package.json');
const packages = fs.readdirSync(path.join(root, 'packages')).map((name) => path.join(root, 'packages', name));

function sourceDigest() {
  const hash = createHash('sha256').update(fs.readFileSync(path.join(root, 'package-lock.json')));
  hash.update(fs.readFileSync(import.meta.filename));
  hash.update(manifest.version);
  for (const folder of packages.map((each) => path.join(each, 'src'))) {
    for (const name of fs.readdirSync(folder, { recursive: true }).sort()) {
      if (name.endsWith('.ts')) hash.update(fs.readFileSync(path.join(folder, name)));
    }
  }
  return hash.digest('hex').slice(0, 16);
}

const common = {
  absWorkingDir: root,
  outdir: dist,
  bundle: true,
  write: false,
  metafile: true,
  platform: 'node',
  target: 'node20',
  mainFields: ['module', 'main'],
  external: [...Object.keys(manifest.dependencies), '@napi-rs/nice'],
  legalComments: 'none',
  minifySyntax: true,
  logLevel: 'warning',
  define: {
    ORCH_VERSION: JSON.stringify(manifest.version),
    ORCH_BUILD: JSON.stringify(sourceDigest()),
    'import.meta.dirname': '__dirname',
  },
};

/** Each file costs half a millisecond to load, so these share one with all that they import, less the earlier ones. */
const GROUPS = {
  pool: ['executors/src/pool.ts'],
  run: ['cli/src/commands/run.ts', 'format-orch/src/index.ts', 'executors/src/threads.ts'],
};

function groups() {
  return Object.entries(GROUPS).map(([name, files]) => ({
    name,
    test: (id) => files.some((file) => id.endsWith(file)),
  }));
}

/** By rolldown, as esbuild splits only ES modules. */
async function coordinator() {
  const { output } = await buildSplit({
    cwd: root,
    input: {
      main: 'packages/cli/src/main.ts',
      early: 'packages/cli/src/early.ts',
      index: 'packages/api/src/index.ts',
    },
    platform: 'node',
    external: common.external,
    // yaml's build for Node reads LOG_TOKENS and LOG_STREAM for each token, and prints it if they are set.
    resolve: { mainFields: common.mainFields, alias: { yaml: path.join(root, 'node_modules/yaml/browser/index.js') } },
    transform: { target: common.target, define: common.define },
    preserveEntrySignatures: 'allow-extension',
    output: {
      dir: dist,
      format: 'cjs',
      strict: true,
      dynamicImportInCjs: false,
      comments: false,
      codeSplitting: { groups: groups() },
    },
  });
  return output.flatMap(({ moduleIds = [] }) => moduleIds.map((id) => path.relative(root, id)));
}

/** Each is one file, which a thread or a process loads on its own. */
async function standalone(entryPoints, banner) {
  const result = await build({ ...common, entryPoints, format: 'cjs', banner });
  for (const { path: file, text } of result.outputFiles) fs.writeFileSync(file, text);
  return Object.keys(result.metafile.inputs);
}

/** The script and the styles that `orch report` puts into its page. */
async function page() {
  const { metafile } = await build({
    absWorkingDir: root,
    entryPoints: ['packages/report/page/main.ts', 'packages/report/page/style.css'],
    outdir: path.join(dist, 'page'),
    bundle: true,
    minify: true,
    metafile: true,
    legalComments: 'eof',
    target: 'es2023',
    logLevel: 'warning',
  });
  return Object.keys(metafile.inputs);
}

/** Bundled libraries keep their licences. */
function notices(inputs) {
  const folders = new Set(inputs.flatMap((input) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(input) ?? []));
  const manifestOf = (folder) => JSON.parse(fs.readFileSync(path.join(root, folder, 'package.json'), 'utf8'));
  // Some libraries, such as tar and dagre, come with their own dependencies inlined.
  for (const folder of folders) {
    for (const name of Object.keys(manifestOf(folder).dependencies ?? {})) {
      const places = createRequire(path.join(root, folder, 'package.json')).resolve.paths(`${name}/`);
      const found = places.map((place) => path.join(place, name)).find((each) => fs.existsSync(each));
      if (found && !name.startsWith('@types/')) folders.add(path.relative(root, found));
    }
  }
  const notice = (folder) => {
    const { name, version, license } = manifestOf(folder);
    const file = fs.readdirSync(path.join(root, folder)).find((entry) => /^licen[cs]e/i.test(entry));
    return `${name} ${version} (${license})\n\n${file ? fs.readFileSync(path.join(root, folder, file), 'utf8') : ''}`;
  };
  return [...folders].sort().map(notice).join('\n\n');
}

async function schema() {
  const { outputFiles } = await build({
    ...common,
    entryPoints: ['packages/format-orch/src/json-schema.ts'],
    format: 'cjs',
  });
  const module = {};
  new Function('module', 'require', outputFiles[0].text)(module, require);
  return `${JSON.stringify(module.exports.jsonSchema(), null, 2)}\n`;
}

fs.mkdirSync(dist, { recursive: true });
for (const name of fs.readdirSync(dist)) {
  if (!name.includes('.d.')) fs.rmSync(path.join(dist, name), { recursive: true });
}
const inputs = await Promise.all([
  coordinator(),
  page(),
  standalone(
    { orch: 'packages/cli/src/bin.ts' },
    { js: fs.readFileSync(path.join(root, 'packages/cli/src/prelude.sh'), 'utf8') },
  ),
  standalone({
    thread: 'packages/executors/src/guest/thread.ts',
    isolated: 'packages/executors/src/guest/isolated.ts',
    nested: 'packages/executors/src/guest/nested.ts',
    logger: 'packages/executors/src/guest/logger.ts',
    // piscina starts its threads from a worker.js beside its own code.
    worker: path.join(path.dirname(require.resolve('piscina')), 'worker.js'),
  }),
]);
for (const folder of packages.map((each) => path.join(each, 'python')).filter((each) => fs.existsSync(each))) {
  fs.cpSync(folder, path.join(dist, 'python'), { recursive: true, filter: (file) => !file.includes('__pycache__') });
}
shipLauncher(path.join(dist, 'launcher'));
fs.chmodSync(path.join(dist, 'orch.js'), 0o755);
const library = "import orch from './index.js';\nexport const { pipeline, runPipeline, loadRun } = orch;\n";
fs.writeFileSync(path.join(dist, 'index.mjs'), library);
fs.writeFileSync(path.join(dist, 'package.json'), '{ "type": "commonjs" }\n');
fs.writeFileSync(path.join(dist, 'schema.json'), await schema());
fs.writeFileSync(path.join(dist, 'THIRD-PARTY-NOTICES'), notices(inputs.flat()));
