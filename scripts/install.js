import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';

export const root = path.dirname(import.meta.dirname);

/** Installs the build's own dependencies, if they are missing. */
export function install() {
  if (
    ['turbo', 'esbuild', 'typescript', '@orch/core'].every((name) =>
      fs.existsSync(path.join(root, 'node_modules', name)),
    )
  )
    return;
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
