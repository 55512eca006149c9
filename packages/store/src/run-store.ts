// The scheduler's store for one run. What deals with files is loaded only when a step declares some.

import type { Files, Key, Work } from '@orch/core';
import { digest, type Hasher } from '@orch/files';
import type { Awaitable, Lineage, Query, Store, Ticket } from '@orch/scheduler';
import type { FileDesk } from './file-desk.js';
import { type Code, Keys, type World } from './keys.js';
import type { Kept } from './records.js';
import type { StateFolder } from './state-folder.js';
import { type Desk, StepTicket } from './ticket.js';

export interface StoreOptions extends World, Omit<Desk, 'keys'> {
  /** The pipeline file. */
  file: string;
  state: StateFolder;
  /** Undefined if there is nowhere to keep a cache. */
  cacheFolder: string | undefined;
  cacheBytes: number;
  hasher: Hasher;
  /** The steps of the last run. */
  last: ReadonlyMap<string, Kept> | undefined;
  estimateMs(name: string): number | undefined;
  flush(): void;
  warn(message: string): void;
  /** Told of every step's declared files, and of its inputs as it saw them. */
  observe?(files: Files, inputs: Key): void;
}

export class RunStore implements Store {
  readonly estimateMs: Store['estimateMs'];
  readonly flush: Store['flush'];
  private readonly desk: Desk;
  private fileDesk: Promise<FileDesk> | undefined;

  constructor(private readonly options: StoreOptions) {
    this.desk = { ...options, keys: new Keys(options) };
    this.estimateMs = options.estimateMs;
    this.flush = options.flush;
  }

  join(lineages: readonly Lineage[]): Lineage {
    const first = lineages[0]!;
    if (lineages.every((lineage) => lineage === first)) return first;
    const generation = lineages.reduce((latest, lineage) => Math.max(latest, lineage.generation), 0);
    const files = [...new Set(lineages.map((lineage) => lineage.files))].filter(Boolean).sort();
    const before = [...new Set(lineages.flatMap((lineage) => lineage.made ?? []))];
    return {
      generation,
      files: files.length > 1 ? digest(files.join()) : (files[0] ?? ''),
      made: before.length > 1 ? { before } : before[0],
    };
  }

  open(query: Query): Awaitable<Ticket> {
    const { job, readyAt } = query;
    const codeOf = (work: Work | undefined): Awaitable<Code>[] =>
      work?.kind === 'module' ? [this.options.code(work.file, readyAt)] : [];
    const code = job.pretest || job.donetest ? [job.work, job.pretest, job.donetest].flatMap(codeOf) : codeOf(job.work);
    const issue = (ready: Code[]): Awaitable<Ticket> => {
      const key = this.desk.keys.declared(query, ready);
      // Under --only, the ancestors' files have not been looked at.
      if (query.lineage.files && !this.desk.noStore) key.ancestors = query.lineage.files;
      if (!job.files && !job.cached) return new StepTicket(this.desk, query, key);
      return this.files().then((desk) => desk.open(query, key, ready));
    };
    return code.some((each) => each instanceof Promise) ? Promise.all(code).then(issue) : issue(code as Code[]);
  }

  async pass(lineage: Lineage, files: Files): Promise<Lineage> {
    return (await this.files()).pass(lineage, files);
  }

  last(name: string): Kept | undefined {
    return this.options.last?.get(name);
  }

  async close(): Promise<void> {
    await (await this.fileDesk)?.close();
  }

  private files(): Promise<FileDesk> {
    this.fileDesk ??= import('./file-desk.js').then(({ FileDesk }) => new FileDesk(this.desk, this.options));
    return this.fileDesk;
  }
}
