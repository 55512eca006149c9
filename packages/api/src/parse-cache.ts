// Remembers what follows from a file's text alone, such as its checked definition. Parsing YAML is by far the
// slowest part of starting a large pipeline.

import fs from 'node:fs';
import path from 'node:path';
import { decode, encode } from '@orch/core';
import { digest, pruneSometimes, userCacheFolder } from '@orch/files';
import { readChecked, writeChecked } from '@orch/files/checked';
import { BUILD } from './build.js';

export async function remember<T>(topic: string, text: string, compute: () => Promise<T>): Promise<T> {
  const folder = path.join(userCacheFolder(), 'plans');
  const file = path.join(folder, `${topic}-${digest(BUILD + digest(text))}`);
  const stored = readChecked(file);
  if (stored) return decode(stored.toString()) as T;
  const value = await compute();
  try {
    fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
    writeChecked(file, encode(value));
    pruneSometimes(folder);
  } catch {
    // Only speed is lost.
  }
  return value;
}
