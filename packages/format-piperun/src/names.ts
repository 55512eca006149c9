// Names ignore case throughout: those of variables, parameters, functions, stages and jobs.

export function sameName(a: string, b: string): boolean {
  return a.toLowerCase() === b.toLowerCase();
}

/** An exact match comes first. */
export function lookUp<T>(map: ReadonlyMap<string, T>, name: string): T | undefined {
  if (map.has(name)) return map.get(name);
  for (const [key, value] of map) if (sameName(key, name)) return value;
  return undefined;
}

/** A name as the environment has it. */
export function envName(name: string): string {
  return name.toUpperCase().replace(/[.\s=]/g, '_');
}
