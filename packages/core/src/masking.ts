// Masks the parts of an event that carry users' data. Its structure, such as a status or an id, is left alone.

import type { Key, Receipt, RunEvent, StateSpan, StepEnd, StepError } from './events.js';
import type { Change, Patch } from './patch.js';
import type { Secrets } from './secrets.js';

function hidesSecret(native: string | undefined, secrets: Secrets): boolean {
  if (native === undefined) return false;
  const bytes = Buffer.from(native, 'base64');
  return secrets.mask(bytes) !== bytes;
}

function maskPatch(patch: Patch, secrets: Secrets): Patch {
  if (patch.op === 'delete') return patch;
  if (patch.op === 'fields') {
    const fields = patch.fields.map(([name, inner]): [string, Patch] => [
      secrets.mask(name),
      maskPatch(inner, secrets),
    ]);
    const same = fields.every(([name, inner], i) => name === patch.fields[i]![0] && inner === patch.fields[i]![1]);
    return same && !hidesSecret(patch.native, secrets) ? patch : { op: 'fields', fields };
  }
  const data = patch.op === 'set' ? patch.value : patch.items;
  const masked = secrets.mask(data);
  if (Object.is(masked, data) && !hidesSecret(patch.native, secrets)) return patch;
  return patch.op === 'set' ? { op: 'set', value: masked } : { op: 'append', items: masked as unknown[] };
}

/** Returns the list itself if it holds no secret. */
function maskChanges(changes: readonly Change[] | undefined, secrets: Secrets): readonly Change[] | undefined {
  const masked = changes?.map(({ key, patch, read }) => ({
    key: secrets.mask(key),
    patch: maskPatch(patch, secrets),
    read,
  }));
  return masked?.every(({ key, patch }, i) => key === changes![i]!.key && patch === changes![i]!.patch)
    ? changes
    : masked;
}

export function holdsSecret(data: Pick<StepEnd, 'result' | 'native' | 'changes'>, secrets: Secrets): boolean {
  if (!secrets.any) return false;
  if (hidesSecret(data.native, secrets)) return true;
  return !Object.is(secrets.mask(data.result), data.result) || maskChanges(data.changes, secrets) !== data.changes;
}

function maskError(error: StepError, secrets: Secrets): StepError {
  const message = secrets.mask(error.message);
  return error.stack === undefined ? { message } : { message, stack: secrets.mask(error.stack) };
}

/** A part is named like `input:src/a.ts`, and only what follows the colon is the user's. */
function maskPart(part: string, secrets: Secrets): string {
  const name = part.indexOf(':') + 1;
  return name === 0 ? part : part.slice(0, name) + secrets.mask(part.slice(name));
}

/** Returns the key itself if it holds no secret. */
function maskKey(key: Key, maskEntry: (name: string, digest: string) => [string, string]): Key {
  const entries = Object.entries(key).map(([name, digest]) => maskEntry(name, digest));
  return entries.every(([name, digest]) => key[name] === digest) ? key : Object.fromEntries(entries);
}

/** A masked name stands for another key or file, so such a receipt must never be gone by. */
function maskReceipt(receipt: Receipt, secrets: Secrets): Receipt {
  const maskLink = (output: string): string =>
    output.startsWith('link ') ? `link ${secrets.mask(output.slice(5))}` : output;
  const key = maskKey(receipt.key, (part, digest) => [maskPart(part, secrets), maskLink(digest)]);
  const outputs = receipt.outputs && maskKey(receipt.outputs, (name, output) => [secrets.mask(name), maskLink(output)]);
  const { cause, notKept, twin } = receipt;
  const mask = (text: string | undefined): string | undefined => secrets.mask(text);
  const masked = { ...receipt, key, outputs, cause: mask(cause), notKept: mask(notKept), twin: mask(twin) };
  return key === receipt.key && outputs === receipt.outputs ? masked : { ...masked, spoiled: true };
}

/** Output is masked as a stream before it becomes an event. */
export function maskEvent(event: RunEvent, secrets: Secrets): RunEvent {
  if (!secrets.any) return event;
  const mask = <T>(value: T): T => secrets.mask(value);
  switch (event.type) {
    case 'run-start':
    case 'link':
    case 'service-ready':
    case 'output':
    case 'remote-cache':
      return event;
    case 'plan':
      return {
        ...event,
        steps: event.steps.map((step) => ({ ...step, name: mask(step.name), description: mask(step.description) })),
      };
    case 'attempt-start':
      return { ...event, args: mask(event.args) };
    case 'log':
      return { ...event, message: mask(event.message), fields: mask(event.fields) };
    case 'progress':
      return { ...event, text: mask(event.text) };
    case 'annotation': {
      const { kind, text, fields } = event.annotation;
      return { ...event, annotation: { kind, text: mask(text), fields: mask(fields) } };
    }
    case 'attempt-failed':
      return { ...event, error: maskError(event.error, secrets) };
    case 'notice':
      return { ...event, message: mask(event.message) };
    case 'step-end':
    case 'run-end': {
      const error = event.error && maskError(event.error, secrets);
      const masked = { ...event, error, changes: maskChanges(event.changes, secrets) };
      if (masked.type === 'run-end') return masked;
      const native = hidesSecret(masked.native, secrets) ? undefined : masked.native;
      const receipt = masked.receipt && maskReceipt(masked.receipt, secrets);
      const states = masked.states?.map((span): StateSpan => (span[2] ? [span[0], span[1], mask(span[2])] : span));
      const { args, result, reads } = masked;
      return { ...masked, args: mask(args), result: mask(result), reads: mask(reads), native, receipt, states };
    }
  }
}
