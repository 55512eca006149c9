// The report as one file. The run travels as JSON, and the page's script only ever puts it into text nodes.

import { createHash } from 'node:crypto';
import type { PageData } from './page-types.js';

function allowed(source: string): string {
  return `'sha256-${createHash('sha256').update(source).digest('base64')}'`;
}

export function reportPage(data: PageData, { script, style }: { script: string; style: string }): string {
  // The browser itself then sees to it that nothing else runs, and that nothing is fetched.
  const policy = `default-src 'none'; script-src ${allowed(script)}; style-src ${allowed(style)}`;
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>orch report</title>
<style>${style}</style>
</head>
<body>
<noscript>This report needs JavaScript.</noscript>
<script id="run" type="application/json">${JSON.stringify(data).replaceAll('<', '\\u003c')}</script>
<script>${script}</script>
</body>
</html>`;
}
