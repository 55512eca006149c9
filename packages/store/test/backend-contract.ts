// What every cache back end must do. `open` gives a function that connects to one new, empty store.

import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { digest } from '@orch/files';
import { expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';

export function backendContract(open) {
  const KEY = digest('key');
  const entryOf = (traced, result = 1) => ({ traced, outputs: {}, result });

  /** Writes through one connection, and gives another to read from. */
  async function after(context, write) {
    const connect = await open(context);
    const writer = await connect();
    await write(writer);
    await writer.close();
    return connect();
  }

  test('an entry is found by its key and by what it read', async (context) => {
    const entries = [entryOf({}), entryOf({ 'context:a': '1' }, 2), entryOf({ 'context:a': '2' }, new Date(3))];
    const cache = await after(context, async (writer) => {
      for (const entry of entries) await writer.putEntry(KEY, entry);
    });
    expect((await cache.readSets(KEY)).sort()).toEqual([[], ['context:a']]);
    for (const entry of entries) expect(await cache.getEntry(KEY, entry.traced)).toEqual(entry);
    expect([await cache.getEntry(KEY, { 'context:a': '3' }), await cache.readSets(digest('other'))]).toEqual([
      undefined,
      [],
    ]);
  });

  test("writers of one key at once keep each other's entries", async (context) => {
    const connect = await open(context);
    const entries = ['a', 'a', 'b', 'c', 'd', 'e'].map((name, i) => entryOf({ [`context:${name}`]: `${i}` }, i));
    await Promise.all(entries.map(async (entry) => (await connect()).putEntry(KEY, entry)));
    const cache = await connect();
    expect(await cache.readSets(KEY)).toHaveLength(5);
    for (const entry of entries) expect(await cache.getEntry(KEY, entry.traced)).toEqual(entry);
  });

  test('blobs come back whole, whatever their size', async (context) => {
    const contents = [Buffer.alloc(0), Buffer.from('small'), randomBytes(3 << 20)];
    const project = new Project(Object.fromEntries(contents.map((data, i) => [`${i}`, data])));
    const hashes = contents.map(digest);
    const cache = await after(context, async (writer) => {
      const stored = await writer.putBlobs(new Map(hashes.map((hash, i) => [hash, project.path(`${i}`)])));
      expect([...stored]).toEqual(hashes);
    });
    const blobs = await cache.openBlobs(hashes, hashes);
    for (const [i, hash] of hashes.entries()) {
      const chunks = [];
      for await (const chunk of blobs.read(hash)) chunks.push(chunk);
      await blobs.copy(hash, project.path(`copy${i}`));
      expect([digest(Buffer.concat(chunks)), digest(fs.readFileSync(project.path(`copy${i}`)))]).toEqual([hash, hash]);
    }
  });

  test('a file that has changed, or is gone, is not stored under its old digest', async (context) => {
    const project = new Project({ changed: 'new' });
    const files = new Map([
      [digest('old'), project.path('changed')],
      [digest('gone'), project.path('gone')],
    ]);
    const cache = await after(context, async (writer) => expect((await writer.putBlobs(files)).size).toBe(0));
    expect(await cache.openBlobs([...files.keys()], [digest('old')])).toBeUndefined();
  });
}
