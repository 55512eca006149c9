// What a checkout remembers of each traced step's last run, beside the journal, which would grow too large with it.
// Losing a record costs a rerun at most.

import fs from 'node:fs';
import path from 'node:path';
import type { Key } from '@orch/core';
import { digest, foldersUpFrom, listIfThere, realPathOf, statOf, writeAtomically } from '@orch/files';
import { type RunsFolder, readJson } from '../state-folder.js';
import { parseFilePart } from './parts.js';

/** The git work tree that holds the folder, or else the folder. A real path. */
export function projectOf(folder: string): string {
  const real = realPathOf(folder);
  return foldersUpFrom(real).find((above) => statOf(path.join(above, '.git'))) ?? real;
}

export interface LastTrace {
  /** Of its key. */
  id: string;
  /** The parts that it was seen to read, as it left them. */
  parts: Key;
  variables: Key;
  /** By name in the project. What it removed is `missing`. */
  written: Key;
  writtenOutside?: string[];
  /** Why the next run has to run it again, though nothing changes meanwhile. */
  unsettled?: string;
  /** What was in the project's folders that it listed, and is not among `parts`. */
  passedOver?: string[];
  /** The words in its expressions and the keys that it read, and a digest of the run's given values of those names. */
  given?: { words: string[]; digest: string };
  /** It failed, was not seen whole or got further arguments, so it may need more than `parts`. */
  isPartial?: boolean;
  /** How to show the names that hold a secret. Whoever asks after the run does not know the secrets. */
  masked?: Record<string, string>;
}

/**
 * As the step left it, the id of the key under which a restore may remove it, and whether the step is why it exists.
 * The id is empty if no restore may.
 */
export type OwnOutput = [description: string, id: string, isNew: boolean];

export interface OwnOutputs {
  step: string;
  /** By name in the project. Those of earlier runs stay for as long as they exist. */
  outputs: Record<string, OwnOutput>;
}

export class TraceRecords {
  private readonly folder: string;

  constructor(
    runs: RunsFolder,
    private readonly mask = (text: string) => text,
  ) {
    this.folder = path.join(runs.path, 'traces');
  }

  lastTrace(step: string): LastTrace | undefined {
    const trace = readJson<LastTrace>(this.fileOf(step, 'trace'));
    return trace?.parts && trace.variables && trace.written ? trace : undefined;
  }

  allOutputs(): OwnOutputs[] {
    return listIfThere(this.folder).flatMap((name) => {
      const record = name.endsWith('.outputs') ? readJson<OwnOutputs>(path.join(this.folder, name)) : undefined;
      return record?.outputs && Object.values(record.outputs).every(Array.isArray) ? [record] : [];
    });
  }

  saveTrace(step: string, trace: LastTrace): void {
    const read = Object.keys(trace.parts).flatMap((part) => parseFilePart(part)?.name ?? []);
    const names = [...read, ...Object.keys(trace.written), ...(trace.writtenOutside ?? [])];
    const masked = names.map((name) => [name, this.mask(name)]).filter(([name, shown]) => shown !== name);
    this.save(this.fileOf(step, 'trace'), {
      ...trace,
      masked: masked.length > 0 ? Object.fromEntries(masked) : undefined,
    });
  }

  saveOutputs(record: OwnOutputs): void {
    this.save(this.fileOf(record.step, 'outputs'), record);
  }

  private save(file: string, record: unknown): void {
    try {
      if (!statOf(this.folder)) fs.mkdirSync(this.folder);
      writeAtomically(file, JSON.stringify(record), 0o600);
    } catch {
      // A run that has nowhere to keep its state has said so.
    }
  }

  private fileOf(step: string, kind: 'trace' | 'outputs'): string {
    return path.join(this.folder, `${digest(step)}.${kind}`);
  }
}
