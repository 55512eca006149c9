import { expect, test } from 'vitest';
import { Project, until } from './rig.js';

const manifest = (word: string) => JSON.stringify({ scripts: { build: `echo ${word}` } });

test('--watch sees a changed script and a new package', async () => {
  const project = new Project({
    'orch.yaml': 'steps:\n  build: { script: build }',
    'package.json': '{ "workspaces": ["p/*"] }',
    'p/a/package.json': manifest('a'),
    'p/b/package.json': manifest('b'),
  });
  const { child, ended, output } = project.start(['run', '--watch', '-j', '1']);
  const rounds = [{}, { 'p/a/package.json': manifest('edited') }, { 'p/c/package.json': manifest('c') }];
  for (const [round, files] of rounds.entries()) {
    project.write(files);
    await until(() => output.stderr.split('Watching for changes').length > round + 1);
  }
  child.kill('SIGINT');
  expect((await ended).stdout).toBe('a\nb\nedited\nc\n');
});
