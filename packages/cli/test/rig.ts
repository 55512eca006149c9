// Runs the built program in a temporary folder, as a user would. KEEP_TEST_FOLDERS=1 leaves the folders to look at.

import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { afterAll, type TestContext } from 'vitest';

export const ROOT = path.resolve(import.meta.dirname, '../../..');
export const ORCH = path.join(ROOT, 'dist/orch.js');

export interface Ended {
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface Started {
  child: ChildProcess;
  ended: Promise<Ended>;
  /** What it has printed so far. */
  output: { stdout: string; stderr: string };
}

const scratch = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'orch-test-')));
const running = new Set<ChildProcess>();
fs.mkdirSync(path.join(scratch, 'bin'));
fs.writeFileSync(path.join(scratch, 'bin/orch'), `#!/bin/sh\nexec "${process.execPath}" "${ORCH}" "$@"\n`, {
  mode: 0o755,
});

afterAll(() => {
  for (const child of running) child.kill('SIGKILL');
  if (!process.env.KEEP_TEST_FOLDERS) fs.rmSync(scratch, { recursive: true, force: true, maxRetries: 3 });
});

export class Project {
  readonly dir: string;
  readonly env: Record<string, string | undefined>;
  /** Each of its processes gets a session of its own. */
  isDetached = false;

  constructor(files: Record<string, string | Buffer> = {}) {
    const own = fs.mkdtempSync(path.join(scratch, 'project-'));
    this.dir = path.join(own, 'work');
    for (const name of ['work', 'home', 'tmp']) fs.mkdirSync(path.join(own, name));
    this.env = {
      PATH: `${scratch}/bin:${process.env.PATH}`,
      HOME: path.join(own, 'home'),
      TMPDIR: path.join(own, 'tmp'),
      ORCH_LOCK_DIR: path.join(own, 'locks'),
      PYENV_ROOT: process.env.PYENV_ROOT,
      LANG: 'C.UTF-8',
      TZ: 'UTC',
      NO_COLOR: '1',
      POWERSHELL_TELEMETRY_OPTOUT: '1',
      POWERSHELL_UPDATECHECK: 'Off',
    };
    this.write(files);
  }

  static of(fixture: string): Project {
    const project = new Project();
    fs.cpSync(path.join(ROOT, 'fixtures', fixture), project.dir, { recursive: true, verbatimSymlinks: true });
    return project;
  }

  path(name: string): string {
    return path.resolve(this.dir, name);
  }

  /** A file that starts with `#!` is executable. */
  write(files: Record<string, string | Buffer>): void {
    for (const [name, body] of Object.entries(files)) {
      fs.mkdirSync(path.dirname(this.path(name)), { recursive: true });
      fs.writeFileSync(this.path(name), body, { mode: String(body).startsWith('#!') ? 0o755 : 0o644 });
    }
  }

  read(name: string): string {
    return fs.readFileSync(this.path(name), 'utf8');
  }

  json(name: string) {
    return JSON.parse(this.read(name));
  }

  has(name: string): boolean {
    return fs.existsSync(this.path(name));
  }

  spawn(program: string, args: string[], env: Record<string, string> = {}): Started {
    const child = spawn(program, args, {
      cwd: this.dir,
      env: { ...this.env, ...env },
      stdio: ['ignore', 'pipe', 'pipe'],
      detached: this.isDetached,
    });
    const output = { stdout: '', stderr: '' };
    for (const stream of ['stdout', 'stderr'] as const) {
      child[stream].setEncoding('utf8').on('data', (text) => {
        output[stream] += text;
      });
    }
    running.add(child);
    const ended = new Promise<Ended>((resolve, reject) => {
      child.on('error', reject).on('close', (code) => {
        running.delete(child);
        resolve({ code, ...output });
      });
    });
    return { child, ended, output };
  }

  start(args: string[], env?: Record<string, string>): Started {
    return this.spawn(process.execPath, [ORCH, ...args], env);
  }

  orch(...args: string[]): Promise<Ended> {
    return this.start(args).ended;
  }

  /** A line of bash, with `orch` on the PATH. */
  shell(command: string): Promise<Ended> {
    return this.spawn('bash', ['-o', 'pipefail', '-c', command]).ended;
  }
}

/** Only a hang takes this long. It is below the test's own limit, which would not say what was awaited. */
const WAIT_LIMIT_MS = 60_000;

/** Waits for something that another process brings about. */
export async function until(holds: () => unknown, what = String(holds)): Promise<void> {
  const timedOut = new Error(`gave up waiting for ${what}`);
  const deadline = Date.now() + WAIT_LIMIT_MS;
  while (!(await holds())) {
    if (Date.now() > deadline) throw timedOut;
    await delay(20);
  }
}

/** Skips a test where a program is missing, except in CI, where it fails. */
export function needs(context: Pick<TestContext, 'skip'>, ...programs: string[]): void {
  const missing = programs.find((program) => spawnSync('sh', ['-c', 'command -v "$0"', program]).status !== 0);
  if (missing && process.env.CI === 'true') throw new Error(`${missing} is not installed`);
  if (missing) context.skip(`${missing} is not installed`);
}
