// A restore writes each file under a temporary name beside its place. It first leaves a note of those folders, by
// which the next run clears up if this one is killed.

import fs from 'node:fs';
import path from 'node:path';
import { listIfThere, nativePath } from '@orch/files';
import { isAlive, type Owner, thisProcess } from '../journal/owner.js';
import { readJson } from '../state-folder.js';

interface Note {
  owner: Owner;
  /** Relative to the notes' folder. */
  folders: string[];
}

export class Temporaries {
  private readonly folder: string;
  private owner: Owner | undefined;

  constructor(stateFolder: string) {
    this.folder = path.join(stateFolder, 'cache', 'v1', 'restoring');
  }

  async during(folders: Iterable<string>, write: () => Promise<void>): Promise<void> {
    this.owner ??= thisProcess();
    const file = path.join(this.folder, `${process.pid}-${Math.random().toString(36).slice(2)}`);
    const note: Note = { owner: this.owner, folders: Array.from(folders, (each) => path.relative(this.folder, each)) };
    let isNoted = false;
    try {
      fs.mkdirSync(this.folder, { recursive: true, mode: 0o700 });
      fs.writeFileSync(file, JSON.stringify(note));
      isNoted = true;
    } catch {
      // A run without a state folder can still restore.
    }
    try {
      await write();
    } finally {
      if (isNoted) fs.rmSync(file, { force: true });
    }
  }

  clearUp(): void {
    for (const name of listIfThere(this.folder)) {
      try {
        const note = readJson<Note>(path.join(this.folder, name));
        if (!note || isAlive(note.owner)) continue;
        const isLeftOver = new RegExp(`^\\.${Number(note.owner.pid)}-[a-z0-9]*-\\d+\\.tmp$`);
        for (const folder of note.folders.map((each) => path.resolve(this.folder, each))) {
          for (const entry of listIfThere(folder))
            if (isLeftOver.test(entry)) fs.unlinkSync(nativePath(path.join(folder, entry)));
        }
        fs.unlinkSync(path.join(this.folder, name));
      } catch {
        // Another run may be clearing up too.
      }
    }
  }
}
