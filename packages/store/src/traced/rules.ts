// The rules that turn what a step did with each path into what it read and what it wrote. No I/O.
// docs/auto.md gives them in words. outside.ts has those for the rest of the machine.

import type { Key } from '@orch/core';
import { isExecutable, kindOf, type Stat } from './calls.js';
import { describeFile, everyOf, FITS, filePart } from './parts.js';
import { childOf, isInGit, mayHoldScratch, type Places, parentOf } from './places.js';
import { isAsFound, Look, type Use } from './uses.js';

/** What the rules need to know besides the calls. All paths are absolute. */
export interface Facts {
  places: Places;
  /** The step's working folder. */
  folder: string;
  /** Volatile, or ignored by the step. */
  isIgnored(file: string): boolean;
  isIgnoredByStep(file: string): boolean;
  /** What is there now that the step has ended. A folder that holds only scratch is not. */
  statOf(file: string): Stat | undefined;
  realPathOf(file: string): string;
  /** If an earlier run of the step wrote it whole: whether it was new then, and the digest that it left. */
  earlier(file: string): { isNew: boolean; hash?: string } | undefined;
}

export interface Written {
  use: Use;
  /** The step, now or in an earlier run, is why it exists. */
  isNew: boolean;
  /** It owes nothing to what a user had there. */
  isOwn: boolean;
}

export class Effects {
  /** The parts to look at. Their values are what is there now, except as below. */
  readonly parts = new Set<string>();
  /** The values that the step found, for the parts that it then changed. */
  readonly found: Key = {};
  /** The values of the parts that only have to hold. */
  readonly fixed: Key = {};
  /** For each `names` part, the lists that the step got. */
  readonly listings = new Map<string, string[][]>();
  /** In the project: created, changed or removed. */
  readonly written: Written[] = [];
  /** The names of what it changed outside the project. */
  readonly writtenOutside: string[] = [];
  /** Folders that it makes unless they are there. */
  readonly ensured: string[] = [];
  /** Made and removed again. */
  readonly transient: string[] = [];
  /** Read and not written: they must still be as they were found. */
  readonly read: Use[] = [];
  /** Changes that a second run might make again, each with the part that tells whether there was one. */
  readonly unsettled: { use: Use; part: string; before: string; isOutside?: boolean }[] = [];
  /** Nothing there is restored, so all these must turn out to be no change at all. */
  readonly changedInGit: Use[] = [];
  /** It changed or removed contents that it had read and did not make, so its outputs may be their only copy. */
  hasConsumed = false;
  /** Why it cannot be stored. */
  readonly doubts: string[] = [];
}

/** Each run of cmake puts new times into it, and so would never be the run that changes nothing. */
const RESTAMPED = /(^|\/)\.ninja_log$/;

/** The tracer's name for an `rm` that was given `-r`. */
const RECURSIVE_RM = 'rm-r';

/** These go by times. */
const MAKES = new Set(['make', 'gmake', 'ninja']);

/** The mend for a file that keeps a step from being reused. */
export const ignoreFile = (name: string): string => `ignore: { files: [${JSON.stringify(name)}] }`;

export function hasChanged(use: Use, now: Stat | undefined): boolean {
  return use.isWritten === true && (!isAsFound(use, now) || (use.isGone === true && now !== undefined));
}

export function addListing(effects: Effects, name: string, use: Use, excluded: readonly string[] = []): void {
  const part = filePart('names', excluded.length > 0 ? `${name}//${excluded.toSorted().join('/')}` : name);
  effects.parts.add(part);
  effects.listings.set(part, [...(effects.listings.get(part) ?? []), ...use.listings!.map(({ names }) => names)]);
}

/** `uses` are those in the project that are not ignored. */
export function judgeProject(uses: readonly Use[], facts: Facts, effects: Effects): void {
  new ProjectRules(uses, facts, effects).apply();
}

class ProjectRules {
  private readonly uses = new Map<string, Use>();
  /** Folders whose earlier contents do not matter to the step. */
  private readonly roots = new Map<string, 'made' | 'emptied'>();
  /** By folder, the names in it that the step changed. */
  private readonly touched = new Map<string, string[]>();

  constructor(
    uses: readonly Use[],
    private readonly facts: Facts,
    private readonly effects: Effects,
  ) {
    for (const use of uses) this.uses.set(use.path, this.withoutScratch(use));
  }

