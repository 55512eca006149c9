// `orch report`, in a real browser.

import { expect, test } from 'vitest';
import { Project, until } from '../../cli/test/rig.js';
import { listed, report, section, selected } from './browser.js';

const MARKUP = '</script><img src=x onerror=alert(1)><!--';
const PIPELINE = `
context: { rate: 2 }
steps:
  fetch: { run: echo 21, save: rows, parse: json }
  total: { exec: "steps.js:total", depends_on: fetch, retry: 1, description: Adds up }
  check: { run: "echo shard \${{ args.n }}; test \${{ args.n }} != 2", matrix: { n: [1, 2] }, depends_on: total }
  ship: { run: "true", depends_on: check }
`;
const STEPS = `
export function total(context, step) {
  console.log('try', step.attempt);
  step.log.warn('careful', { n: 1 });
  if (step.attempt === 1) throw new Error('flaked');
  context.total = context.rows * context.rate;
}
export function mostlyFine(_, step) {
  if (step.args.n === 4321) throw new Error('the odd one');
}
`;

async function ran(files: Record<string, string>): Promise<Project> {
  const project = new Project({ 'steps.js': STEPS, ...files });
  await project.orch('run', '-j', '2');
  return project;
}

test("colours the graph by status, and tells a step's story on a click", async (context) => {
  const page = await report(context, await ran({ 'orch.yaml': PIPELINE }));
  const namesOf = (status: string) => page.locator(`.node.${status} > .label .name`).allTextContents();
  expect(await namesOf('succeeded')).toEqual(['fetch', 'total', '1']);
  expect(await namesOf('failed')).toEqual(['check', '2']);
  expect(await namesOf('blocked')).toEqual(['ship']);
  expect(await page.locator('path.plain').count()).toBe(3);
  expect(await section(page, 'Failures')).toMatch(/check\[2\].*exited with code 1shard 2/);

  await page.locator('.node', { hasText: 'total' }).click();
  expect(await section(page, 'Output')).toBe('OutputAttempt 1try 1\nAttempt 2try 2\n');
  expect(await section(page, 'Log')).toContain('warn careful');
  expect(await section(page, 'Attempts')).toMatch(/Attempt 1.*flaked.*Attempt 2/);
  expect(await section(page, 'Context reads')).toMatch(/rows.*rate/);
  expect(await section(page, 'Context changes')).toContain('set total42');
  expect(await section(page, 'Why')).toContain('it is not cached');

  await page.getByRole('button', { name: 'Close check' }).click();
  expect(await namesOf('failed')).toEqual(['check']);
});

test('has a bar for each attempt, with the critical path marked, and zooms', async (context) => {
  const project = await ran({ 'orch.yaml': 'steps:\n  long: { run: sleep 0.5; exit 1, retry: 1 }\n  gather: {}' });
  const page = await report(context, project);
  const bars = page.locator('.bar.critical.failed:not(.works)');
  expect(await bars.allTextContents()).toEqual(['long', 'long']);
  await bars.first().click();
  expect(await selected(page)).toBe('long');
  const timeline = page.getByRole('group', { name: 'The timeline' });
  const overflow = () => timeline.evaluate((box) => box.scrollWidth - box.clientWidth);
  await timeline.press('+');
  expect(await overflow()).toBeGreaterThan(100);
  await timeline.press('0');
  expect(await overflow()).toBe(0);
});

test('is usable by keyboard alone, and keeps the selection in its address', async (context) => {
  const page = await report(context, await ran({ 'orch.yaml': PIPELINE }));
  await page.keyboard.press('/');
  await page.keyboard.type('CHECK');
  expect(await listed(page)).toEqual(['check', 'check[1]', 'check[2]']);
  expect(await page.locator('.node.dimmed').count()).toBe(3);
  const steps = {
    Enter: 'check',
    ArrowDown: 'check[1]',
    End: 'check[2]',
    k: 'check[1]',
    Escape: 'This run',
    f: 'check[2]',
  };
  for (const [key, name] of Object.entries(steps)) {
    await page.keyboard.press(key);
    expect(await selected(page)).toBe(name);
  }
  await page.reload();
  expect(await selected(page)).toBe('check[2]');
  await page.getByRole('button', { name: '1 blocked' }).press('Enter');
  expect(await listed(page)).toEqual(['ship']);
});

