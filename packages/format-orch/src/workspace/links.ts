// Decides whether a dependency in a package.json is a package of the workspace, or a namesake from elsewhere.

import path from 'node:path';
import { isFields } from '@orch/core';
import satisfies from 'semver/functions/satisfies.js';
import validRange from 'semver/ranges/valid.js';
import type { Manager } from './manager.js';
import { type Package, requestsOf } from './manifest.js';

const FOLDER = /^(?:(?:file|link|portal):|(?=\.\.?(?:\/|$)))(.*)/;
const ALIAS = /^(@?[^@]+)@(.*)$/;
/** Another protocol, or a repository as `owner/name`. */
const ELSEWHERE = /[:/]/;

/** Fills in the `dependencies` of each. */
export function link(packages: readonly Package[], manager: Manager): void {
  const byName = new Map(packages.map((each) => [each.name, each]));
  const byFolder = new Map(packages.map((each) => [path.dirname(each.file), each]));
  const byDir = new Map(packages.map((each) => [each.dir, each]));

  function resolve(from: Package, name: string, written: string): Package | undefined {
    const override = manager.overrides[name];
    if (typeof override === 'string' && override.startsWith('workspace:') && byName.has(name)) return byName.get(name);
    const specifier = inCatalog(manager, name, written) ?? written;
    const [, protocol, rest = ''] = /^(workspace:|npm:)?(.*)$/s.exec(specifier)!;
    const folder = FOLDER.exec(rest)?.[1];
    if (folder !== undefined) return byFolder.get(path.resolve(path.dirname(from.file), folder));
    const alias = ALIAS.exec(rest)?.[1];
    // Yarn also takes a folder, from the root.
    if (protocol === 'workspace:') return byName.get(alias ?? name) ?? byDir.get(rest);
    const [wanted, range] = protocol ? npmRequest(manager, name, rest) : [name, rest];
    const found = wanted === undefined || ELSEWHERE.test(range) ? undefined : byName.get(wanted);
    return found && manager.linksRanges && fits(found, range) ? found : undefined;
  }

  for (const from of packages) {
    const found = requestsOf(from).flatMap(([name, specifier]) => resolve(from, name, specifier) ?? []);
    from.dependencies = [...new Set(found)].filter((other) => other !== from);
  }
}

/** What `npm:` asks of the workspace. To Yarn it is the default protocol of a range, and pnpm links aliases too. */
function npmRequest(manager: Manager, name: string, rest: string): [name: string | undefined, range: string] {
  if (manager.name === 'npm' || (manager.name === 'yarn' && !manager.isModernYarn)) return [undefined, rest];
  if (validRange(rest, true) !== null) return [name, rest];
  const [, alias = rest, range = '*'] = ALIAS.exec(rest) ?? [];
  return [manager.name === 'pnpm' ? alias : undefined, range];
}

function inCatalog({ catalogs }: Manager, name: string, specifier: string): string | undefined {
  if (!specifier.startsWith('catalog:')) return undefined;
  const catalog = catalogs[specifier.slice('catalog:'.length) || 'default'];
  return isFields(catalog) && typeof catalog[name] === 'string' ? catalog[name] : undefined;
}

/** Only a version that is known to lie outside the range rules a package out. */
function fits({ fields: { version } }: Package, range: string): boolean {
  if (range === '*' || typeof version !== 'string' || validRange(range, true) === null) return true;
  return satisfies(version, range, { loose: true, includePrerelease: true });
}
