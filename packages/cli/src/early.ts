// Runs before the rest of orch is loaded.

import fs from 'node:fs';

const PEEK_BYTES = 1 << 14;

function looksThreaded([command = '', ...args]: readonly string[]): boolean {
  if (!['run', 'from-pipeline', 'from-class'].includes(command) || process.env.ORCH_QUEUE) return false;
  // A run takes an outer make's jobserver out of the variables, and the thread would still have it.
  if (`${process.env.MAKEFLAGS} ${process.env.CARGO_MAKEFLAGS}`.includes('--jobserver')) return false;
  if (args.some((arg) => /^--(queue|dry-run|help)/.test(arg))) return false;
  const script = /\.[cm]?[jt]sx?\b(?!on)/;
  const file = args.find((arg) => /\.ya?ml$/.test(arg));
  if (file === undefined && args.some((arg) => script.test(arg))) return true;
  try {
    // Not a pipe, whose text would be used up.
    if (!fs.statSync(file ?? 'orch.yaml').isFile()) return false;
    const [fd, head] = [fs.openSync(file ?? 'orch.yaml', 'r'), Buffer.allocUnsafe(PEEK_BYTES)];
    const text = head.toString('latin1', 0, fs.readSync(fd, head));
    fs.closeSync(fd);
    return /\b(exec|call): .*\.[cm]?[jt]sx?\b/.test(text);
  } catch {
    return false;
  }
}

/** Starts a worker thread now, if the command will probably need one. A wrong guess costs only time. */
export async function startThreadEarly(args: readonly string[]): Promise<void> {
  if (looksThreaded(args)) (await import('@orch/executors/pool')).startSparePool();
}
