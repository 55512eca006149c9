// Brings the declared outputs of a step's ancestors into a worker's checkout, each only once.

import type { OutputTransfer } from '@orch/store/output-transfer';
import type { Checkout } from '../checkout.js';
import type { Ask } from './context.js';

export class AncestorOutputs {
  private readonly here = new Set<number>();
  /** One step's at a time, so that a later output is never overwritten by an earlier one. */
  private turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly ask: Ask,
    private readonly transfer: OutputTransfer,
    private readonly checkout: Checkout,
  ) {}

  fetch(made: number): Promise<void> {
    const fetching = this.turn.then(() => this.fetchNow(made));
    this.turn = fetching.catch(() => {});
    return fetching;
  }

  /** Another run has used the checkout. */
  forget(): void {
    this.here.clear();
  }

  private async fetchNow(made: number): Promise<void> {
    if (this.here.has(made)) return;
    const missing = (await this.ask({ type: 'ancestry', made })).filter((id) => !this.here.has(id));
    const outputSets = missing.length > 0 ? await this.ask({ type: 'outputSets', made: missing }) : [];
    for (const [index, { files, outputs }] of outputSets.entries()) {
      await this.transfer.unpack(this.checkout.files(files), outputs);
      this.here.add(missing[index]!);
    }
    this.here.add(made);
  }
}
