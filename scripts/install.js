import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';

export const root = path.dirname(import.meta.dirname);

function isInstalled() {
  const { packages } = JSON.parse(fs.readFileSync(path.join(root, 'package-lock.json'), 'utf8'));
  return Object.entries(packages).every(([folder, { optional }]) => optional || fs.existsSync(path.join(root, folder)));
}

/** Installs the build's own dependencies, if any is missing. */
export function install() {
  if (isInstalled()) return;
  // During `npm install -g`, npm's settings would make this install global too.
  const env = Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^npm_config_(global|prefix|location|omit|install_links|dry_run)$/i.test(name),
    ),
  );
  execFileSync('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'], {
    cwd: root,
    env,
    stdio: ['ignore', 2, 2],
  });
}
