// Progress where there is no live view: a plain line each time that it reaches another tenth.

import type { Listener, RunEvent, RunState } from '@orch/core';
import type { Screen } from './screen.js';
import { inert, progressText, type Style } from './style.js';

/** Nobody waits for the progress of work that ends sooner than this. */
const PATIENCE_MS = 5000;

export class ProgressLines implements Listener {
  private readonly tenths = new Map<number | undefined, number>();

  constructor(
    private readonly screen: Screen,
    private readonly style: Style,
  ) {}

  handle(event: RunEvent, state: RunState): void {
    if (event.type !== 'progress' || event.over) return;
    const step = state.step(event.step);
    if (step && !step.isFlow && Date.now() - (step.startedAt ?? 0) < PATIENCE_MS) return;
    const tenth = Math.floor((event.fraction || 0) * 10);
    if (tenth === this.tenths.get(event.step)) return;
    this.tenths.set(event.step, tenth);
    const words = [step && inert(step.name), this.style.cyan('progress:'), progressText(event)];
    this.screen.write('stderr', `${words.filter(Boolean).join(' ')}\n`);
  }
}
