// What the coordinator learns about modules from one call, and uses for the next.

import { type ContextView, isLight, type ModuleWork } from '@orch/core';
import type { Code } from '@orch/loader';
import type { AttemptContext, Reads } from '@orch/scheduler';
import type { Call, LoadReads } from './protocol.js';

const MAX_HINTS = 16;
const MAX_HINT_WEIGHT = 48;

/** Work counts as brief once this many calls were, less a penalty for each that was not. */
const BRIEF_CALLS = 32;
const SLOW_PENALTY = 8;

/** How the calls of one class or function have gone. */
class CallHistory {
  lastRead: readonly string[] = [];
  private briefCalls = 0;

  get isBrief(): boolean {
    return this.briefCalls >= BRIEF_CALLS;
  }

  noteTime(brief: boolean): void {
    this.briefCalls = brief
      ? Math.min(2 * BRIEF_CALLS, this.briefCalls + 1)
      : Math.max(0, this.briefCalls - SLOW_PENALTY);
  }
}

export class ModuleNotes {
  private readonly history = new Map<string, Map<string, CallHistory>>();
  private readonly lastSent = new Map<string, number | undefined>();
  private readonly loads = new Map<string, { code: Code; reads: LoadReads }>();
  private readonly inherited = new Map<Code, LoadReads>();

  /** `codeOf` knows the modules that have been loaded on demand. */
  constructor(private readonly codeOf: (file: string) => Code | undefined) {}

  of({ file, export: name, method }: ModuleWork): CallHistory {
    // A TypeScript pipeline has one export for all its functions, whose name is the first argument.
    const target = method ? `${name} ${method.arguments[0]}` : name;
    if (!this.history.has(file)) this.history.set(file, new Map());
    const inFile = this.history.get(file)!;
    if (!inFile.has(target)) inFile.set(target, new CallHistory());
    return inFile.get(target)!;
  }

  hintsFor({ lastRead }: CallHistory, context: AttemptContext): Call['hints'] {
    const hints: NonNullable<Call['hints']> = [];
    for (const key of lastRead) {
      if (context.lacks?.(key)) continue;
      const version = context.version(key);
      // The guest that read the key last is likely to get this call too. Any other asks.
      const held = this.lastSent.get(key);
      if (!version?.exists) hints.push([key, null]);
      else if (!version.parent || version.parent.id === held || version.id === held) {
        const reading = version.reading(held);
        if (isLight(reading.patches, MAX_HINT_WEIGHT)) hints.push([key, reading, held]);
      }
    }
    return hints.length > 0 ? hints : undefined;
  }

  noteReads(history: CallHistory, reads: Reads | undefined, context: ContextView): void {
    if (!reads) return;
    const keys = reads.context.slice(0, MAX_HINTS);
    history.lastRead = keys;
    for (const key of keys) this.lastSent.set(key, context.version(key)?.id);
  }

  noteLoad(code: Code, reads: LoadReads): void {
    this.loads.set(code.entry, { code, reads: beyond(code, union([reads, ...this.own(code)])) });
    this.inherited.clear();
  }

  /** A module loads once for each guest, so its reads count for every step that shares any of its files. */
  withLoadReads(code: Code, reads: Reads = { context: [] }): Reads {
    const loaded = this.inherited.get(code) ?? this.collect(code);
    if (loaded.env.length + loaded.modules.length === 0 && !loaded.listedEnv) return reads;
    const env = reads.env ? [...reads.env, ...loaded.env] : loaded.env;
    return { ...reads, env, listedEnv: reads.listedEnv || loaded.listedEnv, modules: loaded.modules };
  }

  private own(code: Code): LoadReads[] {
    return this.loads.has(code.entry) ? [this.loads.get(code.entry)!.reads] : [];
  }

  private collect(code: Code): LoadReads {
    const others = [...this.loads.values()]
      .filter((other) => other.code.entry !== code.entry)
      .map(({ code: other, reads }) => ({ reads, ...this.reachOf(other, reads.modules) }));
    let all = union(this.own(code));
    // A module that is inherited may be shared with yet another step, which was the first to load it.
    for (let count = -1; count < all.modules.length; ) {
      count = all.modules.length;
      const reach = this.reachOf(code, all.modules);
      const files = new Set(reach.files);
      const inherited = others.flatMap((other) => {
        if (other.files.some((file) => files.has(file))) return [other.reads];
        return other.usesPackages && reach.usesPackages ? [{ ...other.reads, modules: [] }] : [];
      });
      all = union([all, ...inherited]);
    }
    this.inherited.set(code, beyond(code, all));
    return this.inherited.get(code)!;
  }

  /** All that runs when the code is loaded, and then these modules. */
  private reachOf(code: Code, modules: string[]): { files: string[]; usesPackages: boolean } {
    const codes = [code, ...modules.flatMap((file) => this.codeOf(file) ?? [])];
    const files = [...modules, ...codes.flatMap((each) => Object.keys(each.files))];
    return {
      files: files.filter((file) => !file.endsWith('.json')),
      usesPackages: codes.some((each) => each.usesPackages),
    };
  }
}

/** The code's own files are in a step's key already. */
function beyond(code: Code, reads: LoadReads): LoadReads {
  return { ...reads, modules: reads.modules.filter((file) => !(file in code.files)) };
}

function union(all: LoadReads[]): LoadReads {
  return {
    env: [...new Set(all.flatMap((reads) => reads.env))],
    listedEnv: all.some((reads) => reads.listedEnv),
    modules: [...new Set(all.flatMap((reads) => reads.modules))],
  };
}
