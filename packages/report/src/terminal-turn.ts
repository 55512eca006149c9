// While a step has the terminal, all else that would be shown waits.

import type { Listener, RunEvent } from '@orch/core';
import type { Screen } from './screen.js';

export class TerminalTurn implements Listener {
  private owner: number | undefined;

  constructor(
    private readonly screen: Screen,
    private readonly keyboard: { lend(): void; takeBack(): void },
  ) {}

  handle(event: RunEvent): void {
    if (event.type === 'attempt-start' && event.ownsTerminal) {
      this.owner = event.step;
      this.screen.holdBack();
      this.keyboard.lend();
    } else if (this.owner === undefined || !('step' in event) || event.step !== this.owner) return;
    else if (event.type === 'output') this.screen.writeThrough(event.stream, event.data);
    else if (event.type === 'attempt-failed' || event.type === 'step-end') {
      this.owner = undefined;
      this.screen.resume();
      this.keyboard.takeBack();
    }
  }
}