test("follows the reader's colour scheme, and can leave it", async (context) => {
  const page = await report(context, await ran({ 'orch.yaml': PIPELINE }), { colorScheme: 'dark' });
  const red = () => page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)));
  expect(await red()).toBeLessThan(50);
  await page.getByRole('button', { name: 'Switch between light and dark' }).click();
  expect(await red()).toBeGreaterThan(200);
});

test("keeps steps' text as text", async (context) => {
  const step = { run: ['echo', MARKUP], description: MARKUP, with: { [MARKUP]: MARKUP } };
  const page = await report(
    context,
    await ran({ 'orch.yaml': JSON.stringify({ description: MARKUP, steps: { [MARKUP]: step } }) }),
  );
  await page.keyboard.press('j');
  expect(await page.locator('h1').textContent()).toBe(MARKUP);
  expect(await selected(page)).toBe(MARKUP);
  expect(await section(page, 'Output')).toContain(MARKUP);
  expect(await page.locator('img').count()).toBe(0);
});

test('leads to the one failure among 5,000 steps', async (context) => {
  const steps = Array.from({ length: 5000 }, (_, n) => [
    `s${n}`,
    { exec: 'steps.js:mostlyFine', with: { n }, depends_on: n < 1000 ? [] : [`s${n - 1000}`] },
  ]);
  const page = await report(context, await ran({ 'orch.yaml': JSON.stringify({ steps: Object.fromEntries(steps) }) }));
  expect(await page.locator('.tile').count()).toBe(5000);
  expect(await page.locator('.row').count()).toBeLessThan(50);
  expect(await page.locator('.bar.failed').count()).toBe(1);
  await page.locator('.tile.failed').click();
  expect(await section(page, 'Error')).toContain('the odd one');
  expect(await section(page, 'After')).toContain('s3321');
  expect(await page.getByRole('option', { selected: true }).textContent()).toContain('s4321');
  expect(await page.locator('path.related').count()).toBe(1);
});

test('shows a run that is still going, and one that was killed', async (context) => {
  const stuck = `export async function stuck(_, step) {
    step.progress(0.5, 'halfway');
    console.log('so far');
    await new Promise((resume) => setTimeout(resume, 1e6));
  }`;
  const project = new Project({
    'stuck.js': stuck,
    'orch.yaml': 'steps:\n  a: { exec: "stuck.js:stuck" }\n  b: { depends_on: a }',
  });
  const { child, ended } = project.start(['run']);
  await until(async () => (await project.orch('report', '--out', '-')).stdout.includes('50% halfway'));
  const running = await report(context, project);
  await running.keyboard.press('j');
  expect(await running.locator('.pill').textContent()).toBe('running');
  expect(await running.locator('.details').textContent()).toMatch(/50% halfway.*so far\n.*It is still running/s);

  child.kill('SIGKILL');
  await ended;
  const killed = await report(context, project);
  await killed.keyboard.press('j');
  expect(await killed.locator('.pill').textContent()).toBe('interrupted');
  expect(await section(killed, 'Why')).toContain('was running when the run was killed');
});

test('shows what steps said about the run', async (context) => {
  const commands = [
    'addbuildtag]nightly',
    'updatebuildnumber]1.2.3',
    'logissue type=warning]unused',
    'uploadsummary]s.md',
  ];
  const steps = [{ bash: commands.map((command) => `echo '##pipeline[${command}'`).join('\n') }];
  const page = await report(
    context,
    await ran({ 's.md': '# Coverage', 'orch.yaml': JSON.stringify({ jobs: [{ job: 'A', steps }] }) }),
  );
  expect(await page.locator('.title').textContent()).toMatch(/1\.2\.3.*nightly/);
  expect(await section(page, 'Annotations')).toMatch(/warningunused.*summary# Coverage/);
});

test('keeps the end of a long output, and says so', async (context) => {
  const page = await report(context, await ran({ 'orch.yaml': 'steps:\n  loud: { run: seq 200000 }' }));
  await page.keyboard.press('j');
  expect(await section(page, 'Output')).toMatch(/^OutputThe first [\d,]+ bytes are left out.*\n200000\n$/s);
});
