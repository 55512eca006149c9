// A step's key: a digest for each thing that its result depends on. Reuse compares keys, and `orch why` explains
// from the same keys, so the two cannot disagree.

import path from 'node:path';
import { type Env, encode, type Key, type ModuleWork, type Version, type Work } from '@orch/core';
import { digest, realPathOf } from '@orch/files';
import type { Awaitable, Query, Reads } from '@orch/scheduler';

export interface Code {
  /** Digests by absolute path. */
  files: Record<string, string>;
}

/** What keys are made from, besides the step. */
export interface World {
  /** The folder that paths are relative to, so that a key means the same in another checkout. */
  root: string;
  env: Readonly<Record<string, string | undefined>>;
  /** A module's code, as it has been at some time since `since`. */
  code(file: string, since: number): Awaitable<Code>;
  runtime(work: ModuleWork): Promise<string>;
}

/** Parts that a class was seen to read. The others are known before it runs. */
const TRACED = /^(context:|context-keys$|read-env:|env-names$|module:)/;
const MISSING = 'missing';
/** Steps that are not cached get one digest in place of more parts than this, to keep the journal small. */
const MAX_PARTS = 4;
/** A value with a longer history is known by its history, so that a growing list is not hashed whole at each step. */
const MAX_HISTORY = 16;

const fingerprints = new WeakMap<Version, string>();

export const digestOf = (value: unknown): string => digest(encode(value));

export function isTraced(part: string): boolean {
  return TRACED.test(part);
}

function fingerprint(version: Version | undefined): string {
  if (!version?.exists) return MISSING;
  const unknown: Version[] = [];
  for (
    let at: Version | undefined = version;
    at && !fingerprints.has(at);
    at = at.depth > MAX_HISTORY ? at.parent : undefined
  ) {
    unknown.push(at);
  }
  for (const at of unknown.reverse()) {
    const data = at.depth > MAX_HISTORY ? [fingerprints.get(at.parent!), at.patches] : [at.value, nativeOf(at)];
    fingerprints.set(at, digestOf(data));
  }
  return fingerprints.get(version)!;
}

/** Two Python values may differ though their nearest JSON is the same. */
function nativeOf(version: Version): string[] {
  const natives: string[] = [];
  const pending = version.reading().patches;
  for (const patch of pending) {
    if (patch.op === 'fields') for (const [, inner] of patch.fields) pending.push(inner);
    if (patch.op !== 'delete' && patch.native) natives.push(patch.native);
  }
  return natives;
}

export class Keys {
  private readonly relatives = new Map<string, string>();
  private readonly codeParts = new WeakMap<Code, Key>();
  /** The root may be reached through a link, and compiled code is known by its real path. */
  private readonly realRoot: string;

  constructor(readonly world: World) {
    this.realRoot = realPathOf(world.root);
  }

  relative(file: string): string {
    if (!this.relatives.has(file)) {
      const { root } = this.world;
      this.relatives.set(file, path.relative(`${file}/`.startsWith(`${root}/`) ? root : this.realRoot, file));
    }
    return this.relatives.get(file)!;
  }

  /** The parts that every step has. */
  declared({ job, save, dependsOn }: Query, code: readonly Code[]): Key {
    const { keyedAs: work = job.work, files, pretest, donetest } = job;
    const patterns = files && [this.relative(files.dir), files.inputs, files.outputs];
    const shape = [
      this.portable(work),
      this.portable(pretest),
      this.portable(donetest),
      patterns,
      save,
      dependsOn,
      job.variant,
    ];
    const key: Key = { definition: digestOf(shape) };
    const detailed = job.cached === true;
    if (job.args) key.args = digestOf([job.args, job.stepArgs]);
    if (work.env) addParts(key, 'env', Object.entries(work.env), detailed);
    if (job.values && detailed) addParts(key, 'value', [...job.values], true);
    for (const each of code) {
      const parts = this.partsOf(each);
      if (detailed || Object.keys(parts).length <= MAX_PARTS) Object.assign(key, parts);
      else key.code = digestOf([key.code, parts]);
    }
    return key;
  }

  tracedNames(reads: Reads, env: Env | undefined): string[] {
    const names = reads.context.map((key) => `context:${key}`);
    if (reads.listedContext) names.push('context-keys');
    for (const name of reads.env ?? []) if (!env || !Object.hasOwn(env, name)) names.push(`read-env:${name}`);
    if (reads.listedEnv) names.push('env-names');
    for (const file of reads.modules ?? []) names.push(`module:${this.relative(file)}`);
    return names;
  }

  /** What these traced parts are now, for this step. */
  traced(names: readonly string[], query: Query): Awaitable<Key> {
    const key: Key = {};
    let waiting: Promise<unknown>[] | undefined;
    for (const name of names) {
      const value = this.tracedPart(name, query);
      if (typeof value === 'string') key[name] = value;
      else {
        key[name] = MISSING;
        waiting = [...(waiting ?? []), value.then((ready) => Object.assign(key, { [name]: ready }))];
      }
    }
    return waiting ? Promise.all(waiting).then(() => key) : key;
  }

  private tracedPart(part: string, { context, job, readyAt }: Query): Awaitable<string> {
    const name = part.slice(part.indexOf(':') + 1);
    if (part.startsWith('context:')) return fingerprint(context.version(name));
    if (part === 'context-keys') return digestOf(context.keys());
    const env = { ...(part.startsWith('module:') ? undefined : job.work.env) };
    if (part === 'env-names') return digestOf(Object.keys({ ...this.world.env, ...env }).sort());
    if (part.startsWith('read-env:')) {
      const value = Object.hasOwn(env, name) ? env[name] : this.world.env[name];
      return typeof value === 'string' ? digest(value) : MISSING;
    }
    return Promise.resolve(this.world.code(path.resolve(this.realRoot, name), readyAt)).then(
      (code) => digestOf(this.partsOf(code)),
      () => MISSING,
    );
  }

  private partsOf(code: Code): Key {
    if (!this.codeParts.has(code)) {
      const parts = Object.entries(code.files).map(([file, hash]) => [`code:${this.relative(file)}`, hash]);
      this.codeParts.set(code, Object.fromEntries(parts.sort()));
    }
    return this.codeParts.get(code)!;
  }

  private portable(work: Work | undefined): unknown {
    if (!work) return undefined;
    const cwd = work.cwd === undefined ? undefined : this.relative(work.cwd);
    if (work.kind === 'command') return [work.argv, work.values, cwd, work.stdin, work.capture, work.script];
    // A method's arguments are the step's `args`, which are a part of their own.
    return [this.relative(work.file), work.export, work.method?.name, this.relative(work.dir), cwd, work.isolated];
  }
}

function addParts(key: Key, kind: string, entries: [string, unknown][], detailed: boolean): void {
  if (!detailed && entries.length > MAX_PARTS) key[kind] = digestOf(entries);
  else for (const [name, value] of entries) key[`${kind}:${name}`] = digestOf(value);
}

/** The parts in which two keys differ. */
export function differences(a: Key, b: Key): string[] {
  return Object.keys({ ...a, ...b }).filter((part) => a[part] !== b[part]);
}
