// The piscina pool. Starting a thread takes as long as starting Node, so a program that expects to need one can
// start it before anything else. This file therefore imports next to nothing.

import { resolutionFlags } from '@orch/loader/resolution';
import { Piscina } from 'piscina';
import { asset } from './assets.js';
import type { Hello, ThreadReply } from './guest/thread.js';
import type { Calls } from './protocol.js';

export interface Pool {
  piscina: Piscina<Calls, ThreadReply>;
  /** Tells of each thread that has started, past and future. */
  onThread(greet: (hello: Hello) => void): void;
}

let spare: Pool | undefined;

function createPool(env: NodeJS.ProcessEnv): Pool {
  const piscina = new Piscina<Calls, ThreadReply>({
    filename: asset('thread.js'),
    minThreads: 1,
    maxThreads: 1,
    idleTimeout: Number.POSITIVE_INFINITY,
    // With atomics an idle thread is frozen, and with it any server that a step has left running.
    atomics: 'disabled',
    recordTiming: false,
    execArgv: resolutionFlags(),
    env: env as Record<string, string>,
  });
  const early: Hello[] = [];
  let listener = (hello: Hello): void => void early.push(hello);
  piscina.on('message', (hello: Partial<Hello> | null) => hello?.cells && listener(hello as Hello));
  // A thread that dies with no task harms no step.
  piscina.on('error', () => {});
  return {
    piscina,
    onThread(greet) {
      listener = greet;
      for (const hello of early.splice(0)) greet(hello);
    },
  };
}

/** For the next run of this process, whose environment must not change before then. */
export function startSparePool(): void {
  spare ??= createPool({ ...process.env });
}

export function takePool(env: NodeJS.ProcessEnv): Pool {
  const pool = spare ?? createPool(env);
  spare = undefined;
  return pool;
}
