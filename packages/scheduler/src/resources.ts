// The resources of one run, by name, and what a job needs of them.

import { ALL_CPUS, StepFailure } from '@orch/core';
import { type Needs, Resource } from './admission.js';
import type { RemoteExecutor } from './executor.js';
import type { Machine } from './machine.js';

type Amounts = Readonly<Record<string, number>>;

const CPU = 'cpu';

export class Resources {
  readonly cpu: Resource;
  readonly oneCpu: Needs;
  private memory: Resource | undefined;
  private readonly named = new Map<string, Resource>();
  /** The cpu of workers is counted apart for each label. */
  private readonly pools = new Map<string | undefined, Resource>();

  constructor(
    private readonly jobs: number,
    onChange: () => void,
    private readonly remote?: RemoteExecutor,
    private readonly machine?: Machine,
  ) {
    this.cpu = new Resource(CPU, jobs, 'cpu');
    this.oneCpu = [[this.cpu, 1]];
    remote?.onCapacity(() => {
      for (const [label, pool] of this.pools) pool.capacity = remote.capacity(label);
      onChange();
    });
  }

  /** The first declaration of a name holds for the whole run. */
  declare(capacities: Amounts): void {
    for (const [name, capacity] of Object.entries(capacities)) {
      if (!this.named.has(name)) this.named.set(name, new Resource(name, capacity));
    }
  }

  /** Throws StepFailure if they could never be met. */
  needsOf(amounts: Amounts | undefined, memoryBytes?: number): Needs {
    if (!amounts && !memoryBytes) return this.oneCpu;
    const cpu = Math.min(amounts?.[CPU] ?? 1, this.jobs);
    const named = this.namedNeeds(amounts ?? {});
    if (!memoryBytes || !this.machine) return [[this.cpu, cpu], ...named];
    this.memory ??= Object.assign(new Resource('memory', this.machine.memoryBytes()), { isEstimate: true });
    // It runs alone, which takes every cpu too: other steps need memory that nobody has counted.
    const isTooLarge = memoryBytes > this.memory.capacity;
    return [[this.cpu, isTooLarge ? this.jobs : cpu], [this.memory, memoryBytes], ...named];
  }

  /** The same, with the cpu of the workers that have a label, or of all, in place of this machine's. */
  remoteNeedsOf(amounts: Amounts = {}, label?: string): Needs {
    const pool = this.pools.get(label) ?? new Resource('worker', this.remote!.capacity(label), 'remote-cpu');
    this.pools.set(label, pool);
    // Only the worker that takes it knows how many all of its own are.
    const cpu = amounts[CPU] === ALL_CPUS ? 1 : (amounts[CPU] ?? 1);
    return [[pool, cpu], ...this.namedNeeds(amounts)];
  }

  private namedNeeds(amounts: Amounts): Needs {
    return Object.entries(amounts)
      .filter(([name]) => name !== CPU)
      .map(([name, amount]) => {
        const resource = this.named.get(name);
        if (resource && amount <= resource.capacity) return [resource, amount];
        throw new StepFailure(
          `it needs ${amount} of the resource "${name}", and the run has ${resource?.capacity ?? 0}`,
        );
      });
  }
}
