// What a release stored on a server must open in every later one. Never edit fixtures/remote-v1.

import fs from 'node:fs';
import path from 'node:path';
import { blobsOf } from '@orch/store/cache';
import { expect, test } from 'vitest';
import { ROOT } from '../../cli/test/rig.js';
import { connect, Mock } from './servers.js';

const FOLDER = path.join(ROOT, 'fixtures/remote-v1');
const KEY = '0123456789abcdef0123456789abcdef';

test('the objects of version 1 can be read', async (context) => {
  const mock = await Mock.open(context);
  for (const name of fs.readdirSync(FOLDER)) mock.objects.set(name, fs.readFileSync(path.join(FOLDER, name)));
  const cache = await connect(mock);
  const textsOf = async (entry) => {
    const blobs = await cache.openBlobs(blobsOf(entry), blobsOf(entry));
    const texts = blobsOf(entry).map(() => '');
    for (const [i, hash] of blobsOf(entry).entries()) for await (const chunk of blobs.read(hash)) texts[i] += chunk;
    return texts.sort();
  };
  expect(await cache.readSets(KEY)).toEqual([['context:a', 'context:b'], []]);
  const [older, newest] = [
    await cache.getEntry(KEY, {}),
    await cache.getEntry(KEY, { 'context:b': '2', 'context:a': '1' }),
  ];
  expect([older.result, older.durationMs, newest.result]).toEqual([new Date(0), 1200, 'newest']);
  expect(await textsOf(older)).toEqual(['large\n'.repeat(100_000), 'printed', 'small']);
  expect(await textsOf(newest)).toEqual(['small']);
});