  apply(): void {
    this.findRoots();
    for (const use of this.uses.values()) {
      const root = this.rootOf(use.path);
      if (root) this.judgeUnderRoot(use, root);
      else this.judge(use);
    }
    for (const use of this.uses.values()) {
      if (use.listings && !this.rootOf(use.path) && kindOf(use.found) === 'folder')
        addListing(this.effects, this.nameOf(use), use, [
          ...(this.touched.get(use.path) ?? []),
          ...this.kindsReadIn(use),
        ]);
    }
  }

  /** A step that read every `.ts` file of `src` would read a new one too, even if an unordered step has made it. */
  private kindsReadIn({ path: folder, listings }: Use): string[] {
    if (folder === this.facts.folder || folder === this.facts.places.project) return [];
    const isWhole = new Map<string, boolean>();
    for (const entry of listings![0]!.names.filter((each) => each.startsWith('f'))) {
      const [kind, use] = [everyOf(entry.slice(1)), this.uses.get(childOf(folder, entry.slice(1)))];
      isWhole.set(kind, isWhole.get(kind) !== false && use?.look === Look.contents);
    }
    return [...isWhole].flatMap(([kind, is]) => (is ? [kind] : []));
  }

  private withoutScratch(use: Use): Use {
    const isOnlyScratch = mayHoldScratch(use.path) && !use.remover && !this.facts.statOf(use.path);
    return isOnlyScratch ? { ...use, found: undefined, isWritten: false, isEnsured: false, isDisturbed: false } : use;
  }

  private findRoots(): void {
    const { roots, facts } = this;
    for (const use of this.uses.values()) {
      if (!use.isWritten || isInGit(use.path)) continue;
      const now = kindOf(facts.statOf(use.path));
      const isRemoved =
        kindOf(use.found) === 'folder' && (use.isGone || now === 'missing') && use.listings && use.remover;
      if (!use.found && now === 'folder') {
        const isByRm = use.remover === RECURSIVE_RM && use.lookers.length === 1;
        roots.set(use.path, isByRm ? 'emptied' : 'made');
      }
      // Only `rm -r` is sure to remove whatever it finds. `rm -d` and `find -empty -delete` choose.
      else if (isRemoved && use.remover === RECURSIVE_RM && use.listings![0]!.names.length > 0)
        roots.set(use.path, 'emptied');
      else if (isRemoved && now === 'folder') roots.set(use.path, 'made');
    }
    if (roots.size === 0) return;
    // A removed folder was read after all, if the step used what it found there.
    for (const use of this.uses.values()) {
      if (use.lookers.length === 0) continue;
      for (let at = use.path; at.length > facts.places.project.length; at = parentOf(at)) {
        const root = roots.has(at) ? this.uses.get(at)! : undefined;
        const isUsed = use.look === Look.contents || use.lookers.some((program) => program !== root?.remover);
        if (root?.found && isUsed && (use.found || use.firstAt < root.removedAt!)) roots.delete(at);
      }
    }
  }

  /** The outermost. */
  private rootOf(file: string): Use | undefined {
    let root: string | undefined;
    const shortest = this.facts.places.project.length;
    for (let at = file; this.roots.size > 0 && at.length > shortest; at = parentOf(at))
      if (this.roots.has(at)) root = at;
    return root === undefined ? undefined : this.uses.get(root);
  }

  private judgeUnderRoot(use: Use, root: Use): void {
    const { effects } = this;
    const now = this.facts.statOf(use.path);
    if (use === root) {
      const part = filePart(this.roots.get(use.path)!, this.nameOf(use));
      effects.parts.add(part);
      effects.fixed[part] = FITS;
      this.touch(use);
    }
    if (hasChanged(use, now) && (now || use === root)) this.write(use, now, { isNew: true, isOwn: true });
    else if (use.isWritten && !now) effects.transient.push(use.path);
    // Somebody else has put it there.
    else if (use.found && now) this.judge(use);
  }

  private judge(use: Use): void {
    const { effects, facts } = this;
    const now = facts.statOf(use.path);
    if (hasChanged(use, now)) {
      this.judgeChange(use, now);
      return;
    }
    const name = this.nameOf(use);
    if (use.isEnsured && use.look === Look.none) {
      if (!isInGit(use.path) && name !== '.') this.ensure(use);
      return;
    }
    if (use.isWritten && !use.found) {
      effects.transient.push(use.path);
      this.touch(use);
      // What lay in a transient folder is covered by that.
      const parent = this.uses.get(parentOf(use.path));
      if (parent?.isWritten && !parent.found) return;
    }
    // An attempt that changed nothing may have depended on what was there.
    const look = use.isWritten ? Look.contents : use.look;
    if (look === Look.none) return;
    if (look === Look.contents && kindOf(use.found) === 'other')
      effects.doubts.push(`it used ${name}, which is not a regular file. If that does not matter: ${ignoreFile(name)}`);
    effects.read.push(use);
    effects.parts.add(this.partFor(use, look));
    if (look >= Look.examined) this.noteReliance(use);
    // Nothing was built from it, so make may have taken a target as finished that the step never wrote.
    if (look === Look.examined && kindOf(use.found) === 'file' && use.lookers.some((program) => MAKES.has(program)))
      effects.parts.add(filePart('times'));
  }

