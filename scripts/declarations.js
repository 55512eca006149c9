// Writes the library's types as one file for each module system, with nothing of the private packages in it.

import fs from 'node:fs';
import path from 'node:path';
import ts from 'typescript';

const root = path.dirname(import.meta.dirname);

/** Each file is declared on its own, so its exports need type annotations. That takes no type checking. */
function declarationsOf(name) {
  const fileName = path.join(root, 'packages/api/src', name);
  const { outputText, diagnostics } = ts.transpileDeclaration(fs.readFileSync(fileName, 'utf8'), {
    fileName,
    reportDiagnostics: true,
  });
  if (diagnostics.length > 0)
    throw new Error(`${name}: ${ts.flattenDiagnosticMessageText(diagnostics[0].messageText, '\n')}`);
  return outputText.replace(/^(import .*|export \{.*\}.*);\n/gm, '').replace(/^(export type \{.*\}) from .*;/m, '$1;');
}

const types = declarationsOf('library/types.ts').replace(/^export /gm, '');
fs.mkdirSync(path.join(root, 'dist'), { recursive: true });
fs.writeFileSync(
  path.join(root, 'dist/index.d.ts'),
  types + declarationsOf('library/pipeline.ts') + declarationsOf('index.ts'),
);
fs.writeFileSync(path.join(root, 'dist/index.d.mts'), "export * from './index.js';\n");
