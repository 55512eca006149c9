// Runs one program as a job on the scheduler, with Python's errors.

import os from 'node:os';
import path from 'node:path';
import { type Job, LOCAL, type Stream } from '@orch/core';
import { findProgram, statOf } from '@orch/files';
import type { Runtime } from '../run/runtime.js';
import { PyError, systemError } from '../values/errors.js';
import type { Value } from '../values/model.js';
import { str } from '../values/repr.js';

export interface Program {
  argv: readonly string[];
  cwd?: string;
  /** Keeps its output instead of printing it. */
  captures?: boolean;
  /** Absolute paths to append to. Standard error may also follow standard output. */
  redirects?: { stdout?: string; stderr?: string | typeof TO_STDOUT };
  /** It starts at once, however many cores are busy. */
  concurrent?: boolean;
}

export interface Finished extends Record<Stream, Buffer> {
  /** Negative for a signal, as in Python. */
  returncode: number;
}

export const TO_STDOUT = Symbol('standard output');
const SIGNAL_WAIT_MS = 500;

export async function runProgram(runtime: Runtime, program: Program): Promise<Finished> {
  const { argv, captures, concurrent } = program;
  const cwd = path.resolve(runtime.cwd, program.cwd ?? '');
  checkStart(runtime, program, cwd);
  const captured: Record<Stream, Buffer[]> = { stdout: [], stderr: [] };
  const { interactive } = runtime.options;
  const job: Job = {
    kind: 'job',
    args: [...argv],
    work: { kind: 'command', argv: redirected(program), cwd, env: { ...runtime.env }, interactive },
    resources: concurrent ? { cpu: 0 } : undefined,
    // Its folder, its environment and the files that it redirects to are this machine's.
    runsOn: LOCAL,
    filter: captures ? (stream, lines) => void captured[stream].push(lines) : undefined,
  };
  const step = { name: path.basename(argv[0]!), prepare: () => job };
  const [outcome] = (await runtime.handle.run([step], { onFailure: 'continue' })).outcomes;
  const { exitCode, error } = outcome!;
  // Ctrl-C reaches the command too, and its end may be heard of first.
  if (interactive && exitCode === 128 + os.constants.signals.SIGINT) await runtime.handle.sleep(SIGNAL_WAIT_MS);
  runtime.checkCancelled();
  if (exitCode === null) throw new PyError('OSError', error?.message ?? 'the command did not start');
  return {
    returncode: error?.message.startsWith('was ended by') ? 128 - exitCode : exitCode,
    stdout: Buffer.concat(captured.stdout),
    stderr: Buffer.concat(captured.stderr),
  };
}

/** For the programs that a built-in step relies on. */
export async function runOrThrow(runtime: Runtime, program: Program): Promise<void> {
  const { returncode } = await runProgram(runtime, program);
  if (returncode !== 0) throw calledProcessError([...program.argv], returncode);
}

export function describeFailure(cmd: Value, returncode: number): string {
  if (returncode > 0) return `Command '${str(cmd)}' returned non-zero exit status ${returncode}.`;
  const [signal] = Object.entries(os.constants.signals).find(([, number]) => number === -returncode) ?? [];
  return `Command '${str(cmd)}' died with <Signals.${signal}: ${-returncode}>.`;
}

export function calledProcessError(cmd: Value, code: number, stdout: Value = null, stderr: Value = null): PyError {
  const returncode = BigInt(code);
  const details = { args: [returncode, cmd], attributes: { returncode, cmd, stdout, output: stdout, stderr } };
  return new PyError('subprocess.CalledProcessError', describeFailure(cmd, code), details);
}

/** Python tells a program that is missing from one that exits with 127. */
function checkStart(runtime: Runtime, { argv: [name], cwd: shown }: Program, cwd: string): void {
  if (name === undefined) throw new PyError('IndexError', 'the command is empty');
  if (!statOf(cwd)?.isDirectory()) throw systemError(statOf(cwd) ? 'ENOTDIR' : 'ENOENT', shown ?? cwd);
  if (findProgram(name, cwd, runtime.variable('PATH') ?? '/bin:/usr/bin')) return;
  throw systemError(name.includes('/') && statOf(path.resolve(cwd, name)) ? 'EACCES' : 'ENOENT', name);
}

/** The program writes to the files itself, so that what it leaves in the background can go on writing. */
function redirected({ argv, redirects: { stdout, stderr } = {} }: Program): readonly string[] {
  if (!stdout && !stderr) return argv;
  const redirections = [stdout && '>>"$1"', stderr && (stderr === TO_STDOUT ? '2>&1' : '2>>"$2"')].filter(Boolean);
  const script = `exec ${redirections.join(' ')}; shift 2; exec "$@"`;
  return ['/bin/sh', '-c', script, 'sh', stdout ?? '', typeof stderr === 'string' ? stderr : '', ...argv];
}
