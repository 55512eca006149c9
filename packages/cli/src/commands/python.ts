// What `run_pipeline` and `load_run` of the Python module start. Only that module may rely on these commands.

import fs from 'node:fs';
import path from 'node:path';
import { findRun, runsOf } from '@orch/api/wiring';
import { encode, InvalidInput, type Patch, type RunState, type StepState } from '@orch/core';
import { summarizeStep } from '@orch/report';
import { readDotenv } from '@orch/source';
import type { Command } from 'commander';
import { perform } from '../action.js';
import { withRunOptions } from '../options.js';
import { type RunFlags, runHostFor, runOnce } from '../running/once.js';
import { type StateFlags, withRunChoice } from './state.js';

interface Flags {
  dump: string;
  /** The script's own interpreter. */
  python: string;
}

/** As patches, which carry pickles. Undefined if it has none. */
function resultOf(step: StepState): Patch[] | undefined {
  const { status, result = null, native, children = [] } = step;
  if (status !== 'succeeded' && step.result === undefined) return undefined;
  const instances = Array.isArray(result) && result.length === children.length ? children : [];
  if (!instances.some((instance) => instance.native)) return [{ op: 'set', value: result, native }];
  return instances.map((instance) => ({ op: 'append', items: [instance.result ?? null], native: instance.native }));
}

/** `folder` has the run's large values. */
function dumpOf(id: string, state: RunState, folder: string): unknown {
  const context = state.contextView();
  const steps = state.ordered().map((step) => {
    const { name, status, phase, attempts, reused, startedAt, durationMs, exitCode, error } = summarizeStep(step);
    const times = { started_at: startedAt, duration_ms: durationMs };
    const used = { cpu_ms: step.usage?.cpuMs ?? null, peak_memory_bytes: step.usage?.peakMemoryBytes ?? null };
    const record = {
      name,
      status,
      phase,
      attempts,
      reused,
      ...times,
      ...used,
      exit_code: exitCode,
      error: error?.message ?? null,
    };
    return { record, result: resultOf(step) };
  });
  const values = context.keys().map((key) => [key, context.version(key)!.reading().patches]);
  return { id, status: state.status, steps, context: values, values: folder };
}

async function dump(file: string, make: () => Promise<unknown>): Promise<void> {
  try {
    fs.writeFileSync(file, encode(await make()));
  } catch (error) {
    if (!(error instanceof InvalidInput)) throw error;
    fs.writeFileSync(file, encode({ invalid: error.message.replace(/^error: /, '') }));
  }
}

export function addTo(program: Command): void {
  const command = (name: string): Command =>
    program.command(name, { hidden: true }).argument('<file>').option('--dump <file>').option('--python <program>');

  withRunOptions(command('python-run'))
    .argument('[steps...]')
    .action((file: string, targets: string[], flags: RunFlags & Flags, self: Command) =>
      perform(self, (terminal) =>
        dump(flags.dump, async () => {
          if (!readDotenv(path.join(path.dirname(file), '.env')).has('ORCH_PYTHON'))
            process.env.ORCH_PYTHON ||= flags.python;
          const host = runHostFor(terminal, flags);
          const { run } = await runOnce(terminal, { file, load: () => host.load(file) }, { ...flags, targets }, host);
          // Not from the journal, which a run lacks where state cannot be written. It then has no id or folder either.
          const id = run.state.start?.id ?? '';
          return dumpOf(id, run.state, id && run.values.folder);
        }),
      ),
    );

  withRunChoice(command('python-load')).action((file: string, flags: StateFlags & Flags, self: Command) =>
    perform(self, () =>
      dump(flags.dump, async () => {
        const { id, state, valueFiles } = findRun(runsOf(file, flags), flags.run, file);
        return dumpOf(id, state, valueFiles.folder);
      }),
    ),
  );
}
