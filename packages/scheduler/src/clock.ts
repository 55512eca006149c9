export interface Clock {
  /** Milliseconds since the epoch. Never goes back. */
  now(): number;
  /** Returns a function that cancels the call. */
  after(ms: number, callback: () => void): () => void;
}

/** Node fires a longer timer at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;
const MAX_LAG_MS = 1000;
let origin = Date.now() - process.uptime() * 1000;

export const systemClock: Clock = {
  now() {
    const uptime = process.uptime() * 1000;
    // Uptime stands still while the machine sleeps.
    if (Date.now() - (origin + uptime) > MAX_LAG_MS) origin = Date.now() - uptime;
    return Math.round((origin + uptime) * 1000) / 1000;
  },
  after(ms, callback) {
    if (ms <= 0) {
      const immediate = setImmediate(callback);
      return () => clearImmediate(immediate);
    }
    let timer: NodeJS.Timeout;
    const wait = (left: number): void => {
      timer = left > MAX_TIMER_MS ? setTimeout(wait, MAX_TIMER_MS, left - MAX_TIMER_MS) : setTimeout(callback, left);
    };
    wait(ms);
    return () => clearTimeout(timer);
  },
};
