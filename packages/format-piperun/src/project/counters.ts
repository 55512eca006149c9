// Counters that last between runs. A value is taken by creating a file of that name, which only one run can do, and
// the file names that run, so that it gets the same value when it is resumed.

import fs from 'node:fs';
import path from 'node:path';
import { causeOf, digest, displayPath, errorCode, listIfThere, readIfThere } from '@orch/files';
import { ExpressionError } from '../expression/syntax.js';

const FORMAT = 'v1';
const KEPT = 200;

export class Counters {
  private readonly taken = new Map<string, number>();

  constructor(
    private readonly userFolder: string,
    private readonly runId: string,
  ) {}

  /** The value that `take` would give. */
  peek(prefix: string, seed: number): number {
    const folder = this.folderOf(prefix);
    return this.ownIn(folder) ?? nextIn(folder, seed);
  }

  /** A run has one value for each prefix, however often it asks. */
  take(prefix: string, seed: number): number {
    const folder = this.folderOf(prefix);
    const value = this.taken.get(prefix) ?? this.ownIn(folder) ?? this.claim(folder, nextIn(folder, seed));
    this.taken.set(prefix, value);
    return value;
  }

  private ownIn(folder: string): number | undefined {
    return valuesIn(folder).find((value) => readIfThere(path.join(folder, String(value)))?.toString() === this.runId);
  }

  private claim(folder: string, first: number): number {
    try {
      fs.mkdirSync(folder, { recursive: true });
      let value = first;
      while (!create(path.join(folder, String(value)), this.runId)) value++;
      for (const old of valuesIn(folder).slice(KEPT)) fs.rmSync(path.join(folder, String(old)), { force: true });
      return value;
    } catch (error) {
      throw new ExpressionError(`cannot keep a counter in ${displayPath(folder)}: ${causeOf(error)}`);
    }
  }

  private folderOf(prefix: string): string {
    return path.join(this.userFolder, 'counters', FORMAT, digest(prefix));
  }
}

function nextIn(folder: string, seed: number): number {
  return Math.max(seed, ...valuesIn(folder).map((value) => value + 1));
}

/** Highest first. */
function valuesIn(folder: string): number[] {
  return listIfThere(folder)
    .map(Number)
    .filter(Number.isSafeInteger)
    .sort((a, b) => b - a);
}

/** False if the file is there already. */
function create(file: string, text: string): boolean {
  try {
    fs.writeFileSync(file, text, { flag: 'wx' });
    return true;
  } catch (error) {
    if (errorCode(error) === 'EEXIST') return false;
    throw error;
  }
}
