// The way from an import to its file. Compiled code names the file's real path, so it holds only while that way does.

import path from 'node:path';
import { realPathOf, statOf } from '@orch/files';
import { candidatesFor, installsOf } from './project.js';
import type { Resolution } from './resolution.js';

export interface Route {
  /** Paths that are, or pass through, a symbolic link. */
  links: string[];
  /** Each package.json that was consulted, present or not. */
  manifests: string[];
}

export function routeOf(specifier: string, from: string, target: string, { nodePaths }: Resolution): Route {
  const links = candidatesFor(specifier, from).filter((file) => file !== target && realPathOf(file) === target);
  if (/^([./]|file:)/.test(specifier)) return { links, manifests: [] };
  // `#name` and tsconfig's `paths` may stand for a package of another name.
  const names = new Set([specifier, ...target.split('/node_modules/').slice(1).slice(-1)]);
  const manifests = [...names].flatMap((name) => {
    const places = installsOf(name, from, nodePaths);
    const found = places.findIndex((folder) => statOf(folder));
    if (found >= 0 && realPathOf(places[found]!) !== places[found]) links.push(places[found]!);
    return places.slice(0, found + 1).map((folder) => path.join(folder, 'package.json'));
  });
  return { links, manifests };
}
