// Decides whether a step of a resumed run can be reused, and writes the receipt by which the next run will decide.

import type { Key, Receipt, Reuse, Stream } from '@orch/core';
import type { Awaitable, Closed, Done, Lineage, Outcome, Query, Ticket } from '@orch/scheduler';
import { differences, isTraced, type Keys } from './keys.js';
import type { Kept } from './records.js';

/** What the tickets of one run share. */
export interface Desk {
  keys: Keys;
  generation: number;
  /** The steps that may be resumed. */
  resumable: ReadonlyMap<string, Kept> | undefined;
  /** Why the cache is not consulted in this run, if it is not. */
  noCache: string | undefined;
  /** Nothing is stored in the cache either, because the ancestors were not checked. */
  noStore: boolean;
  dryRun: boolean;
}

export class StepTicket implements Ticket {
  protected cause: string | undefined;
  /** The receipt under which it is being reused. */
  protected reused: Pick<Receipt, 'key'> & Partial<Receipt> = { key: {} };

  constructor(
    protected readonly desk: Desk,
    protected readonly query: Query,
    protected readonly key: Key,
  ) {
    if (query.fresh) this.cause = 'it runs every time, as handlers and steps with "cache: false" do';
  }

  resumed(): Awaitable<Done | undefined> {
    const kept = this.query.fresh ? undefined : this.desk.resumable?.get(this.query.name);
    return kept?.receipt && this.resume(kept, kept.receipt);
  }

  cached(): Awaitable<Done | undefined> {
    return undefined;
  }

  output(_stream: Stream, _data: Buffer): void {}

  close(_done: Done | undefined, how: Reuse | Outcome): Awaitable<Closed> {
    const receipt = this.receipt(how);
    const closed = (ready: Receipt): Closed => ({
      receipt: ready,
      lineage: this.lineage(ready, this.query.lineage),
    });
    return receipt instanceof Promise ? receipt.then(closed) : closed(receipt);
  }

  /** Its receipt from the run that is being resumed. */
  protected get earlier(): Receipt | undefined {
    return this.desk.resumable?.get(this.query.name)?.receipt;
  }

  /** Whether its outputs are still as a receipt says. */
  protected async outputsHold(_receipt: Receipt): Promise<boolean> {
    return true;
  }

  protected receipt(how: Reuse | Outcome): Awaitable<Receipt> {
    const { desk, query, cause } = this;
    const { generation } = desk;
    if (how === 'resume' || how === 'cache') return { generation, ...this.reused };
    if (how === 'donetest') {
      // What a class reads as it tests is not traced, so the extra part makes a resumed run ask it again.
      const key = query.job.donetest?.kind === 'module' ? { ...this.key, donetest: 'passed' } : this.key;
      return { key, generation: this.earlier?.generation ?? generation, cause };
    }
    if (query.job.work.kind === 'command') return { key: this.key, generation, cause };
    // Without knowing what a class read, nothing can vouch for its result.
    if (!how.reads) return { key: this.key, generation, cause, spoiled: true };
    const traced = desk.keys.traced(desk.keys.tracedNames(how.reads, query.job.work.env), query);
    const receipt = (parts: Key): Receipt => ({ key: { ...this.key, ...parts }, generation, cause });
    return traced instanceof Promise ? traced.then(receipt) : receipt(traced);
  }

  protected lineage(receipt: Receipt, lineage: Lineage): Lineage {
    const { generation } = receipt;
    return this.query.fresh || generation <= lineage.generation ? lineage : { ...lineage, generation };
  }

  private async resume(kept: Kept, receipt: Receipt): Promise<Done | undefined> {
    const key = {
      ...this.key,
      ...(await this.desk.keys.traced(Object.keys(receipt.key).filter(isTraced), this.query)),
    };
    // A project may be moved with its state, and a run under --only does not know its ancestors' files.
    const counts = (part: string): boolean => part !== 'checkout' && (part !== 'ancestors' || part in receipt.key);
    if (differences(receipt.key, key).some(counts)) return undefined;
    if (this.query.restarted) this.cause = 'clean-up after the failure may have undone its work';
    else if (receipt.generation < this.query.lineage.generation) this.cause = 'an ancestor ran again';
    else if (!(await this.outputsHold(receipt))) this.cause = 'its outputs had changed';
    else {
      this.reused = { key, generation: receipt.generation, origin: receipt.origin };
      const { result, native, changes, exitCode } = kept;
      return { result, native, changes, exitCode, reads: contextReads(key) };
    }
    return undefined;
  }
}

export function contextReads(key: Key): string[] {
  return Object.keys(key).flatMap((part) => (part.startsWith('context:') ? [part.slice('context:'.length)] : []));
}
