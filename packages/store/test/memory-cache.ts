import fs from 'node:fs';
import { digest } from '@orch/files';

/** A cache back end with no disk of its own, which keeps reuse from leaning on one. */
export class MemoryCache {
  private readonly entries = new Map();
  private readonly blobs = new Map();

  private idOf = (traced) => JSON.stringify(Object.entries(traced).sort());

  async readSets(key) {
    const sets = [...(this.entries.get(key)?.values() ?? [])].map(({ traced }) => Object.keys(traced).sort());
    return [...new Map(sets.map((names) => [String(names), names])).values()];
  }

  getEntry = async (key, traced) => structuredClone(this.entries.get(key)?.get(this.idOf(traced)));

  async putEntry(key, entry) {
    this.entries.set(key, (this.entries.get(key) ?? new Map()).set(this.idOf(entry.traced), structuredClone(entry)));
  }

  async touchEntry() {}

  async putBlobs(files) {
    for (const file of files.values()) {
      const data = fs.existsSync(file) && fs.readFileSync(file);
      if (data) this.blobs.set(digest(data), data);
    }
    return new Set([...files.keys()].filter((hash) => this.blobs.has(hash)));
  }

  async openBlobs(_stored, wanted) {
    const { blobs } = this;
    if (!wanted.every((hash) => blobs.has(hash))) return undefined;
    return {
      copy: async (hash, file) => fs.writeFileSync(file, blobs.get(hash)),
      async *read(hash) {
        yield blobs.get(hash);
      },
    };
  }

  async close() {}
}
