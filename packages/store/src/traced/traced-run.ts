// What the traced steps of one run share. It is loaded only when there is one.

import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { type Env, type Files, inherits, type Job, type Key } from '@orch/core';
import { makeScratchFolder, realPathOf } from '@orch/files';
import type { Position } from '@orch/scheduler';
import type { ReuseOptions } from '../reuse/check.js';
import type { Entries } from '../reuse/entries.js';
import { digestOf, type Keys } from '../reuse/keys.js';
import type { Roster } from '../reuse/roster.js';
import { DiskView } from './disk-view.js';
import { Owners } from './owners.js';
import { Places } from './places.js';
import { FileRaces } from './races.js';
import { type OwnOutput, projectOf, TraceRecords } from './records.js';
import type { Surroundings } from './step-view.js';
import { countedVariables } from './variables.js';

/** How long one look at a file may stand for another. */
const MAX_VIEW_MS = 1000;

function placesOf({ root, env, state, cache }: ReuseOptions): Places {
  const real = (folder: string | undefined): string | undefined =>
    folder ? realPathOf(path.resolve(folder)) : undefined;
  const all = (...folders: (string | undefined)[]): string[] => folders.flatMap((folder) => real(folder) ?? []);
  return new Places({
    project: projectOf(root),
    home: real(env.HOME),
    own: all(state.path, cache?.folder),
    volatile: all(os.tmpdir(), env.XDG_CACHE_HOME, env.npm_config_cache),
    cargoHome: real(env.CARGO_HOME),
  });
}

export class TracedRun implements Surroundings {
  readonly places: Places;
  readonly records: TraceRecords;
  readonly owners: Owners;
  readonly races = new FileRaces();
  readonly transient = new Set<string>();
  readonly startedAt = Date.now();
  /** In a dry run, the values that restores would have given to parts. */
  readonly pretended = new Map<string, string>();
  /** What has to wait until every step's outputs are known. */
  readonly atClose: (() => Promise<void>)[] = [];
  private readonly variables = new Map<string, { variables: Key; inherited: string }>();
  private readonly searchPaths = new Map<string, readonly string[]>();
  private readonly warned = new Set<string>();
  private view: DiskView | undefined;
  private scratch: string | undefined;
  private logs = 0;

  constructor(
    readonly keys: Keys,
    readonly entries: Entries | undefined,
    roster: Roster,
    readonly options: ReuseOptions,
  ) {
    this.places = placesOf(options);
    this.records = new TraceRecords(options.state.runsOf(options.file), options.mask);
    this.owners = new Owners(this.places, this.records, roster);
  }

  /** A view that was begun after `since`, and after the last thing that this run changed. */
  disk(since: number): DiskView {
    const { view } = this;
    return view && view.since > since && Date.now() - view.since < MAX_VIEW_MS ? view : this.freshDisk();
  }

  freshDisk(): DiskView {
    this.view = new DiskView(this.places, this.options.hasher, new Map(this.pretended));
    return this.view;
  }

  /** Those that count, and a digest of them all. The ones that a step declares are in its key already. */
  variablesFor(declared: Env | undefined, ignored: readonly string[]): { variables: Key; inherited: string } {
    const id = JSON.stringify([Object.keys(declared ?? {}), ignored]);
    if (!this.variables.has(id)) {
      const given = Object.entries(this.options.env).filter(([name]) => inherits(declared, name));
      const variables = countedVariables(Object.fromEntries(given), ignored, this.places.project);
      this.variables.set(id, { variables, inherited: digestOf(variables) });
    }
    return this.variables.get(id)!;
  }

  /** The folders of a step's PATH. Steps that have the same get the same list. */
  searchedBy({ work }: Job, folder: string): readonly string[] {
    const value =
      (work.kind === 'command' && work.values?.PATH) || work.env?.PATH || this.options.env.PATH || '/usr/bin:/bin';
    const id = /(^|:)(?!\/)/.test(value) ? `${folder}\0${value}` : value;
    if (!this.searchPaths.has(id))
      this.searchPaths.set(
        id,
        value.split(':').map((each) => path.resolve(folder, each)),
      );
    return this.searchPaths.get(id)!;
  }

  /** An empty file for the tracer. */
  newLog(): string {
    this.scratch ??= makeScratchFolder();
    const file = path.join(this.scratch, `trace-${this.logs++}`);
    fs.mkdirSync(this.scratch, { recursive: true, mode: 0o700 });
    fs.writeFileSync(file, '');
    return file;
  }

  warnOnce(message: string): void {
    if (!this.warned.has(message)) this.options.warn(message);
    this.warned.add(message);
  }

  /** The declared outputs of a step that is not traced. Gives the races, as messages. */
  noteDeclared(step: Position, twins: readonly Position[], { dir }: Files, outputs: Key): string[] {
    const real = realPathOf(dir);
    const left = new Map<string, OwnOutput>();
    for (const [name, description] of Object.entries(outputs)) {
      const file = path.resolve(real, name);
      if (this.places.isInProject(file)) left.set(file, [description, '', true]);
    }
    this.owners.meet(step);
    if (!this.options.dryRun) this.owners.set(step.name, left);
    const files = [...left].flatMap(([file, [is]]) => (is.startsWith('folder') ? [] : [this.places.nameOf(file)]));
    return this.races.add({ step, twins }, [], files);
  }

  async close(): Promise<void> {
    this.freshDisk();
    for (const finish of this.atClose) await finish();
    if (!this.options.dryRun) this.owners.forgetUnrecorded();
    if (this.scratch) fs.rmSync(this.scratch, { recursive: true, force: true });
  }
}
