// The schema, and what a plain run loads.

import fs from 'node:fs';
import path from 'node:path';
import Ajv from 'ajv';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { Project, ROOT } from '../../cli/test/rig.js';

test('the schema ships in the package, accepts what orch accepts and describes every key', async () => {
  const project = new Project();
  const { stdout } = await project.orch('schema');
  expect(stdout).toBe(fs.readFileSync(path.join(ROOT, 'dist/schema.json'), 'utf8'));
  const schema = JSON.parse(stdout);
  const accepts = new Ajv({ strict: false }).compile(schema);
  await project.orch('init');
  expect(accepts(parse(project.read('orch.yaml')))).toBe(true);
  expect(accepts(parse(fs.readFileSync(path.join(ROOT, 'fixtures/release/orch.yaml'), 'utf8')))).toBe(true);
  for (const step of [{ depend_on: 'b' }, { when: 'sometimes' }, { retry: -1 }])
    expect(accepts({ steps: { a: step } })).toBe(false);
  const keys = Object.entries({ ...schema.properties, ...schema.definitions.step.properties });
  expect(keys.filter(([, key]) => !key.description)).toEqual([]);
});

const VIEWS = [
  'LiveView =',
  'GitHubAnnotations =',
  'function junitXml',
  'function chromeTrace',
  'function pick(',
  'function pageData',
  'function textGraph',
];

function viewsIn(files: string[]): string[] {
  const code = files.map((file) => fs.readFileSync(file, 'utf8')).join('');
  return VIEWS.filter((view) => code.includes(view));
}

test('a run loads no view that it does not use', async () => {
  const project = new Project({
    'orch.yaml': 'steps: { a: { run: "true" } }',
    'spy.cjs': `const fs = require('fs');
      const [{ readFileSync }, read] = [fs, []];
      fs.readFileSync = (file, ...rest) => (read.push(String(file)), readFileSync(file, ...rest));
      process.on('exit', () => fs.writeFileSync('loaded', JSON.stringify(read)));`,
  });
  const loadedBy = async (flags: string): Promise<string[]> => {
    await project.shell(`NODE_OPTIONS='--require ./spy.cjs' orch run ${flags}`);
    return project.json('loaded').filter((file) => path.dirname(file) === path.join(ROOT, 'dist'));
  };
  const built = fs.readdirSync(path.join(ROOT, 'dist')).filter((name) => name.endsWith('.js'));
  expect(viewsIn(built.map((name) => path.join(ROOT, 'dist', name)))).toEqual(VIEWS);
  expect(viewsIn(await loadedBy(''))).toEqual([]);
  expect(viewsIn(await loadedBy('--trace t.json'))).toEqual(['function chromeTrace']);
});
