// What a coordinator and a worker compare, each from its own checkout and machine.

import path from 'node:path';
import type { Files, Work } from '@orch/core';
import type { LocalExecutor, LocalOptions } from '@orch/executors';
import { digest, type Hasher } from '@orch/files';
import type { Reads } from '@orch/scheduler';
import type { RunValues } from '@orch/store';
import type { OutputTransfer } from '@orch/store/output-transfer';

/** What one run uses on one machine. */
export interface RunHost {
  readonly values: RunValues;
  env: NodeJS.ProcessEnv;
  hasher: Hasher;
  loader: LocalOptions['loader'];
  executor: LocalExecutor;
}

/** A line for each file of a step's code and inputs, with its digest. Code is looked at anew if older than `since`. */
export async function fingerprintOf(
  { loader }: RunHost,
  transfer: OutputTransfer,
  work: Work,
  files: Files | undefined,
  since: number,
): Promise<string[]> {
  const code = work.kind === 'module' ? (await loader.under(work.env).code(work.file, since)).files : {};
  const inputs = files ? await transfer.inputs(files) : {};
  // Where the files are is left out, since a link or an absolute pattern makes that differ between machines.
  const lines = (kind: string, digests: Record<string, string>): string[] =>
    Object.entries(digests).map(([file, hash]) => `${kind} ${path.basename(file)}\0${hash}`);
  return [...lines('the file', code), ...lines('the input', inputs)].sort();
}

export function digestOfFingerprint(lines: readonly string[]): string {
  return digest(lines.join('\n'));
}

/** The files in which two fingerprints differ. */
export function differingFiles(a: readonly string[], b: readonly string[]): string[] {
  const [inA, inB] = [new Set(a), new Set(b)];
  const differing = [...a.filter((line) => !inB.has(line)), ...b.filter((line) => !inA.has(line))];
  return [...new Set(differing.map((line) => line.split('\0')[0]!))];
}

/** A digest of what the cache's key takes from the machine. Secret variables are left out. */
export async function machineDigest(
  { env, executor }: RunHost,
  transfer: OutputTransfer,
  work: Work,
  reads: Reads | undefined,
  secrets: readonly string[],
): Promise<string> {
  const isInherited = (name: string): boolean => !secrets.includes(name) && !Object.hasOwn(work.env ?? {}, name);
  const variables = reads?.env?.filter(isInherited).map((name) => env[name]);
  const runtime = work.kind === 'module' ? await executor.runtimeOf(work) : undefined;
  return digest(JSON.stringify([process.platform, process.arch, runtime, variables, transfer.lockDigests(work)]));
}
