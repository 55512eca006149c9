// A step's key: a digest for each thing that its result depends on. Reuse compares keys, and `orch why` explains
// from the same keys, so the two cannot disagree.

import path from 'node:path';
import {
  type Env,
  encode,
  inherits,
  type Job,
  type Key,
  type ModuleWork,
  type Version,
  variableMatcher,
  type Work,
} from '@orch/core';
import { digest, realPathOf } from '@orch/files';
import type { Awaitable, Done, Reads, StepFacts } from '@orch/scheduler';
import { MISSING, namesOfKind, type PartKind, parsePart, partOf, type TracedKind } from './key-parts.js';

export interface Code {
  /** Digests by absolute path. */
  files: Record<string, string>;
}

/** What keys are made from, besides the step. */
export interface KeySources {
  /** The folder that paths are relative to, so that a key means the same in another checkout. */
  root: string;
  env: Readonly<Record<string, string | undefined>>;
  /** A module's code, as it has been at some time since `since`. */
  code(file: string, since: number, env?: Env): Awaitable<Code>;
  runtime(work: ModuleWork): Promise<string>;
}

/** Steps that are not cached get one digest in place of more parts than this, to keep the journal small. */
const MAX_PARTS = 4;
/** A value with a longer history is known by its history, so that a growing list is not hashed whole at each step. */
const MAX_HISTORY = 16;

const fingerprints = new WeakMap<Version, string>();

export const digestOf = (value: unknown): string => digest(encode(value));

export const sortedParts = (key: Key): [string, string][] =>
  Object.keys(key)
    .sort()
    .map((part) => [part, key[part]!]);

/** What the cache files a key's entries under. */
export const idOf = (key: Key): string => digest(JSON.stringify(sortedParts(key)));

/** A step's effects as they were stored under a key. */
export function doneFrom({ result, native, changes, exitCode }: Done, key: Key): Done {
  return { result, native, changes, exitCode, reads: namesOfKind(key, 'context') };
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

  constructor(readonly sources: KeySources) {
    this.realRoot = realPathOf(sources.root);
  }

  relative(file: string): string {
    if (!this.relatives.has(file)) {
      const { root } = this.sources;
      this.relatives.set(file, path.relative(`${file}/`.startsWith(`${root}/`) ? root : this.realRoot, file));
    }
    return this.relatives.get(file)!;
  }

  /** The parts that every step has. */
  declared({ job, save, dependsOn, services }: StepFacts, code: readonly Code[]): Key {
    const { pretest, donetest, reuse: { work = job.work, files, identity, cache, cleanOutputs, values } = {} } = job;
    const patterns = files && [this.relative(files.dir), files.inputs, files.outputs];
    const shape = [
      this.portable(work),
      this.portable(pretest),
      this.portable(donetest),
      patterns,
      save,
      dependsOn,
      identity,
      ...(cleanOutputs ? ['clean outputs'] : []),
    ];
    const key: Key = { definition: digestOf(shape) };
    const detailed = cache === true;
    for (const service of services ?? []) key[partOf('service', service.name)] = service.digest;
    if (job.args) key.args = digestOf([job.args, job.stepArgs]);
    if (work.env) addParts(key, 'env', unignored(work.env, job), detailed);
    if (values && detailed) addParts(key, 'value', [...values], true);
    for (const each of code) {
      const parts = this.partsOf(each);
      if (detailed || Object.keys(parts).length <= MAX_PARTS) Object.assign(key, parts);
      else key.code = digestOf([key.code, parts]);
    }
    return key;
  }

  tracedNames(reads: Reads, job: Job): string[] {
    const names = reads.context.map((key) => partOf('context', key));
    if (reads.listedContext) names.push('context-keys');
    const counts = countedBy(job);
    for (const name of reads.env ?? [])
      if (counts(name) && inherits(job.work.env, name)) names.push(partOf('read-env', name));
    if (reads.listedEnv) names.push('env-names');
    for (const file of reads.modules ?? []) names.push(partOf('module', this.relative(file)));
    return names;
  }

  /** What these traced parts are now, for this step. */
  traced(names: readonly string[], step: StepFacts): Awaitable<Key> {
    const key: Key = {};
    let waiting: Promise<unknown>[] | undefined;
    for (const name of names) {
      const value = this.tracedPart(name, step);
      if (typeof value === 'string') key[name] = value;
      else {
        key[name] = MISSING;
        waiting = [...(waiting ?? []), value.then((ready) => Object.assign(key, { [name]: ready }))];
      }
    }
    return waiting ? Promise.all(waiting).then(() => key) : key;
  }

  private tracedPart(part: string, step: StepFacts): Awaitable<string> {
    const { kind, name = '' } = parsePart(part);
    // A kind that only a later release knows can never match.
    return Object.hasOwn(this.digesters, kind) ? this.digesters[kind as TracedKind](name, step) : MISSING;
  }

  private readonly digesters: Record<TracedKind, (name: string, step: StepFacts) => Awaitable<string>> = {
    context: (name, { context }) => fingerprint(context.version(name)),
    'context-keys': (_, { context }) => digestOf(context.keys()),
    'env-names': (_, { job }) => {
      const { env } = job.work;
      const inherited = Object.keys(this.sources.env).filter((name) => inherits(env, name));
      return digestOf([...inherited, ...Object.keys(env ?? {})].filter(countedBy(job)).sort());
    },
    'read-env': (name, { job: { work } }) => {
      const value = inherits(work.env, name) ? this.sources.env[name] : work.env![name];
      return typeof value === 'string' ? digest(value) : MISSING;
    },
    module: (name, { readyAt }) =>
      Promise.resolve(this.sources.code(path.resolve(this.realRoot, name), readyAt)).then(
        (code) => digestOf(this.partsOf(code)),
        () => MISSING,
      ),
  };

  private partsOf(code: Code): Key {
    if (!this.codeParts.has(code)) {
      const parts = Object.entries(code.files).map(([file, hash]) => [partOf('code', this.relative(file)), hash]);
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

/** Tells the variables that are not under `ignore`. */
function countedBy({ reuse }: Job): (name: string) => boolean {
  const ignored = reuse?.traced?.env?.length ? variableMatcher(reuse.traced.env) : undefined;
  return (name) => !ignored?.test(name);
}

function unignored(env: Env, job: Job): [string, unknown][] {
  const counts = countedBy(job);
  return Object.entries(env).filter(([name]) => counts(name));
}

function addParts(key: Key, kind: PartKind, entries: [string, unknown][], detailed: boolean): void {
  if (!detailed && entries.length > MAX_PARTS) key[kind] = digestOf(entries);
  else for (const [name, value] of entries) key[partOf(kind, name)] = digestOf(value);
}
