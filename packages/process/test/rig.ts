import path from 'node:path';

/** The built launcher, or the one that ORCH_LAUNCHER names, such as a build with sanitizers. */
export const LAUNCHER =
  process.env.ORCH_LAUNCHER ??
  path.resolve(import.meta.dirname, `../../../dist/launcher/${process.platform}-${process.arch}/orch-launcher`);
