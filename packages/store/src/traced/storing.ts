// Makes the entries of a traced step that has run, and stores them.

import fs from 'node:fs';
import { encode, equal, type Key, type Receipt } from '@orch/core';
import { statOf } from '@orch/files';
import type { Entry } from '../cache/backend.js';
import { filesAmong } from '../cache/outputs.js';
import type { Check } from '../reuse/check.js';
import { MISSING } from '../reuse/key-parts.js';
import { filePart, parseFilePart } from './parts.js';
import { isWithin } from './places.js';
import type { Party } from './races.js';
import type { LastTrace } from './records.js';
import type { StepView } from './step-view.js';
import { listingsOf, type Verdict } from './verdict.js';

interface Judged {
  check: Check;
  /** It is told why, if the step cannot be stored after all. */
  receipt: Receipt;
  party: Party;
  verdict: Verdict;
  /** It gets the values of the listings. */
  trace: LastTrace;
}

export async function storeEntries({ check, receipt, party, verdict, trace }: Judged, view: StepView): Promise<void> {
  const tracing = check.tracing!;
  const [run, draft] = [tracing.run, tracing.draft!];
  const hasOutputs = Boolean(check.step.job.reuse!.files?.outputs?.length);
  const entries = run.entries!;
  const { project } = run.places;
  const { effects, written, states } = verdict;
  const names = Object.keys(written);
  const outputs = Object.fromEntries(
    names.flatMap((name) => (written[name] === MISSING ? [] : [[name, written[name]!]])),
  );
  const namesOf = (test: (each: Verdict['effects']['written'][number]) => boolean): string[] | undefined => {
    const found = effects.written.flatMap((each) => (test(each) ? [run.places.nameOf(each.use.path)] : []));
    return found.length > 0 ? found : undefined;
  };
  const base: Entry = {
    ...draft,
    ...(hasOutputs ? {} : { outputs, removed: namesOf(({ use }) => !view.disk.statOf(use.path)) }),
    edited: namesOf(({ isOwn }) => !isOwn),
    replaced: namesOf(({ isOwn, isNew }) => isOwn && !isNew),
    writtenOutside: trace.writtenOutside,
  };
  if (states.length === 0) receipt.notKept ??= verdict.unsettled;
  const files = filesAmong(base.outputs, hasOutputs ? check.step.job.reuse!.files!.dir : project);
  if (states.length === 0 || (!hasOutputs && !(await entries.putBlobs(files, receipt)))) return;
  const paths = [
    ...new Set([project, run.options.root].filter((each) => each === project || !isWithin(each, project))),
  ];
  const said = encode([base.outputs, base.result, base.native, base.changes]);
  const values = (base.values ?? []).map((hash) => run.options.values.files.file(hash));
  const isLocated = paths.some(
    (each) =>
      said.includes(each) ||
      [...files.values(), ...values].some((file) => holds(file, Buffer.from(each))) ||
      values.some((file) => holds(file, inUtf32(each))),
  );
  const located = isLocated ? await view.valuesOf([filePart('project')]) : {};

  const entriesFor = (now: StepView): Entry[] => {
    const listings = listingsOf(effects, now);
    const [unsteady] = [...listings].find(([, value]) => value === undefined) ?? [];
    if (unsteady) receipt.notKept ??= `the list of files in ${parseFilePart(unsteady)!.name} changed while it ran`;
    if (unsteady || party.racedFor !== undefined) return [];
    const seen = Object.fromEntries(listings) as Key;
    Object.assign(trace.parts, seen, located);
    return states.map((state) => ({ ...base, traced: { ...draft.traced, ...state, ...seen, ...located } }));
  };
  const stored = entriesFor(view);
  for (const entry of stored) await entries.put(check, entry, receipt);
  // A step that was still running may have raced with it, or have left what it listed.
  run.atClose.push(async () => {
    const final = entriesFor(tracing.viewOf(run.disk(0)));
    if (final.length === stored.length && final.every((entry, i) => equal(entry.traced, stored[i]!.traced))) return;
    for (const entry of stored) await entries.drop(check, entry);
    for (const entry of final) await entries.put(check, entry, receipt);
  });
}

/** As numpy keeps text. */
const inUtf32 = (text: string): Buffer => Buffer.from(Uint32Array.from(text, (each) => each.codePointAt(0)!).buffer);

/** Whether the bytes are, or may be, anywhere in the file. */
function holds(file: string, sought: Buffer): boolean {
  const chunk = Buffer.allocUnsafe(Math.min(statOf(file)?.size ?? 0, 1 << 20) + 2 * sought.length);
  let descriptor: number | undefined;
  try {
    descriptor = fs.openSync(file, 'r');
    for (let at = 0; ; at += chunk.length - sought.length) {
      const length = fs.readSync(descriptor, chunk, 0, chunk.length, at);
      if (chunk.subarray(0, length).includes(sought)) return true;
      if (length < chunk.length) return false;
    }
  } catch {
    return true;
  } finally {
    if (descriptor !== undefined) fs.closeSync(descriptor);
  }
}
