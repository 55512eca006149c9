// The records that pass through the store's side of reuse.

import type { Files, Given, Key, Outline, Receipt } from '@orch/core';
import type { Hasher, Spool } from '@orch/files';
import type { Match } from '@orch/files/glob';
import type { Checked, Hit, StepFacts } from '@orch/scheduler';
import type { Entry, LocalCache, RemoteCache, RemoteLookup } from '../cache/backend.js';
import type { Kept } from '../journal/records.js';
import type { StateFolder } from '../state-folder.js';
import type { TracedStep } from '../traced/traced-step.js';
import type { RunValues } from '../values/run-values.js';
import type { CodeState } from './code-files.js';
import type { Code, KeySources } from './keys.js';
import type { Snapshot } from './snapshots.js';
import type { TwinGroup } from './twins.js';

export interface ReuseOptions extends KeySources {
  /** The pipeline file. */
  file: string;
  /** The values that the run was given. */
  given?: Given;
  /** The pipeline's steps. */
  outline?(): Outline;
  state: StateFolder;
  /** Absent if there is nowhere to keep a cache. `folder` is left out of inputs and outputs. */
  cache?: { folder: string; open(): Promise<LocalCache> };
  /** The cache behind that one. Reuse opens it, and closes it. */
  remote?: (local: LocalCache) => Promise<RemoteCache>;
  hasher: Hasher;
  values: RunValues;
  generation: number;
  /** The steps of the last run. */
  last: ReadonlyMap<string, Kept> | undefined;
  /** When it began. */
  lastStartedAt?: number;
  /** It is one that failed or was killed, and so may not have finished its uploads. */
  lastIsUnfinished?: boolean;
  force?: boolean;
  /** A race fails the step that finds it. */
  strict?: boolean;
  /** The ancestors have not been checked, so nothing is resumed, read from the cache or stored in it. */
  only?: boolean;
  dryRun?: boolean;
  /** Steps with listed inputs run afresh, and are traced. */
  audit?: boolean;
  warn(message: string): void;
  /** Masks the run's secrets. */
  mask?(text: string): string;
  /** Told of every step's declared files and scripts, and of the inputs among them as it saw them. */
  observe?(files: Files, inputs?: Key): void;
  /** Told of the project's files that a traced step read. `changed` gives those that are no longer as it left them. */
  observeTrace?(step: string, reads: { files: string[]; changed(): Promise<string[]> }): void;
}

export interface Found extends Hit {
  /** The receipt under which it is reused. */
  receipt: Receipt;
  /** Present if it has yet to be restored. */
  entry?: Entry;
  /** What the entry is filed under. */
  id?: string;
  /** Its outputs, once they are in place. */
  outputs?: Snapshot;
  /** Present if the entry is on the server, and has yet to be fetched. */
  remote?: RemoteLookup;
}

/** How things stood before a step that declares files, or is cached, ran. */
export interface Before {
  inputs: Snapshot;
  /** The outputs that are named outright and are links, each with its signature. */
  links: Map<string, string>;
  /** What was among its outputs as its first attempt began. */
  outputs?: readonly Match[];
}

export interface Check extends Checked {
  readonly step: StepFacts;
  /** The parts that are known before it runs. */
  readonly key: Key;
  readonly code: readonly Code[];
  /** Why it cannot be reused, where comparing keys would not tell. */
  readonly cause?: string;
  readonly hit?: Found;
  /** When its files were looked at, from `performance.now()`. Absent if it and its ancestors have none. */
  readonly startedAt?: number;
  readonly codeState?: CodeState;
  readonly twins?: TwinGroup;
  readonly before?: Before;
  readonly printed?: Spool;
  /** For a step with `cache: auto`. */
  readonly tracing?: TracedStep;
  /** For one that is traced only in order to check its lists. */
  readonly audited?: TracedStep;
}

export const ONLY = '--only was given';

/** Keeps a result out of the cache and of a resumed run. The first reason stays. */
export function spoil(receipt: Receipt, reason: string): void {
  receipt.spoiled = true;
  receipt.notKept ??= reason;
}
