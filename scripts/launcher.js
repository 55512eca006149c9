// Compiles the launcher from every C file in its folder. `node scripts/launcher.js PROGRAM FLAG...` makes a build of
// one's own, and the bundle calls `shipLauncher`.

import { execFileSync, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';

const root = path.dirname(import.meta.dirname);
const source = path.join(root, 'packages/process/launcher');
const files = fs.readdirSync(source).sort();
const compiler = process.env.CC ?? 'cc';
const FLAGS = ['-std=c11', '-O2', '-Wall', '-Wextra', '-Wshadow'];
/** With every symbol bound at the start, a child need not look any up between vfork and exec. */
const RELEASE_FLAGS = ['-s', '-Wl,-z,now'];

function compile(program, flags) {
  fs.mkdirSync(path.dirname(program), { recursive: true });
  const sources = files.filter((name) => name.endsWith('.c'));
  execFileSync(compiler, [...FLAGS, ...flags, '-o', program, ...sources], { cwd: source, stdio: 'inherit' });
}

/** Puts the source into `folder`, and the program for this platform where it can be built. */
export function shipLauncher(folder) {
  fs.cpSync(source, folder, { recursive: true });
  if (process.platform !== 'linux') return;
  const { stdout: version, error } = spawnSync(compiler, ['--version']);
  if (error) return console.warn(`warning: ${compiler} was not found, so the launcher is shipped as source only`);
  const hash = createHash('sha256')
    .update(version)
    .update(fs.readFileSync(import.meta.filename));
  for (const name of files) hash.update(fs.readFileSync(path.join(source, name)));
  const built = path.join(root, 'node_modules/.cache/launcher', hash.digest('hex'));
  if (!fs.existsSync(built)) compile(built, RELEASE_FLAGS);
  fs.cpSync(built, path.join(folder, `linux-${process.arch}`, 'orch-launcher'));
}

if (process.argv[1] === import.meta.filename) compile(path.resolve(process.argv[2]), process.argv.slice(3));
