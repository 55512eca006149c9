// Everything that changes Node, or leans on what it does not document, is in this folder and says what it assumes.

/** Fails the thread or process as it starts, rather than let a step go wrong in a way that nobody could explain. */
export function assume(holds: unknown, what: string): void {
  if (holds) return;
  const mend = 'Use a Node that this orch has been tried on, or a newer orch.';
  throw new Error(`orch cannot run classes on Node ${process.versions.node}: it expects that ${what}. ${mend}`);
}

export function assumeFunctions(owner: object, label: string, names: readonly string[]): void {
  for (const name of names) {
    assume(typeof (owner as Record<string, unknown>)[name] === 'function', `${label}.${name} is a function`);
  }
}

export function assumeReplaceable(owner: object, label: string, name: string): void {
  const { configurable, writable } = Object.getOwnPropertyDescriptor(owner, name) ?? {};
  assume(configurable || writable, `${label}.${name} can be replaced`);
}
