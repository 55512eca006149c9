// The rules for programs, and for files outside the project. Their parts are named so as to mean the same in another
// checkout. No I/O.

import { foldersUpFrom } from '@orch/files';
import { kindOf } from './calls.js';
import { describeFile, filePart } from './parts.js';
import { childOf, isInGit, isWithin, parentOf } from './places.js';
import { addListing, type Effects, type Facts, hasChanged } from './rules.js';
import { Look, type Use } from './uses.js';

/** esbuild lists every folder above its own, only to see whether these are there. */
const SOUGHT_BY_ESBUILD = ['package.json', 'tsconfig.json', 'jsconfig.json', 'node_modules'];
/** What lies in these does not belong to any one program. */
const SHARED_PREFIXES = ['/', '/usr'];

export interface SearchPath {
  /** For each of PATH's folders, as it is written and by its real path: its place in the list. */
  ranks: ReadonlyMap<string, number>;
  find(name: string): { rank: number; path: string } | undefined;
}

export function judgeOutside(uses: Iterable<Use>, facts: Facts, search: SearchPath, effects: Effects): void {
  new OutsideRules(facts, search, effects).apply([...uses]);
}

class OutsideRules {
  /** The programs that PATH found, by the folder under which they are installed. */
  private readonly prefixes = new Map<string, Set<string>>();
  private readonly files: string[] = [];
  /** For each of SHARED_PREFIXES, the programs that PATH found under it. */
  private readonly shared = new Map(SHARED_PREFIXES.map((prefix) => [prefix, new Set<string>()]));

  constructor(
    private readonly facts: Facts,
    private readonly search: SearchPath,
    private readonly effects: Effects,
  ) {}

  apply(uses: readonly Use[]): void {
    const { facts, effects } = this;
    const sought = new Set(uses.flatMap((use) => use.vias.flatMap((via) => this.nameAbove(via) ?? [])));
    for (const use of uses) {
      const vias = use.isWritten ? use.vias : use.vias.filter((via) => !this.isSearch(use, via));
      if (facts.places.isInProject(use.path) || isWithin(facts.places.project, use.path)) {
        if (use.listings && !facts.places.isInProject(use.path)) this.judgeListingAbove(use);
        for (const via of vias) if (via !== use.path && !facts.places.isInProject(via)) this.judgeWayIn(via);
        continue;
      }
      // A program counts wherever it lies, unless the step has just made it.
      const isProgram = use.isRun && !use.isWritten && facts.places.isVolatile(use.path);
      if (facts.isIgnored(use.path) && !(isProgram && use.found && !facts.isIgnoredByStep(use.path))) continue;
      if (hasChanged(use, facts.statOf(use.path))) this.judgeChange(use);
      else if (use.isWritten && !use.found) effects.transient.push(use.path);
      else this.judgeRead(use, vias, sought);
    }
    for (const [prefix, names] of this.prefixes) {
      if (!this.files.some((file) => isWithin(file, prefix))) continue;
      for (const name of names) effects.parts.add(filePart('installed', name));
    }
    // Python looks for pyvenv.cfg above its own folder, and a virtual environment links to the same program.
    for (const { path, found, lookers } of uses) {
      const programs = found ? undefined : this.shared.get(parentOf(path));
      for (const name of lookers) if (programs?.has(name)) effects.parts.add(filePart('installed', name));
    }
  }

  /** The link by which a path led into the project counts, unless it is only another name for the whole of it. */
  private judgeWayIn(via: string): void {
    const { facts } = this;
    const link = foldersUpFrom(via).findLast((at) => kindOf(facts.statOf(at)) === 'link');
    if (link === undefined || facts.isIgnored(link) || isWithin(facts.places.project, facts.realPathOf(link))) return;
    this.effects.parts.add(filePart('link', this.portableName(link)));
  }

