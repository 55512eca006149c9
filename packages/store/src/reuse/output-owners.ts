// Finds outputs that two unordered steps both declare. Restoring one step's would remove the other's.

import path from 'node:path';
import { StepFailure } from '@orch/core';
import { foldersUpFrom } from '@orch/files';
import type { Globs, Match } from '@orch/files/glob';
import type { Position } from '@orch/scheduler';

interface Owner {
  step: Position;
  globs: Globs;
}

function add(index: Map<string, Owner[]>, key: string, owner: Owner): void {
  if (index.has(key)) index.get(key)!.push(owner);
  else index.set(key, [owner]);
}

export class OutputOwners {
  private readonly byPattern = new Map<string, Owner[]>();
  private readonly byBase = new Map<string, Owner[]>();

  /** Throws StepFailure if an unordered step has declared the very same pattern. */
  declare(step: Position, globs: Globs, patterns: readonly string[]): void {
    const owner = { step, globs };
    for (const pattern of patterns.some((each) => each.startsWith('!')) ? [] : patterns) {
      const absolute = path.resolve(globs.dir, pattern);
      const rival = this.byPattern.get(absolute)?.find((other) => isRival(other, step));
      if (rival) throw clash(pattern, rival);
      this.byPattern.set(absolute, [owner]);
    }
    for (const base of new Set(globs.bases)) add(this.byBase, base, owner);
  }

  /** Throws StepFailure if one of these files is also an unordered step's. */
  check(step: Position, matches: readonly Match[]): void {
    const rivalsAbove = new Map<string, Owner[]>();
    const rivalsAt = (place: string): Owner[] => this.byBase.get(place)?.filter((other) => isRival(other, step)) ?? [];
    for (const { name, path: file, stats } of matches) {
      if (stats.isDirectory()) continue;
      const folder = path.dirname(file);
      if (!rivalsAbove.has(folder)) rivalsAbove.set(folder, foldersUpFrom(folder).flatMap(rivalsAt));
      const rival = [...rivalsAt(file), ...rivalsAbove.get(folder)!].find((other) => other.globs.covers(file));
      if (rival) throw clash(name, rival);
    }
  }
}

function isRival(other: Owner, step: Position): boolean {
  // A step of the same name is the same one, in an earlier attempt of the flow around it.
  return other.step.name !== step.name && !step.follows(other.step);
}

function clash(output: string, rival: Owner): StepFailure {
  const mend = 'Give each outputs of its own, or order them with depends_on.';
  return new StepFailure(`${output} is also an output of ${rival.step.name}, which is not its ancestor. ${mend}`);
}
