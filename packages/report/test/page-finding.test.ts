// Finding a step in the report, and seeing where its time went, on a desktop and on a phone.

import { expect, test } from 'vitest';
import { Project } from '../../cli/test/rig.js';
import { listed, report, section, selected } from './browser.js';

const LONG = 'data/raw/2026/measurements/from-the-north/sample-00N/cleaned-and-sorted-by-their-time.csv';
const PIPELINE = `
steps:
  test: { exec: "steps.js:test", matrix: { n: 1..30 } }
  build: { exec: "steps.js:nothing", cache: true, matrix: { cc: [g++, 50% a&b], v: [7] } }
  load: { exec: "steps.js:nothing", matrix: { file: [${[1, 2].map((n) => LONG.replace('N', n))}] } }
  clean: { exec: "steps.js:nothing", matrix: { s: [a, b] } }
  upper: { exec: "steps.js:nothing", follows: clean }
  docs: { exec: "steps.js:nothing", depends_on: "clean[b]", save: none }
`;
const STEPS = `
export function test(_, step) { if (step.args.n === 17) throw new Error('broke'); }
export function nothing() { return null; }
`;
const PHONE = { viewport: { width: 390, height: 800 }, hasTouch: true };

async function ranTwice(): Promise<Project> {
  const project = new Project({ 'orch.yaml': PIPELINE, 'steps.js': STEPS });
  await project.orch('run', 'build');
  await project.orch('run', '-j', '2');
  return project;
}

test('counts as the terminal does, and a fan-out whose instances were all reused is reused', async (context) => {
  const project = await ranTwice();
  const page = await report(context, project);
  const counts = '38 succeeded (2 reused), 1 failed';
  expect((await project.orch('status')).stdout).toContain(counts);
  expect(await page.locator('.details').textContent()).toContain(counts);
  expect((await page.locator('.chip').allTextContents()).slice(0, 3)).toEqual([
    '✕1 failed',
    '✓36 succeeded',
    '↺2 reused',
  ]);
  expect(await page.locator('.node.reused > .label .name').first().textContent()).toBe('build');
  await page.getByRole('button', { name: '1 failed' }).click();
  expect(await listed(page)).toEqual(['test[17]']);
});

test('finds a step by its name and by a link, and Back returns to the one before', async (context) => {
  const page = await report(context, await ranTwice(), {}, '#step=build[g++,7]');
  const shows = (name: string) => page.locator('.details h2').getByText(name, { exact: true }).waitFor();
  expect(await selected(page)).toBe('build[g++,7]');
  await page.getByRole('option', { selected: true }).waitFor();
  await page.getByRole('searchbox').fill('test[17]');
  await page.keyboard.press('Enter');
  expect(await selected(page)).toBe('test[17]');
  await page.goBack();
  await shows('build[g++,7]');
  expect(await page.getByRole('searchbox').inputValue()).toBe('');

  await page.evaluate(() => location.assign('#step=build[50% a&b,7]'));
  await shows('build[50% a&b,7]');
  await page.evaluate(() => location.assign('#step=tset[17]'));
  await page.getByRole('alert').getByText('This run has no step named "tset[17]"; did you mean "test[17]"?').waitFor();

  // The part of each long name that differs is whole, and within its row.
  await page.getByRole('searchbox').fill('load[');
  const parts = await page
    .locator('.row .part')
    .evaluateAll((all) =>
      all.map((part) => [
        part.textContent,
        part.getBoundingClientRect().right <= part.parentElement.getBoundingClientRect().right,
      ]),
    );
  expect(parts).toEqual([
    ['001', true],
    ['002', true],
  ]);
});

test('draws the edges between instances, and shows a null', async (context) => {
  const page = await report(context, await ranTwice(), {}, '#step=clean[b]');
  expect(await page.locator('path.plain.instance').count()).toBe(3);
  expect(await page.locator('path.related').count()).toBe(2);
  expect(await section(page, 'Before')).toMatch(/^Before.upper\[b\]\w+.docs\w+$/);
  await page.getByRole('button', { name: 'Close clean' }).click();
  expect([await page.locator('path.instance').count(), await page.locator('path.plain.some').count()]).toEqual([0, 2]);
  await page.locator('.link', { hasText: 'docs' }).click();
  expect(await section(page, 'After')).toMatch(/^After.clean\[b\]\w+$/);
  expect([await section(page, 'Result'), await section(page, 'Context changes')]).toEqual([
    'Resultnull',
    'Context changesset nonenull',
  ]);
});

test('on a phone has failures first, tiles that a finger can hit, and details on the screen', async (context) => {
  const page = await report(context, await ranTwice(), PHONE);
  const boxOf = (selector: string) => page.locator(selector).boundingBox();
  expect((await boxOf('.failures .link')).y).toBeLessThan(400);
  expect((await boxOf('.tile.failed')).width).toBeGreaterThanOrEqual(24);
  await page.locator('.tile.failed').tap();
  expect(await selected(page)).toBe('test[17]');
  const { y, height } = await boxOf('.details');
  expect([y > 0, Math.round(y + height)]).toEqual([true, 800]);
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(390);
});

test('shows a pretest, a wait for a resource, and a lane for each cpu that a step held', async (context) => {
  const project = new Project({
    'orch.yaml': `
resources: { db: 1 }
steps:
  first: { run: "true", pretest: sleep 0.6, resources: { db: 1 } }
  second: { run: "true", resources: { db: 1 } }
  wide: { run: sleep 0.2, resources: { cpu: 2 }, depends_on: first }
`,
  });
  await project.orch('run', '-j', '2');
  const page = await report(context, project);
  expect(await section(page, 'Longest waits')).toMatch(/second.*s for db/);
  expect(await page.locator('.bar.works.critical', { hasText: 'first' }).count()).toBe(1);
  expect(await page.locator('.bar[data-step="2"]:not(.works)').count()).toBe(2);
  await page.locator('.node', { hasText: 'second' }).click();
  expect(await section(page, 'Where its time went')).toContain('waiting for db');
  await page.locator('.node', { hasText: 'wide' }).click();
  expect(await section(page, 'Where its time went')).toContain('waiting for first');
});

test('opens the rest of a long critical path', async (context) => {
  const steps = Array.from({ length: 80 }, (_, n) => [
    `s${n}`,
    { exec: 'steps.js:nothing', depends_on: n ? [`s${n - 1}`] : [] },
  ]);
  const project = new Project({ 'steps.js': STEPS, 'orch.yaml': JSON.stringify({ steps: Object.fromEntries(steps) }) });
  await project.orch('run');
  const page = await report(context, project);
  await page.getByRole('button', { name: 'and 30 more' }).click();
  expect(await section(page, 'Critical path')).toMatch(/s79\w+$/);
});

test('shows what a traced step read and wrote, with no secret in a name, and its memory', async (context) => {
  const project = new Project({
    'in.txt': 'text',
    'orch.yaml': `
secrets: [TOKEN]
env: { TOKEN: made-up-5521 }
steps:
  copy: { run: 'cat in.txt > "$TOKEN.out"', cache: auto }
`,
  });
  await project.orch('run');
  const page = await report(context, project, {}, '#step=copy');
  expect(await section(page, 'Files in its last traced run')).toMatch(/read +in\.txt\n.*wrote +\*\*\*\.out/s);
  expect(await page.locator('.details dl').textContent()).toContain('Peak memory');
  expect(project.read('orch-report.html').includes('made-up-5521')).toBe(false);
});
