// Puts the launcher's tracer in front of a program. See ../launcher/trace.h.

import fs from 'node:fs';
import { findProgram } from '@orch/files';
import type { ProcessSpec } from './launcher.js';
import type { NativeLauncher } from './native/launcher.js';

/** `spec.trace` must be set. Where there is no tracer, the log says why, and the program runs as it is. */
export async function underTracer(
  spec: ProcessSpec,
  native: NativeLauncher,
  base: NodeJS.ProcessEnv,
): Promise<ProcessSpec> {
  const { argv, cwd } = spec;
  const { log, project } = spec.trace!;
  // npm's check for updates would be a connection to the outside.
  const env = { npm_config_update_notifier: 'false', ...spec.env };
  // Starting it directly gives the better error.
  if (!findProgram(argv[0] ?? '', cwd, spec.env?.PATH ?? base.PATH ?? '/usr/bin:/bin')) return spec;
  const tracer = await native.program();
  if (tracer) return { ...spec, argv: [tracer, 'trace', log, project, ...argv], env };
  fs.appendFileSync(log, `refused\0\0it needs orch's launcher, but ${await native.whyAbsent()}\0\0\0\0`);
  return spec;
}
