// Keeps the files that a step uploads, in ~/.piperun/artifacts/RUN/STAGE/JOB/STEP/.

import fs from 'node:fs';
import path from 'node:path';
import { type FlowHandle, InvalidInput } from '@orch/core';
import { causeOf, displayPath, statOf, temporaryName } from '@orch/files';
import { readSource } from '@orch/source';
import type { Run } from './frame.js';
import type { Upload } from './logging.js';

/** A file that cannot be kept gets a warning, and fails nothing. A `reused` step keeps what it uploaded before. */
export function upload(uploads: readonly Upload[], step: string, reused: boolean, flow: FlowHandle, run: Run): void {
  const parts = [...flow.name.split('/'), step].map((part) =>
    part.replace(/^\.|[^\p{L}\p{N}#.[\]-]/gu, '_').slice(0, 60),
  );
  const folder = path.join(run.project.userFolder, 'artifacts', run.facts.id, ...parts);
  const counts = new Map<string, number>();
  for (const { kind, file } of uploads) {
    const name = path.basename(file);
    const count = (counts.get(name) ?? 0) + 1;
    counts.set(name, count);
    const kept = path.join(folder, count === 1 ? '' : String(count), name);
    try {
      if (!reused || !statOf(kept)) keep(file, kept);
      const text = kind === 'file' ? kept : readSource(kept, 'summary').text;
      flow.annotate({ kind, text, fields: { step } });
    } catch (error) {
      const cause = error instanceof InvalidInput ? error.diagnostics[0]?.message : causeOf(error);
      flow.annotate({ kind: 'warning', text: `cannot upload ${displayPath(file)}: ${cause}`, fields: { step } });
    }
  }
}

function keep(file: string, kept: string): void {
  const source = fs.realpathSync(file);
  const temporary = temporaryName(kept);
  fs.mkdirSync(path.dirname(kept), { recursive: true, mode: 0o700 });
  try {
    fs.cpSync(source, temporary, { recursive: true, verbatimSymlinks: true });
    fs.rmSync(kept, { recursive: true, force: true });
    fs.renameSync(temporary, kept);
  } finally {
    fs.rmSync(temporary, { recursive: true, force: true });
  }
}
