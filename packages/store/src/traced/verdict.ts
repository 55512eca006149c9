// Joins the rules and the disk: from a step's calls to the entries that may stand in for it.

import type fs from 'node:fs';
import os from 'node:os';
import type { Key } from '@orch/core';
import { realPathOf, statOf } from '@orch/files';
import { parseOutput } from '../cache/outputs.js';
import { emptyKey, MISSING } from '../reuse/key-parts.js';
import { type Call, isFileCall, kindOf } from './calls.js';
import { connectionsIn } from './doubts.js';
import { judgeOutside } from './outside.js';
import { describeFile, describeTimes, filePart } from './parts.js';
import type { OwnOutput } from './records.js';
import { Effects, type Facts, hasChanged, ignoreFile, judgeProject } from './rules.js';
import type { StepView } from './step-view.js';
import { isAsFound, Look, type Use, usesOf } from './uses.js';
import { startsProgram } from './variables.js';

export interface Verdict {
  effects: Effects;
  /** The parts as the step left them. */
  left: Key;
  /** Each state of the parts in which it can be reused: as it found them, and as it left them. */
  states: Key[];
  /** By name, as `describeOutput` writes them, or MISSING. */
  written: Key;
  /** Why it has to run again, though nothing changes meanwhile. */
  unsettled?: string;
  /** Why it cannot be stored. */
  doubts: string[];
  /** The first file that somebody else changed while it ran. */
  disturbed?: string;
}

export interface Evidence {
  calls: readonly Call[];
  /** What its services have done so far. Their reads are the step's, and it may connect to them. */
  further: readonly (readonly Call[])[];
  /** The file of a class. */
  module?: string;
  ignoresNetwork: boolean;
  earlier: ReadonlyMap<string, OwnOutput>;
  /** Values from before it ran, of the parts for git's index. */
  indexes: Key;
}

const addresses = (): string[] =>
  Object.values(os.networkInterfaces()).flatMap((list) => list?.map(({ address }) => address) ?? []);

/** A service's own files, such as its database, are not the step's. But what an ancestor had put into one counts. */
function readsOf(calls: readonly Call[], view: StepView): { reads: Call[]; seeds: Use[] } {
  const uses = usesOf(calls);
  const isOwn = (use: Use): boolean =>
    use.isWritten === true && (!use.found || hasChanged(use, view.disk.statOf(use.path)));
  const isSeed = (use: Use): boolean =>
    kindOf(use.found) === 'file' && use.look === Look.contents && isOwn(use) && view.isLeftByAncestor(use.path);
  return {
    reads: calls.filter((call) => !isFileCall(call) || (call.operation !== 'mkdir' && !isOwn(uses.get(call.path)!))),
    seeds: [...uses.values()].filter(isSeed),
  };
}

/** A service's socket is there only while it runs, and so never when the step is looked up. */
function withoutSockets({ calls, further }: Evidence): Call[] {
  const listens = further.flat().filter(({ operation }) => operation === 'listen');
  const sockets = new Set(listens.map(({ path }) => path));
  return calls.filter((call) => !isFileCall(call) || !sockets.has(call.path));
}

