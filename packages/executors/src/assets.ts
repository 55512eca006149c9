import path from 'node:path';

/** A file that the build puts beside the bundle. */
export function asset(name: string): string {
  return path.join(import.meta.dirname, name);
}
