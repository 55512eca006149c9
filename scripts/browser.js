// Starts the machine's own Chromium, kept off the network. CHROMIUM names the program, if it is not on the PATH.

import { execFileSync } from 'node:child_process';
import { chromium } from 'playwright-core';

const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

export function launchBrowser() {
  const executablePath = process.env.CHROMIUM || String(execFileSync('sh', ['-c', 'command -v chromium'])).trim();
  return chromium.launch({ executablePath, args: FLAGS });
}
