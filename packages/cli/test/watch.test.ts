import { expect, test } from 'vitest';
import { Project, until } from './rig.js';

const PIPELINE = `steps:
  copy: { run: echo copy >> ran; cp in out, inputs: in, outputs: out }
  code: { exec: s.ts }`;
const step = (word: string) => `import fs from 'node:fs'; export default () => fs.appendFileSync('ran', '${word}\\n');`;

test('--watch reruns what a change affects, and survives an invalid file', async () => {
  const project = new Project({ 'orch.yaml': PIPELINE, in: '1', 's.ts': step('old') });
  const { child, ended, output } = project.start(['run', '--watch', '-j', '1']);
  let rounds = 0;
  const ranAfter = async (files: Record<string, string>) => {
    project.write(files);
    rounds++;
    await until(() => output.stderr.split('Watching for changes').length > rounds);
    const ran = project.read('ran');
    project.write({ ran: '' });
    return ran;
  };

  expect(await ranAfter({})).toBe('copy\nold\n');
  expect(await ranAfter({ in: '2' })).toBe('copy\n');
  expect(await ranAfter({ 's.ts': step('new') })).toBe('new\n');
  expect(await ranAfter({ 'orch.yaml': `${PIPELINE}\n  oops: { rn: x }` })).toBe('');
  expect(output.stderr).toContain('unknown key "rn"');
  expect(await ranAfter({ 'orch.yaml': `${PIPELINE}\n  more: { run: echo more >> ran }` })).toBe('more\n');
  child.kill('SIGINT');
  expect((await ended).code).toBe(130);
  expect(output.stderr.match(/^Changed: /gm)).toHaveLength(4);
});
