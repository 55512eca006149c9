// `init --workspaces`.

import path from 'node:path';
import { InvalidInput } from '@orch/core';
import { displayPath, statOf } from '@orch/files';
import { starterFor } from '@orch/format-orch/starter';
import { inert } from '@orch/report';
import { DEFAULT_FILES, writeReport } from '../files.js';
import { shellWord, type Terminal } from '../terminal.js';

export async function initWorkspaces(terminal: Terminal, given = '.'): Promise<void> {
  const folder = path.resolve(given);
  const taken = DEFAULT_FILES.map((name) => path.join(folder, name)).find((file) => statOf(file, false));
  if (taken)
    throw new InvalidInput(`${displayPath(taken)} exists already, so nothing was written`, 'move it aside first');
  const { text, notes } = await starterFor(folder, { remember: (_topic, _text, compute) => compute() });
  const file = path.join(folder, 'orch.yaml');
  writeReport(file, text);
  terminal.print(`Wrote ${displayPath(file)}`);
  for (const note of notes) terminal.print(inert(note));
  terminal.print(`Run it with: orch run${folder === process.cwd() ? '' : ` ${shellWord(displayPath(file))}`}`);
}