/** `view` must be new. */
export async function judge(evidence: Evidence, view: StepView): Promise<Verdict> {
  const { places, disk } = view;
  const further = evidence.further.map((theirs) => readsOf(theirs, view));
  const calls = [...further.flatMap(({ reads }) => reads), ...withoutSockets(evidence)];
  const uses = usesOf(calls);
  const facts: Facts = {
    places,
    folder: view.viewer.folder,
    isIgnored: (file) => view.isIgnored(file),
    isIgnoredByStep: view.viewer.isIgnored,
    statOf: (file) => disk.statOf(file),
    realPathOf,
    earlier: (file) => {
      const [description, , isNew] = evidence.earlier.get(file) ?? [];
      const output = parseOutput(description);
      return isNew === undefined ? undefined : { isNew, hash: output?.kind === 'file' ? output.hash : undefined };
    },
  };
  const effects = new Effects();
  const inProject = [...uses.values()].filter(({ path }) => places.isInProject(path) && !view.isIgnored(path));
  judgeProject(inProject, facts, effects);
  judgeOutside(uses.values(), facts, view.searchPath(), effects);
  for (const { path } of further.flatMap(({ seeds }) => seeds))
    effects.parts.add(filePart('seed', places.nameOf(path)));
  if (evidence.module && startsProgram(evidence.calls, evidence.module)) effects.parts.add(filePart('inherited'));

  const parts = [...effects.parts];
  const left = { ...(await view.valuesOf(parts.filter((part) => !(part in effects.fixed)))), ...effects.fixed };
  const written = emptyKey();
  for (const file of [...effects.written.map(({ use }) => use.path), ...effects.ensured].sort())
    written[places.nameOf(file)] = await disk.describeOutput(file);
  const verdict: Verdict = { effects, left, states: [], written, doubts: [...effects.doubts] };
  for (const [name, value] of Object.entries(written))
    if (value !== MISSING && value !== 'other' && !parseOutput(value))
      verdict.doubts.push(`its output ${name} cannot be read`);

  verdict.disturbed = disturbedIn(effects, view);
  if (verdict.disturbed !== undefined) {
    const mend = `If that does not matter: ${ignoreFile(verdict.disturbed)}`;
    verdict.doubts.push(`${verdict.disturbed} changed while it ran. ${mend}`);
  }
  if (!evidence.ignoresNetwork) verdict.doubts.push(...connectionsIn(calls, addresses));
  const inGit = await changeInGit(effects.changedInGit, left, evidence.indexes, view);
  if (inGit) verdict.doubts.push(`it changed ${inGit}, and git's own files are never restored`);

  const found = { ...left, ...effects.found };
  const times = filePart('times');
  const foundAt = (name: string): Use['found'] => (uses.get(places.pathOf(name)) ?? { found: undefined }).found;
  if (times in found) found[times] = describeTimes(parts, foundAt);
  const changes = effects.unsettled.filter(({ part, before }) => left[part] !== before);
  if (changes.length > 0) {
    const name = places.nameOf(changes[0]!.use.path);
    verdict.unsettled = `it had changed ${name} after reading it. If it does so every time: ${ignoreFile(name)}`;
  }
  if (!changes.some(({ isOutside }) => isOutside)) verdict.states.push(found);
  if (changes.length === 0 && parts.some((part) => left[part] !== found[part])) verdict.states.push(left);
  return verdict;
}

/** The values of the `names` parts, from the lists that the step got. Undefined for one whose lists disagree. */
export function listingsOf({ listings }: Pick<Effects, 'listings'>, view: StepView): Map<string, string | undefined> {
  const agreedOn = (part: string, lists: string[][]): string | undefined => {
    const values = new Set(lists.map((names) => view.describeListing(part, names)));
    return values.size === 1 ? [...values][0] : undefined;
  };
  return new Map([...listings].map(([part, lists]) => [part, agreedOn(part, lists)]));
}

/** It comes after the hashing, so that no digest is of contents that the step did not see. */
function disturbedIn({ read, written }: Effects, { places, disk }: StepView): string | undefined {
  const now = (file: string): fs.Stats | undefined =>
    kindOf(disk.statOf(file)) === 'file' ? statOf(file, false) : disk.statOf(file);
  const isIndex = (use: Use): boolean => /\/\.git\/(.*\/)?index$/.test(use.path);
  const disturbed =
    read.find((use) => !isIndex(use) && (use.isDisturbed || !isAsFound(use, now(use.path)))) ??
    written.find(({ use }) => use.isDisturbed && use.look > 0)?.use;
  return disturbed && places.nameOf(disturbed.path);
}

async function changeInGit(uses: readonly Use[], left: Key, indexes: Key, view: StepView): Promise<string | undefined> {
  for (const [part, before] of Object.entries(indexes)) if (part in left && left[part] !== before) return "git's index";
  for (const use of uses) {
    const name = view.places.nameOf(use.path);
    if (Object.keys(indexes).some((part) => part === filePart('index', name))) continue;
    if (describeFile(use.found, use.before) !== (await view.disk.describe(use.path))) return name;
  }
  return undefined;
}
