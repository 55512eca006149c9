// A worker's jobs and its checkout, which all its runs and routes share.

import { Admission, type Hold, type Needs, Resource } from '@orch/scheduler/admission';

export interface Demand {
  cpu: number;
  priority: number;
  /** The run, if the step deals in declared outputs. Two runs would overwrite each other's in the one checkout. */
  run: object | undefined;
}

/** Fractions do not add up exactly. */
const SLACK = 1e-9;

export class WorkerAdmission {
  /** The run whose outputs the checkout holds. */
  outputsOf: object | undefined;
  private readonly cpu: Resource;
  private readonly checkout = new Resource('checkout', 1);
  /** One hold for all the steps of that run. */
  private checkoutUse: { hold: Hold; steps: number } | undefined;
  private readonly admission: Admission<number> = new Admission(
    (a, b) => a > b,
    () => queueMicrotask(() => this.admission.serve()),
  );

  constructor(jobs: number) {
    this.cpu = new Resource('cpu', jobs, 'cpu');
  }

  /** Whether that much cpu leaves room for more. */
  spares(cpu: number): boolean {
    return cpu < this.cpu.capacity - SLACK;
  }

  /** Returns what releases it, or undefined if there is no room. */
  take({ cpu, priority, run }: Demand): (() => void) | undefined {
    const checkout = this.lacksCheckout(run) ? this.admission.tryTake([[this.checkout, 1]], priority) : null;
    const hold = checkout === undefined ? undefined : this.admission.tryTake([[this.cpu, cpu]], priority);
    if (!hold) return void checkout?.release();
    if (!run) return hold.release;
    const use = checkout ? { hold: checkout, steps: 0 } : this.checkoutUse!;
    [this.checkoutUse, this.outputsOf] = [use, run];
    use.steps++;
    return () => {
      hold.release();
      if (--use.steps > 0) return;
      use.hold.release();
      this.checkoutUse = undefined;
    };
  }

  /** Resolves when its turn has come, or the signal is aborted. It takes nothing, as another worker may get the step. */
  room({ cpu, priority, run }: Demand, signal: AbortSignal): Promise<void> {
    const needs: Needs = this.lacksCheckout(run)
      ? [
          [this.cpu, cpu],
          [this.checkout, 1],
        ]
      : [[this.cpu, cpu]];
    return new Promise((resolve) => {
      const wake = (): void => {
        request.withdraw();
        signal.removeEventListener('abort', wake);
        resolve();
      };
      const request = this.admission.request(needs, priority, (hold) => {
        hold.release();
        wake();
      });
      signal.addEventListener('abort', wake);
      if (signal.aborted) wake();
    });
  }

  private lacksCheckout(run: object | undefined): boolean {
    return run !== undefined && !(this.checkoutUse && this.outputsOf === run);
  }
}
