// What a run may use of its machine, besides its number of jobs.

export interface Machine {
  /** Asked when a step first needs memory. */
  memoryBytes(): number;
  /** Where it has to get its jobs from, if they are shared with other programs. */
  slots?: SlotSource;
}

export interface SlotSource {
  /**
   * Takes slots or gives them back, to hold `wanted` if it can without waiting. Returns how many it holds, at least 1.
   * If those are too few, `onMore` is called when it is worth asking again.
   */
  hold(wanted: number, onMore?: () => void): number;
}