  /** Whether the look was only part of a search of PATH. Adds the search's outcome in any case. */
  private isSearch(use: Use, via: string): boolean {
    const { places } = this.facts;
    const rank = this.search.ranks.get(parentOf(via));
    if (rank === undefined || kindOf(use.found) === 'folder' || this.facts.isIgnoredByStep(use.path)) return false;
    const name = via.slice(via.lastIndexOf('/') + 1);
    this.effects.parts.add(filePart('program', name));
    const found = this.search.find(name);
    if (!use.found) return !found || rank < found.rank;
    if (found?.rank !== rank) return false;
    const prefix = parentOf(parentOf(via));
    if (this.shared.has(prefix)) this.shared.get(prefix)!.add(name);
    else if (prefix !== places.home && !isWithin(places.project, prefix))
      this.prefixes.set(prefix, (this.prefixes.get(prefix) ?? new Set()).add(name));
    return true;
  }

  private judgeRead(use: Use, vias: readonly string[], sought: ReadonlySet<string>): void {
    const { places } = this.facts;
    const { parts, read } = this.effects;
    const kind = kindOf(use.found);
    if (use.listings && kind === 'folder') {
      addListing(this.effects, this.portableName(use.path), use);
      if (vias.every((via) => via === use.path)) return;
    }
    read.push(use);
    if (kind === 'file' && vias.length > 0) this.files.push(use.path);
    for (const given of vias) {
      const via = places.isVolatile(given) ? use.path : given;
      const above = this.nameAbove(via);
      const isInHome = places.home !== undefined && isWithin(via, places.home);
      if (kind === 'link') parts.add(filePart('link', this.portableName(use.path)));
      else if (above !== undefined) parts.add(filePart('above', above));
      else if (!this.isSought(via, sought) || isInHome) parts.add(filePart('outside', places.nameOf(via)));
      if (above !== undefined && !use.found && isInHome) parts.add(filePart('outside', places.nameOf(via)));
    }
  }

  /** It is checked, and never restored. */
  private judgeChange(use: Use): void {
    const { effects, facts } = this;
    const name = this.portableName(use.path);
    const isLink = kindOf(facts.statOf(use.path)) === 'link';
    const isIndex = isInGit(use.path) && use.path.endsWith('/index');
    const part = filePart(isIndex ? 'index' : isLink ? 'link' : 'outside', name);
    effects.parts.add(part);
    effects.writtenOutside.push(name);
    if (isInGit(use.path)) effects.changedInGit.push(use);
    else if (use.found && use.look === Look.contents) {
      effects.unsettled.push({ use, part, before: describeFile(use.found, use.before), isOutside: true });
      effects.hasConsumed = true;
    }
  }

  private judgeListingAbove(use: Use): void {
    const isByEsbuild = use.listings!.every(({ program }) => program === 'esbuild');
    if (isByEsbuild) for (const name of SOUGHT_BY_ESBUILD) this.effects.parts.add(filePart('above', name));
    else if (!this.facts.isIgnored(use.path)) addListing(this.effects, this.portableName(use.path), use);
  }

  /** A neighbour of the project was probably reached from it, by `..`. */
  private portableName(file: string): string {
    const { places } = this.facts;
    if (file === parentOf(places.project)) return '..';
    const above = this.nameAbove(file);
    return above === undefined ? places.nameOf(file) : `../${above}`;
  }

  /** Its path from the folder that holds the project, unless it is there only by chance, as tools are in the home. */
  private nameAbove(file: string): string | undefined {
    const { project, home } = this.facts.places;
    const holder = parentOf(project);
    if (holder === '/' || file === holder || !isWithin(file, holder) || isWithin(file, project)) return undefined;
    const name = file.slice(holder.length + 1);
    const isInHome = home !== undefined && isWithin(home, holder) && isWithin(file, home);
    if (isInHome && (home !== holder || /^\.[^/]*\//.test(name))) return undefined;
    return this.facts.places.isVolatile(file) ? undefined : name;
  }

  /** Whether it is a later stage of a search upward from the project. */
  private isSought(file: string, sought: ReadonlySet<string>): boolean {
    for (let at = parentOf(this.facts.places.project); at !== '/'; ) {
      at = parentOf(at);
      if (isWithin(file, at) && sought.has(file.slice(childOf(at, '').length))) return true;
    }
    return false;
  }
}
