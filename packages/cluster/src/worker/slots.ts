// A worker's jobs, which all its runs and routes share.

/** Fractions do not add up exactly. */
const SLACK = 1e-9;

export interface Claim {
  cpu: number;
  /** The run, if the step deals in declared outputs. Two runs would overwrite each other's in the one checkout. */
  tenant: object | undefined;
}

export class Slots {
  /** The run whose outputs the checkout holds. */
  tenant: object | undefined;
  private tenancies = 0;
  private used = 0;
  private readonly waiters = new Map<() => void, Claim>();

  constructor(readonly jobs: number) {}

  /** Whether that much cpu leaves room for more. */
  spares(cpu: number): boolean {
    return cpu < this.jobs - SLACK;
  }

  /** Returns what releases the claim, or undefined if there is no room. */
  take(claim: Claim): (() => void) | undefined {
    if (!this.fits(claim)) return undefined;
    const tenancy = claim.tenant ? 1 : 0;
    this.used += claim.cpu;
    this.tenancies += tenancy;
    this.tenant = claim.tenant ?? this.tenant;
    return () => {
      this.used -= claim.cpu;
      this.tenancies -= tenancy;
      for (const [wake, wanted] of this.waiters) if (this.fits(wanted)) wake();
    };
  }

  /** Resolves when the claim would fit, or the signal is aborted. */
  room(claim: Claim, signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        this.waiters.delete(wake);
        signal.removeEventListener('abort', wake);
        resolve();
      };
      this.waiters.set(wake, claim);
      signal.addEventListener('abort', wake);
      if (signal.aborted || this.fits(claim)) wake();
    });
  }

  private fits({ cpu, tenant }: Claim): boolean {
    if (tenant && this.tenancies > 0 && tenant !== this.tenant) return false;
    return this.used + Math.min(cpu, this.jobs) <= this.jobs + SLACK;
  }
}
