// Runs fixtures/cases. A case is a heading, a transcript, and then files, each under a line `-- name --`.

import fs from 'node:fs';
import path from 'node:path';
import { test } from 'vitest';
import { needs, Project, ROOT } from './rig.js';
import { replay } from './transcript.js';

const folder = path.join(ROOT, 'fixtures/cases');
const names = fs.readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith('.case'));

test.concurrent.for(names.sort())('%s', async (name, context) => {
  const [transcript, ...rest] = fs.readFileSync(path.join(folder, name), 'utf8').split(/^-- (.+) --\n/m);
  needs(context, ...(/^needs: (.*)/m.exec(transcript)?.[1].split(' ') ?? []));
  const project = new Project();
  for (let i = 0; i < rest.length; i += 2) project.write({ [rest[i]]: rest[i + 1] });
  await replay(project, transcript);
});
