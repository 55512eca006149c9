// Makes docs/report.png from a run of fixtures/release. Build first. The page uses the font Inter where it is installed.

import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { launchBrowser } from './browser.js';

const root = path.dirname(import.meta.dirname);
const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'orch-screenshot-'));
const orch = (...args) => spawnSync(process.execPath, [path.join(root, 'dist/orch.js'), ...args], { cwd: folder });

const browser = await launchBrowser();
try {
  fs.cpSync(path.join(root, 'fixtures/release'), folder, { recursive: true });
  // The first run fills the cache, and the second is the one shown.
  orch('run', 'docs');
  orch('run', '--jobs', '6');
  orch('report', '--out', 'report.html');
  const page = await browser.newPage({ viewport: { width: 1440, height: 885 }, deviceScaleFactor: 1.5 });
  await page.goto(`${pathToFileURL(path.join(folder, 'report.html'))}#step=e2e[webkit]`);
  await page.locator('.bar.selected').first().waitFor();
  await page.screenshot({ path: path.join(root, 'docs/report.png') });
} finally {
  await browser.close();
  fs.rmSync(folder, { recursive: true });
}
