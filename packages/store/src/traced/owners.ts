// Which step left which file in the project, in this run or an earlier one.

import { equal } from '@orch/core';
import type { Position } from '@orch/scheduler';
import type { Roster } from '../reuse/roster.js';
import { type Places, parentOf } from './places.js';
import type { OwnOutput, TraceRecords } from './records.js';

export class Owners {
  /** The steps that this run has come to. */
  private readonly positions = new Map<string, Position>();
  private readonly byStep = new Map<string, ReadonlyMap<string, OwnOutput>>();
  /** For each file, the steps that have left it, or something within it. */
  private readonly byFile = new Map<string, string[]>();

  constructor(
    private readonly places: Places,
    private readonly records: TraceRecords,
    private readonly roster: Roster,
  ) {
    for (const { step, outputs } of records.allOutputs())
      this.index(step, new Map(Object.entries(outputs).map(([name, output]) => [places.pathOf(name), output])));
  }

  meet(step: Position): void {
    this.positions.set(step.name, step);
  }

  /** By absolute path. */
  outputsOf(step: string): ReadonlyMap<string, OwnOutput> {
    return this.byStep.get(step) ?? new Map();
  }

  set(step: string, outputs: ReadonlyMap<string, OwnOutput>): void {
    const earlier = this.outputsOf(step);
    if (earlier.size === outputs.size && [...outputs].every(([file, is]) => equal(earlier.get(file), is))) return;
    this.index(step, outputs);
    const named = Object.fromEntries([...outputs].map(([file, output]) => [this.places.nameOf(file), output]));
    this.records.saveOutputs({ step, outputs: named });
  }

  /** For a step that has removed what its ancestors may have copied. No restore removes their outputs from now on. */
  keepAncestorsOf(step: Position): void {
    for (const name of this.positions.keys()) {
      if (!this.isAncestor(name, step)) continue;
      const kept = Array.from(this.outputsOf(name), ([file, [is, , isNew]]): [string, OwnOutput] => [
        file,
        [is, '', isNew],
      ]);
      this.set(name, new Map(kept));
    }
  }

  /** A later run may list a folder before it comes to such a step. */
  forgetUnrecorded(): void {
    for (const step of this.byStep.keys()) if (!this.roster.isRecorded(step)) this.set(step, new Map());
  }

  /** False if no step has left anything in the folder. */
  mayHaveLeftIn(folder: string): boolean {
    return folder.length <= this.places.project.length || this.byFile.has(folder);
  }

  isLeft(file: string): boolean {
    return this.byFile.has(file);
  }

  /** How steps other than this one left the file, unless an ancestor has a part in it. */
  leftByOthers(file: string, step: Position): OwnOutput[] {
    const others = this.byFile.get(file)?.filter((name) => name !== step.name && this.roster.isRecorded(name)) ?? [];
    const outputs = others.flatMap((name) => {
      const output = this.byStep.get(name)!.get(file);
      return output ? [output] : [];
    });
    return outputs.length > 0 && this.isLeftByAncestor(file, step) ? [] : outputs;
  }

  isLeftByAncestor(file: string, step: Position): boolean {
    return this.byFile.get(file)?.some((name) => this.isAncestor(name, step)) === true;
  }

  /** As `describeOutput` writes it, for each that has left it. */
  asAncestorsLeft(file: string, step: Position): string[] {
    const ancestors = new Set(this.byFile.get(file)?.filter((name) => this.isAncestor(name, step)));
    return [...ancestors].flatMap((name) => this.outputsOf(name).get(file)?.[0] ?? []).sort();
  }

  private isAncestor(name: string, step: Position): boolean {
    const other = this.positions.get(name);
    return name !== step.name && (other ? step.follows(other) : this.roster.follows(step.name, name));
  }

  private index(step: string, outputs: ReadonlyMap<string, OwnOutput>): void {
    this.byStep.set(step, outputs);
    for (const file of outputs.keys()) {
      for (let at = file; at.length > this.places.project.length; at = parentOf(at)) {
        const steps = this.byFile.get(at);
        if (steps?.at(-1) === step) break;
        if (steps) steps.push(step);
        else this.byFile.set(at, [step]);
      }
    }
  }
}
