// Names a run's BullMQ queues, and removes them. BullMQ's keys do not expire, so whoever finds a run over does that.

import { digest } from '@orch/files';
import { Queue } from 'bullmq';
import { KEY_PREFIX, type Link } from './link.js';
import type { Route } from './protocol.js';

type AnyLink = Link<unknown, never>;

const SCAN_COUNT = 1000;

export function queuePrefix({ address }: AnyLink): string {
  return `${KEY_PREFIX}:${address.project}:runs`;
}

/** `run` is the coordinator's id on the link. */
export function queueName(run: string, epoch: number, route: Route): string {
  return `${run}-${epoch}-${digest(route).slice(0, 12)}`;
}

export function openQueue(link: AnyLink, name: string): Queue<string> {
  const queue = new Queue<string>(name, {
    connection: link.redis,
    prefix: queuePrefix(link),
    skipVersionCheck: true,
    // Nobody reads BullMQ's own events.
    streams: { events: { maxLen: 10 } },
    defaultJobOptions: { removeOnComplete: true, removeOnFail: true },
  });
  // Each command that fails says so to its caller.
  return queue.on('error', () => {});
}

export async function removeQueue(queue: Queue<string>): Promise<void> {
  try {
    await queue.obliterate({ force: true });
  } finally {
    await queue.close();
  }
}

/** Removes the queues of runs that ended with nobody left to do it. */
export async function removeAbandonedQueues(link: AnyLink): Promise<void> {
  const prefix = `${queuePrefix(link)}:`;
  for await (const keys of link.redis.scanStream({ match: `${prefix}*`, count: SCAN_COUNT }) as AsyncIterable<
    string[]
  >) {
    // Asked after the keys were seen, so that a run which has only just started is among them.
    const running = keys.length > 0 ? await link.present('coordinator') : undefined;
    const abandoned = keys.filter((key) => !running?.has(key.slice(prefix.length).split('-')[0]!));
    if (abandoned.length > 0) await link.redis.unlink(abandoned);
  }
}
