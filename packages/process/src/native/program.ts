// Where the launcher's program is: in the package, or else in the user's cache, compiled on first use.

import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { digest, findProgram, statOf, userCacheFolder, writeAtomically } from '@orch/files';

const FOLDER = path.join(import.meta.dirname, 'launcher');
const PLATFORM = `${process.platform}-${process.arch}`;

const cachedProgram = (version: string): string =>
  path.join(userCacheFolder(), 'launcher', `${PLATFORM}-${version}`, 'orch-launcher');

/** Throws if it cannot, with the reason. */
function compiled(env: NodeJS.ProcessEnv): string {
  const files = fs.readdirSync(FOLDER).filter((name) => /\.[ch]$/.test(name));
  const version = digest(files.map((name) => fs.readFileSync(path.join(FOLDER, name), 'utf8')).join('\0'));
  const program = cachedProgram(version);
  if (statOf(program)) return program;
  const compiler = ['cc', 'gcc', 'clang'].map((name) => findProgram(name, '/', env.PATH ?? '')).find(Boolean);
  if (!compiler) throw new Error(`none was shipped that runs here, and there is no C compiler (cc) to build it`);
  const [partial, log] = [`${program}.${process.pid}`, `${program}.log`];
  // A build that failed is not tried again by every run.
  if (!statOf(log)) {
    fs.mkdirSync(path.dirname(program), { recursive: true });
    const sources = files.filter((name) => name.endsWith('.c'));
    const build = spawnSync(compiler, ['-std=c11', '-O2', '-o', partial, ...sources], { cwd: FOLDER, env });
    if (build.status === 0) {
      fs.renameSync(partial, program);
      return program;
    }
    if (build.status !== null) fs.writeFileSync(log, build.stderr);
  }
  throw new Error(`${compiler} could not build it. Read ${log}, and remove it to try again`);
}

/** Some packers and archives drop the executable bit, and the package may not be ours to change. */
function executableCopy(file: string): string {
  const contents = fs.readFileSync(file);
  const program = cachedProgram(digest(contents));
  if (!statOf(program)) {
    fs.mkdirSync(path.dirname(program), { recursive: true });
    writeAtomically(program, contents, 0o755);
  }
  return program;
}

/** The programs to try, in order. Throws when there are no more, with the reason. */
export function* launcherPrograms(env: NodeJS.ProcessEnv): Generator<string, never> {
  if (env.ORCH_LAUNCHER === 'none') throw new Error('ORCH_LAUNCHER is "none"');
  if (process.platform !== 'linux') throw new Error('it runs only on Linux');
  if (env.ORCH_LAUNCHER) {
    yield path.resolve(env.ORCH_LAUNCHER);
    throw new Error(`ORCH_LAUNCHER is ${env.ORCH_LAUNCHER}, which does not run`);
  }
  const shipped = path.join(FOLDER, PLATFORM, 'orch-launcher');
  const stats = statOf(shipped);
  if (stats) yield stats.mode & 0o111 ? shipped : executableCopy(shipped);
  yield compiled(env);
  throw new Error('it does not run here. It needs /proc and Unix sockets');
}
