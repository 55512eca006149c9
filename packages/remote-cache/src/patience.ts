// Decides when a server is too slow to be worth waiting for. A timeout for each request would not: a server that takes
// just under it could add that much to every step. So the whole run has one allowance. Waiting for overdue answers uses
// it up, and whatever the server does well fills it again.

const TICK_MS = 100;
/** An answer is overdue after this long. */
const PROMPT_MS = 250;
/** What a prompt answer gives back, so that a rare slow one never adds up in a long run. */
const PROMPT_CREDIT_MS = 20;

export interface Terms {
  allowanceMs: number;
  /** Bytes that move at this rate, over all requests, pay for the time that they take. */
  leastBytesPerMs: number;
}

/** One request's wait for the server. */
export class Wait {
  /** Set while this machine is busy with what has arrived. */
  isPaused = false;
  dueInMs = PROMPT_MS;
}

export class Patience {
  private readonly waits = new Set<Wait>();
  private leftMs: number;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private terms: Terms,
    private readonly onExhausted: () => void,
  ) {
    this.leftMs = terms.allowanceMs;
  }

  tighten(terms: Terms): void {
    this.terms = terms;
    this.credit(0);
  }

  begin(): Wait {
    const wait = new Wait();
    this.waits.add(wait);
    this.timer ??= setInterval(() => this.tick(), TICK_MS);
    return wait;
  }

  end(wait: Wait): void {
    this.waits.delete(wait);
    if (wait.dueInMs >= 0) this.credit(PROMPT_CREDIT_MS);
    if (this.waits.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }

  moved(bytes: number): void {
    this.credit(bytes / this.terms.leastBytesPerMs);
  }

  credit(ms: number): void {
    this.leftMs = Math.min(this.terms.allowanceMs, this.leftMs + ms);
  }

  /** Time is counted in ticks, so that the server is not blamed while this process is busy or suspended. */
  private tick(): void {
    let isOverdue = false;
    for (const wait of this.waits) {
      if (wait.isPaused) continue;
      wait.dueInMs -= TICK_MS;
      isOverdue ||= wait.dueInMs < 0;
    }
    if (isOverdue) this.leftMs -= TICK_MS;
    if (this.leftMs <= 0) this.onExhausted();
  }
}
