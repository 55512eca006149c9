// Finds unordered steps of one run that used the same file, where one of them wrote it. No I/O.

import type { Position } from '@orch/scheduler';

export interface Party {
  step: Position;
  /** Itself, and the same step wherever else its file is nested. To follow one of them is to follow it. */
  twins: readonly Position[];
  /** By file: the service that read it, where the step itself did not. */
  readers?: ReadonlyMap<string, string>;
  /** Set on one that used a file which an unordered step wrote, even after it has ended. */
  racedFor?: string;
}

function add(index: Map<string, Party[]>, file: string, party: Party): void {
  const parties = index.get(file);
  if (parties) parties.push(party);
  else index.set(file, [party]);
}

function areOrdered(a: Party, b: Party): boolean {
  // One of the same name ran in an earlier attempt of the flow around it.
  const isOrdered = (x: Position, y: Position): boolean => x.name === y.name || x.follows(y) || y.follows(x);
  return a.twins.some((x) => b.twins.some((y) => isOrdered(x, y)));
}

export class FileRaces {
  private readonly writers = new Map<string, Party[]>();
  private readonly readers = new Map<string, Party[]>();

  /** For a step that has ended. Gives one message for each step that it races with. */
  add(party: Party, reads: readonly string[], writes: readonly string[]): string[] {
    const messages = new Map<Party, string>();
    const race = (file: string, rival: Party, writer: Party, user: Party, bothWrote: boolean): void => {
      if (messages.has(rival) || areOrdered(party, rival)) return;
      user.racedFor ??= file;
      if (bothWrote) writer.racedFor ??= file;
      const service = bothWrote ? undefined : user.readers?.get(file);
      const [first, second] = [writer.step.name, service ?? user.step.name];
      const reader = service ? `${service}, a service of ${user.step.name},` : second;
      const what = bothWrote ? `${first} and ${second} both write it` : `${reader} reads it and ${first} writes it`;
      messages.set(rival, `race on ${file}: ${what}, in no fixed order. Add "depends_on: ${first}" to ${second}.`);
    };
    for (const file of writes) for (const rival of this.writers.get(file) ?? []) race(file, rival, rival, party, true);
    for (const file of reads) for (const rival of this.writers.get(file) ?? []) race(file, rival, rival, party, false);
    for (const file of writes) for (const rival of this.readers.get(file) ?? []) race(file, rival, party, rival, false);
    for (const file of writes) add(this.writers, file, party);
    for (const file of reads) add(this.readers, file, party);
    return [...messages.values()];
  }
}
