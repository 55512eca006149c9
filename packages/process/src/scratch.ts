// A spawner's private folder, for named pipes and scripts. The launcher removes it if orch is killed.

import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { makeScratchFolder } from '@orch/files';
import type { NativeLauncher } from './native/launcher.js';
import { TOOL_ENV } from './programs.js';

export class Scratch {
  private folder: string | undefined;
  private names = 0;

  constructor(private readonly launcher: NativeLauncher) {}

  async newPath(): Promise<string> {
    return this.nameIn(await this.open());
  }

  async makeFifos(count: number): Promise<string[]> {
    const folder = await this.open();
    const paths = Array.from({ length: count }, () => this.nameIn(folder));
    if (!(await this.launcher.ask(paths.map((file) => `fifo=${file}`)))) {
      await promisify(execFile)('mkfifo', paths, { env: TOOL_ENV, cwd: '/' });
    }
    return paths;
  }

  close(): void {
    if (this.folder) fs.rmSync(this.folder, { recursive: true, force: true });
  }

  private nameIn(folder: string): string {
    return path.join(folder, String(this.names++));
  }

  private async open(): Promise<string> {
    // So that the launcher hears of a folder as soon as it is made.
    await this.launcher.program();
    // A step may have emptied the temporary folder.
    if (!this.folder || !fs.existsSync(this.folder)) {
      this.folder = makeScratchFolder();
      this.launcher.ask([`scratch=${this.folder}`]).catch(() => {});
    }
    return this.folder;
  }
}
