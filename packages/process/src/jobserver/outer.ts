// orch as a client of the jobserver of a make that started it.

import fs from 'node:fs';
import { statOf } from '@orch/files';
import { TokenPipe } from './tokens.js';

/** Node cannot wait for a pipe to be readable without reading it, and a token that nobody wants must stay there. */
const POLL_MS = 5;

/** make announces its descriptors also to recipes for which it closes them. Their numbers may be Node's own by now. */
function inheritedPipe(descriptor: string): string | undefined {
  const own = `/proc/self/fd/${descriptor}`;
  const stats = statOf(own);
  if (!stats?.isFIFO()) return undefined;
  const isNamed = fs.readlinkSync(own).startsWith('/');
  return isNamed || statOf(`/proc/${process.ppid}/fd/${descriptor}`)?.ino === stats.ino ? own : undefined;
}

export class OuterJobserver {
  /** They go back as they came. */
  private readonly tokens: number[] = [];
  private timer: NodeJS.Timeout | undefined;

  private constructor(private readonly pipe: TokenPipe) {}

  /** `address` is as `takeJobserver` gives it. Undefined if it cannot be reached. */
  static open(address: string): OuterJobserver | undefined {
    const descriptor = /^(\d+),\d+$/.exec(address)?.[1];
    const file = descriptor ? inheritedPipe(descriptor) : /^fifo:(.+)/s.exec(address)?.[1];
    try {
      return file && statOf(file)?.isFIFO() ? new OuterJobserver(new TokenPipe(file)) : undefined;
    } catch {
      return undefined;
    }
  }

  /** See SlotSource. The slot in which orch itself was started needs no token. */
  hold(wanted: number, onMore?: () => void): number {
    const { tokens, pipe } = this;
    const lacking = Math.max(1, wanted) - 1 - tokens.length;
    if (lacking > 0) tokens.push(...pipe.take(lacking));
    else if (lacking < 0) pipe.put(tokens.splice(lacking));
    const held = 1 + tokens.length;
    if (onMore) {
      clearTimeout(this.timer);
      if (held < wanted) this.timer = setTimeout(onMore, POLL_MS);
    }
    return held;
  }

  close(): void {
    clearTimeout(this.timer);
    this.hold(1);
    this.pipe.close();
  }
}
