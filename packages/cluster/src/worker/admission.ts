// A worker's jobs and its checkout, which all its runs and routes share.

import { Admission, type Hold, type Needs, Resource, SLACK } from '@orch/scheduler/admission';

interface Demand {
  cpu: number;
  memoryBytes?: number;
  priority: number;
  /** The run, if the step deals in declared outputs. Two runs would overwrite each other's in the one checkout. */
  run: object | undefined;
}

export class WorkerAdmission {
  /** The run whose outputs the checkout holds. */
  outputsOf: object | undefined;
  private readonly cpu: Resource;
  private readonly memory: Resource;
  private readonly checkout = new Resource('checkout', 1);
  /** One hold for all the steps of that run. */
  private checkoutUse: { hold: Hold; steps: number } | undefined;
  private readonly admission: Admission<number> = new Admission(
    (a, b) => a > b,
    () => queueMicrotask(() => this.admission.serve()),
  );

  constructor(jobs: number, memoryBytes = Number.POSITIVE_INFINITY) {
    this.cpu = new Resource('cpu', jobs, 'cpu');
    this.memory = new Resource('memory', memoryBytes);
  }

  /** What it will hold. One that needs more memory than there is runs alone. */
  cpuFor({ cpu, memoryBytes = 0 }: Demand): number {
    return memoryBytes > this.memory.capacity ? this.cpu.capacity : Math.min(cpu, this.cpu.capacity);
  }

  /** Whether that much cpu leaves room for more. */
  spares(cpu: number): boolean {
    return cpu < this.cpu.capacity - SLACK;
  }

  /** Returns what releases it, or undefined if there is no room. */
  take(demand: Demand): (() => void) | undefined {
    const { priority, run } = demand;
    const checkout = this.lacksCheckout(run) ? this.admission.tryTake([[this.checkout, 1]], priority) : null;
    const hold = checkout === undefined ? undefined : this.admission.tryTake(this.needsOf(demand), priority);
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
  room(demand: Demand, signal: AbortSignal): Promise<void> {
    const { priority, run } = demand;
    const needs: Needs = this.lacksCheckout(run) ? [...this.needsOf(demand), [this.checkout, 1]] : this.needsOf(demand);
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

  private needsOf(demand: Demand): Needs {
    return [
      [this.cpu, this.cpuFor(demand)],
      [this.memory, demand.memoryBytes ?? 0],
    ];
  }

  private lacksCheckout(run: object | undefined): boolean {
    return run !== undefined && !(this.checkoutUse && this.outputsOf === run);
  }
}
