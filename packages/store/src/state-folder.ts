// The layout of a state folder. docs/state.md describes it for users.

import fs from 'node:fs';
import path from 'node:path';
import { InvalidInput } from '@orch/core';
import {
  causeOf,
  digest,
  displayPath,
  errorCode,
  type Hasher,
  listIfThere,
  statOf,
  textIfThere,
  writeAtomically,
} from '@orch/files';
import { readChecked, writeChecked } from '@orch/files/checked';

export const FORMAT = 1;
const DIGESTS = 'digests-v1';
const RUNS_NAME = /-[0-9a-f]{12}$/;

/** Throws InvalidInput if it is there and cannot be read, which must not pass for its being absent. */
export function checkReadable(file: string): void {
  try {
    fs.accessSync(file, fs.constants.R_OK);
  } catch (error) {
    if (errorCode(error) !== 'ENOENT' && errorCode(error) !== 'ENOTDIR') throw refusal('read', file, error);
  }
}

function refusal(action: string, file: string, error: unknown): InvalidInput {
  const hint = errorCode(error) === 'EACCES' ? 'it may belong to another user, as after a run with sudo' : undefined;
  return new InvalidInput(`cannot ${action} ${displayPath(file)}: ${causeOf(error)}`, hint);
}

/** The runs of one pipeline. */
export class RunsFolder {
  constructor(readonly path: string) {}

  /** Oldest first. */
  ids(): string[] {
    return listIfThere(this.path)
      .filter((name) => /^\d+$/.test(name))
      .sort((a, b) => Number(a) - Number(b));
  }

  nextId(): string {
    return String(Number(this.ids().at(-1) ?? 0) + 1);
  }

  run(id: string): string {
    return path.join(this.path, id);
  }

  get durations(): string {
    return path.join(this.path, 'durations.json');
  }
}

export class StateFolder {
  constructor(readonly path: string) {}

  get cache(): string {
    return path.join(this.path, 'cache');
  }

  /** `pipeline` is absolute. Only its place relative to this folder counts, so that a project can be moved. */
  runsOf(pipeline: string): RunsFolder {
    const relative = path.relative(path.dirname(this.path), pipeline);
    const label = path
      .basename(relative)
      .replace(/[^\w.-]/g, '_')
      .slice(0, 60);
    return new RunsFolder(path.join(this.path, 'runs', `${label}-${digest(relative).slice(0, 12)}`));
  }

  /** Where `serve` notes how far it has got with a schedule. */
  ticksOf(schedule: string): string {
    return path.join(this.path, 'schedules', `${path.basename(this.runsOf(schedule).path)}.json`);
  }

  allRuns(): RunsFolder[] {
    const root = path.join(this.path, 'runs');
    checkReadable(root);
    return listIfThere(root)
      .filter((name) => RUNS_NAME.test(name))
      .map((name) => new RunsFolder(path.join(root, name)));
  }

  /** Throws if the folder cannot be used. */
  prepare(): void {
    const format = this.format();
    if (format > FORMAT) throw new Error(`it has format ${format}, from a newer orch`);
    if (format === FORMAT) return;
    fs.mkdirSync(this.path, { recursive: true, mode: 0o700 });
    const ignore = path.join(this.path, '.gitignore');
    const isUsersOwn = listIfThere(this.path).some(
      (name) => !name.endsWith('.tmp') && name !== 'runs' && name !== 'format',
    );
    if (!isUsersOwn) writeAtomically(ignore, '*\n');
    writeAtomically(path.join(this.path, 'format'), `${FORMAT}\n`);
  }

  /** 0 if orch has never written here. */
  format(): number {
    return Number(textIfThere(path.join(this.path, 'format'))) || 0;
  }

  /** Removes the cache, and the journals of one pipeline or of all. The folder may also hold files of the user's. */
  remove(only?: RunsFolder): void {
    checkReadable(path.join(this.path, 'format'));
    const format = this.format();
    if (format === 0) return;
    if (format > FORMAT) throw new InvalidInput(`${displayPath(this.path)} has format ${format}, from a newer orch`);
    const remove = (name: string): void => {
      const file = path.resolve(this.path, name);
      try {
        fs.rmSync(file, { recursive: true, force: true });
      } catch (error) {
        throw refusal('remove', file, error);
      }
    };
    for (const runs of only ? [only] : this.allRuns()) remove(runs.path);
    // Earlier releases kept the digests in hashes.json.
    for (const name of ['cache/v1', DIGESTS, 'hashes.json']) remove(name);
    if (this.allRuns().length > 0) return;
    remove('format');
    for (const name of ['runs', 'cache']) if (isEmptyFolder(path.join(this.path, name))) remove(name);
    if (listIfThere(this.path).join() === '.gitignore') remove('.');
  }

  loadHashes(hasher: Hasher): void {
    const bytes = this.format() === FORMAT ? readChecked(path.join(this.path, DIGESTS)) : undefined;
    if (bytes) hasher.load(bytes);
  }

  saveHashes(hasher: Hasher): void {
    if (this.format() === FORMAT) writeChecked(path.join(this.path, DIGESTS), hasher.toBytes(), 0o600);
  }
}

function isEmptyFolder(folder: string): boolean {
  return statOf(folder)?.isDirectory() === true && listIfThere(folder).length === 0;
}

/** For files that only speed things up, and may as well be missing as damaged. */
export function readJson<T>(file: string): T | undefined {
  try {
    return JSON.parse(textIfThere(file) ?? '') as T;
  } catch {
    return undefined;
  }
}
