// Answers "is A an ancestor of B?". A full table would take 1.25 GB at 100,000 steps, so it is filled on demand,
// for 32 ancestors at a time and only as far as anyone has asked.

const MAX_CELLS = 8_000_000;

export class Ancestry {
  /** For each block of 32 nodes: for each node from the block's start, the bits of the members that reach it. */
  private readonly blocks = new Map<number, number[]>();
  private cells = 0;

  /** Every dependency must have a lower number than its dependent. */
  constructor(private readonly dependencies: readonly (readonly number[])[]) {}

  reaches(ancestor: number, node: number): boolean {
    const direct = this.dependencies[node]!;
    if (direct.length <= 8 && direct.includes(ancestor)) return true;
    if (this.cells > MAX_CELLS) {
      this.blocks.clear();
      this.cells = 0;
    }
    const start = ancestor & ~31;
    const reach = this.blocks.get(start) ?? [];
    this.blocks.set(start, reach);
    for (let offset = reach.length; offset <= node - start; offset++, this.cells++) {
      let bits = offset < 32 ? 1 << offset : 0;
      for (const dependency of this.dependencies[start + offset]!) {
        if (dependency >= start) bits |= reach[dependency - start]!;
      }
      reach.push(bits);
    }
    return (reach[node - start]! & (1 << (ancestor - start))) !== 0;
  }
}