  private judgeChange(use: Use, now: Stat | undefined): void {
    const { effects, facts } = this;
    const name = this.nameOf(use);
    this.touch(use);
    if (isInGit(use.path)) {
      effects.changedInGit.push(use);
      effects.parts.add(this.partFor(use, Look.contents));
      return;
    }
    const earlier = facts.earlier(use.path);
    const isOwn = !use.found || earlier !== undefined || use.look < Look.contents;
    const isAsLeft = earlier !== undefined && (kindOf(use.found) !== 'file' || earlier.hash === use.before);
    if (use.found && use.look === Look.contents && !isAsLeft && !RESTAMPED.test(name)) effects.hasConsumed = true;
    this.write(use, now, { isNew: !use.found || earlier?.isNew === true, isOwn });
    // It is left out of its folder's listing, which may have been what led the step to it.
    const wasListed = use.found && !earlier?.isNew && this.uses.get(parentOf(use.path))?.listings;
    const look = Math.max(use.look, wasListed ? Look.existence : Look.none);
    // Writing into a file keeps its executable bit, which a new one would lack.
    if (look < Look.examined && !use.isGone && isExecutable(use.found) && now?.ino === use.found!.ino) {
      effects.parts.add(filePart('executable', name));
      effects.found[filePart('executable', name)] = FITS;
    }
    if (look === Look.none) return;
    const part = this.partFor(use, look);
    const before = look === Look.existence ? kindOf(use.found) : describeFile(use.found, use.before);
    if (look > Look.existence && kindOf(use.found) === 'file' && use.before === undefined)
      effects.doubts.push(`orch could not tell what ${name} held before the step changed it`);
    effects.parts.add(part);
    effects.found[part] = before;
    const mayRepeat = look === Look.contents ? !RESTAMPED.test(name) : !now && !earlier;
    // What it does with the new kind of thing, such as a folder in place of a link, has not been seen.
    const isOtherKind = now !== undefined && kindOf(now) !== kindOf(use.found);
    if (use.found && (mayRepeat || isOtherKind)) effects.unsettled.push({ use, part, before });
    if (look === Look.contents) this.noteReliance(use);
  }

  private write(use: Use, now: Stat | undefined, origin: Omit<Written, 'use'>): void {
    const { doubts, written } = this.effects;
    const name = this.nameOf(use);
    if (isInGit(use.path)) this.effects.changedInGit.push(use);
    else written.push({ use, ...origin });
    if (kindOf(now) === 'other') doubts.push(`it left ${name}, which is not a regular file. Mend: ${ignoreFile(name)}`);
    if (now && now.ino === use.sharedInode && now.nlink > 1 && use.found)
      doubts.push(`it wrote into ${name}, which is a hard link and so has another name too`);
  }

  private ensure(use: Use): void {
    const part = filePart('ensured', this.nameOf(use));
    this.effects.parts.add(part);
    this.effects.ensured.push(use.path);
    this.touch(use);
  }

  /** The step could change it only because its folder was there. */
  private touch(use: Use): void {
    const folder = parentOf(use.path);
    const name = use.path.slice(use.path.lastIndexOf('/') + 1);
    const names = this.touched.get(folder);
    if (names) {
      names.push(name);
      return;
    }
    this.touched.set(folder, [name]);
    const { places } = this.facts;
    const parent = this.uses.get(folder);
    const isGiven =
      !parent?.isWritten && !parent?.isEnsured && !this.facts.isIgnored(folder) && !mayHoldScratch(folder);
    if (isGiven && folder.length > places.project.length)
      this.effects.parts.add(filePart('kind', places.nameOf(folder)));
  }

  /** An incremental build decides by times whether its earlier outputs will do. */
  private noteReliance(use: Use): void {
    if (kindOf(use.found) === 'file' && this.facts.earlier(use.path)) this.effects.parts.add(filePart('times'));
  }

  private partFor(use: Use, look: number): string {
    const isIndex = use.path.endsWith('/index') && isInGit(use.path);
    return filePart(isIndex ? 'index' : look === Look.existence ? 'kind' : 'file', this.nameOf(use));
  }

  private nameOf(use: Use): string {
    return this.facts.places.nameOf(use.path);
  }
}
