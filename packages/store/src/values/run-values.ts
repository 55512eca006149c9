// The stored values of one run: where their files are, and their nearest JSON for whatever is not Python.

import fs from 'node:fs';
import {
  applyPatches,
  describeStored,
  type Fields,
  type ModuleWork,
  messageOf,
  replaceStored,
  type Secrets,
  STORED,
  StepFailure,
  type Stored,
  type StoredValues,
  storedIn,
} from '@orch/core';
import { listIfThere, makeScratchFolder, writeAtomically } from '@orch/files';
import { type RunsFolder, readJson } from '../state-folder.js';
import { ValueFiles } from './value-files.js';

/** Only the language that wrote a value can read it. `Origin` is plain data that says how to start that. */
export interface Converter<Origin = unknown> {
  /** Undefined if its values are never stored. */
  originOf(maker: ModuleWork): (() => Origin) | undefined;
  convert(file: string, origin: Origin | undefined): unknown;
}

/** Summaries only describe a larger value. */
const MAX_SHOWN_BYTES = 16e6;
const MASK = '***';
const CHUNK_BYTES = 1 << 20;

export class RunValues implements StoredValues {
  any = false;
  private own: ValueFiles | undefined;
  /** Its folder while it has no journal. */
  private scratch: string | undefined;
  private runs: RunsFolder | undefined;
  private secrets: Secrets | undefined;
  private readonly kept = new Map<string, Promise<void>>();
  private readonly withSecrets: Stored[] = [];
  private readonly opened = new Map<string, unknown>();

  constructor(private readonly converter: Converter) {}

  get files(): ValueFiles {
    if (!this.own) this.scratch = makeScratchFolder();
    this.own ??= new ValueFiles(this.scratch!, this.runs);
    return this.own;
  }

  get folder(): string {
    return this.files.folder;
  }

  /** Moves to the folder of the run `id`, with the values that a pipeline in Python made as it loaded. */
  useRun(runs: RunsFolder, id: string | undefined, secrets?: Secrets): this {
    [this.runs, this.secrets] = [runs, secrets];
    const early = this.own;
    if (id !== undefined) this.own = ValueFiles.of(runs, id);
    else if (early) this.own = new ValueFiles(early.folder, runs);
    if (early && id !== undefined) this.files.takeAll(early);
    this.any ||= this.own !== undefined && listIfThere(this.own.folder).length > 0;
    return this;
  }

  keep(data: unknown, maker: ModuleWork): Promise<void> | undefined {
    const origin = this.converter.originOf(maker);
    const all = origin ? storedIn(data) : [];
    if (all.length === 0) return undefined;
    this.any = true;
    for (const stored of all) {
      if (!this.kept.has(stored[STORED])) this.kept.set(stored[STORED], this.keepOne(stored, origin!));
    }
    return Promise.all(all.map((stored) => this.kept.get(stored[STORED]))).then(() => {});
  }

  /** Whether the files of all the values in the data are there, and undamaged. */
  async recover(data: unknown): Promise<boolean> {
    for (const stored of storedIn(data)) if (!(await this.files.recover(stored[STORED]))) return false;
    return true;
  }

  open<T>(data: T): T {
    return this.any ? (replaceStored(data, (stored) => this.openOne(stored)) as T) : data;
  }

  /** As `open`, for a report: a value that is very large, or cannot be opened, is described instead. */
  show<T>(data: T): T {
    const showOne = (stored: Stored): unknown => {
      try {
        return stored.bytes > MAX_SHOWN_BYTES ? describeStored(stored) : this.openOne(stored);
      } catch {
        return describeStored(stored);
      }
    };
    return this.any ? (replaceStored(data, showOne) as T) : data;
  }

  /** No secret stays on the disk, as none is in the journal. The final context may yet be asked for. */
  close(): void {
    for (const stored of this.withSecrets.splice(0)) {
      this.show(stored);
      fs.rmSync(this.files.file(stored[STORED]), { force: true });
    }
    if (this.scratch) fs.rmSync(this.scratch, { recursive: true, force: true });
  }

  private async keepOne(stored: Stored, origin: () => unknown): Promise<void> {
    const { files, secrets } = this;
    const hash = stored[STORED];
    writeAtomically(`${files.file(hash)}.origin`, JSON.stringify(origin()));
    if (secrets && (await holdsSecret(files.file(hash), secrets))) {
      // Its reference is then masked, and kept out of the cache, as the value itself would be.
      secrets.add(hash);
      this.withSecrets.push(stored);
    } else files.share(hash);
  }

  private openOne(stored: Stored): unknown {
    const hash = stored[STORED];
    if (hash === MASK) return MASK;
    if (!this.opened.has(hash)) this.opened.set(hash, 'plain' in stored ? stored.plain : this.convert(stored));
    const value = this.opened.get(hash);
    const patched = stored.patches ? applyPatches(value, this.open(stored.patches)) : value;
    return (stored.path ?? []).reduce((owner, key) => (owner as Fields | undefined)?.[key], patched);
  }

  private convert(stored: Stored): unknown {
    try {
      const file = this.files.file(stored[STORED]);
      return this.converter.convert(file, readJson(`${file}.origin`));
    } catch (error) {
      throw new StepFailure(`${describeStored(stored)} cannot leave Python: ${messageOf(error)}`);
    }
  }
}

export async function holdsSecret(file: string, secrets: Secrets): Promise<boolean> {
  if (!secrets.any) return false;
  let held: Buffer = Buffer.alloc(0);
  for await (const chunk of fs.createReadStream(file, { highWaterMark: CHUNK_BYTES })) {
    const data = Buffer.concat([held, chunk as Buffer]);
    const masked = secrets.maskStream(data, false);
    held = masked.held;
    if (!masked.ready.equals(data.subarray(0, data.length - held.length))) return true;
  }
  return secrets.mask(held) !== held;
}
