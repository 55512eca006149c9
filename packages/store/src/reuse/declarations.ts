// Which steps of the run declare which files. Two unordered steps must not share an output, as restoring one step's
// would remove the other's, and should not have one's output as the other's input.

import path from 'node:path';
import { StepFailure } from '@orch/core';
import { GlobIndex, type Globs, type Match } from '@orch/files/glob';
import type { Position } from '@orch/scheduler';

/** A step's patterns. A step of a file that is nested twice has a position for each time. */
export class Declaration {
  constructor(
    readonly positions: readonly Position[],
    readonly globs: Globs,
  ) {}

  get name(): string {
    return this.positions[0]!.name;
  }

  /** A step of the same name is the same one, in an earlier attempt of the flow around it. */
  has(step: Position): boolean {
    return this.positions.some(({ name }) => name === step.name);
  }

  precedes(step: Position): boolean {
    return this.positions.some((position) => step.follows(position));
  }

  follows(step: Position): boolean {
    return this.positions.some((position) => position.follows(step));
  }

  isUnorderedWith(step: Position): boolean {
    return !this.has(step) && !this.precedes(step) && !this.follows(step);
  }
}

export class Declarations {
  private readonly byPattern = new Map<string, Declaration>();
  private readonly makers = new GlobIndex<Declaration>();
  private readonly readers = new GlobIndex<Declaration>();
  private readonly warned = new Set<string>();

  /** `race` is told of an input that is an unordered step's output. */
  constructor(private readonly race: (message: string) => void) {}

  /** Throws StepFailure if an unordered step has declared the very same pattern. */
  declareOutputs(positions: readonly Position[], globs: Globs, patterns: readonly string[]): void {
    const maker = new Declaration(positions, globs);
    for (const pattern of patterns.some((each) => each.startsWith('!')) ? [] : patterns) {
      const absolute = path.resolve(globs.dir, pattern);
      const rival = this.byPattern.get(absolute);
      if (rival?.isUnorderedWith(positions[0]!)) throw clash(pattern, rival);
      this.byPattern.set(absolute, maker);
    }
    this.makers.add(globs, maker);
  }

  declareInputs(positions: readonly Position[], globs: Globs): void {
    this.readers.add(globs, new Declaration(positions, globs));
  }

  /** Throws StepFailure if one of these files is also an unordered step's output. */
  checkOwnership(step: Position, outputs: readonly Match[]): void {
    for (const [{ name }, rival] of unorderedAmong(this.makers, step, outputs)) throw clash(name, rival);
  }

  /** Whichever of two steps comes later finds the race: the reader as it begins, or the maker as it ends. */
  checkInputs(step: Position, inputs: readonly Match[]): void {
    for (const [{ name }, maker] of unorderedAmong(this.makers, step, inputs)) this.report(name, step.name, maker.name);
  }

  checkReaders(step: Position, outputs: readonly Match[]): void {
    for (const [{ name }, reader] of unorderedAmong(this.readers, step, outputs))
      this.report(name, reader.name, step.name);
  }

  makersOf(file: string): Declaration[] {
    return this.makers.candidates(file).filter(({ globs }) => globs.covers(file));
  }

  private report(file: string, reader: string, maker: string): void {
    // One warning serves all the instances of a fan-out.
    const pair = `${reader}\n${maker}`.replace(/\[.*\]/g, '');
    if (this.warned.has(pair)) return;
    const mend = `Add ${maker} to the depends_on of ${reader}, or exclude it with "!${file}".`;
    this.race(
      `a race on ${file}: it is an input of ${reader} and an output of ${maker}, and neither depends on the other. ${mend}`,
    );
    this.warned.add(pair);
  }
}

/** For each unordered step in the index, the first of the files that it covers. */
function unorderedAmong(
  index: GlobIndex<Declaration>,
  step: Position,
  matches: readonly Match[],
): [Match, Declaration][] {
  const found: [Match, Declaration][] = [];
  const settled = new Set<Declaration>();
  for (const match of matches) {
    if (match.stats.isDirectory()) continue;
    for (const other of index.candidates(match.path)) {
      if (settled.has(other)) continue;
      if (other.isUnorderedWith(step)) {
        if (!other.globs.covers(match.path)) continue;
        found.push([match, other]);
      }
      settled.add(other);
    }
  }
  return found;
}

function clash(output: string, rival: Declaration): StepFailure {
  const mend = 'Give each outputs of its own, or order them with depends_on.';
  return new StepFailure(`${output} is also an output of ${rival.name}, which is not its ancestor. ${mend}`);
}
