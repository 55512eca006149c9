// Finds outputs that two unordered steps both declare. Restoring one step's would remove the other's.

import path from 'node:path';
import { StepFailure } from '@orch/core';
import { foldersUpFrom } from '@orch/files';
import type { Globs, Match } from '@orch/files/glob';
import type { Query } from '@orch/scheduler';

interface Claim {
  name: string;
  token: object;
  globs: Globs;
}

function add(index: Map<string, Claim[]>, key: string, claim: Claim): void {
  if (index.has(key)) index.get(key)!.push(claim);
  else index.set(key, [claim]);
}

export class Claims {
  private readonly byPattern = new Map<string, Claim[]>();
  private readonly byBase = new Map<string, Claim[]>();

  /** Throws StepFailure if an unordered step has declared the very same pattern. */
  stake(query: Query, globs: Globs, patterns: readonly string[]): void {
    const claim = { name: query.name, token: query.token, globs };
    for (const pattern of patterns.some((each) => each.startsWith('!')) ? [] : patterns) {
      const absolute = path.resolve(globs.dir, pattern);
      const rival = this.byPattern.get(absolute)?.find((other) => isRival(other, query));
      if (rival) throw clash(pattern, rival);
      this.byPattern.set(absolute, [claim]);
    }
    for (const base of new Set(globs.bases)) add(this.byBase, base, claim);
  }

  /** Throws StepFailure if one of these files is also an unordered step's. */
  check(query: Query, matches: readonly Match[]): void {
    const rivalsAbove = new Map<string, Claim[]>();
    const rivalsAt = (place: string): Claim[] => this.byBase.get(place)?.filter((other) => isRival(other, query)) ?? [];
    for (const { name, path: file, stats } of matches) {
      if (stats.isDirectory()) continue;
      const folder = path.dirname(file);
      if (!rivalsAbove.has(folder)) rivalsAbove.set(folder, foldersUpFrom(folder).flatMap(rivalsAt));
      const rival = [...rivalsAt(file), ...rivalsAbove.get(folder)!].find((other) => other.globs.covers(file));
      if (rival) throw clash(name, rival);
    }
  }
}

function isRival(other: Claim, query: Query): boolean {
  return other.token !== query.token && !query.follows(other.token);
}

function clash(output: string, rival: Claim): StepFailure {
  const mend = 'Give each outputs of its own, or order them with depends_on.';
  return new StepFailure(`${output} is also an output of ${rival.name}, which is not its ancestor. ${mend}`);
}
