// Opens `orch report` in a real browser.

import { pathToFileURL } from 'node:url';
import type { Browser, BrowserContextOptions, Page } from 'playwright-core';
import { afterAll, expect, type TestContext } from 'vitest';
import { launchBrowser } from '../../../scripts/browser.js';
import { needs, type Project } from '../../cli/test/rig.js';

let launching: Promise<Browser> | undefined;
afterAll(async () => (await launching)?.close());

/** Fails the test if the page throws, opens a dialog, complains or asks for anything but itself. */
export async function report(
  context: TestContext,
  project: Project,
  options?: BrowserContextOptions,
  hash = '',
): Promise<Page> {
  needs(context, 'chromium');
  expect(await project.orch('report')).toMatchObject({ code: 0, stdout: 'orch-report.html\n' });
  launching ??= launchBrowser();
  const page = await (await launching).newPage({ viewport: { width: 1400, height: 900 }, ...options });
  const url = String(pathToFileURL(project.path('orch-report.html')));
  const troubles: string[] = [];
  page.setDefaultTimeout(0);
  page.on('pageerror', (error) => troubles.push(error.message));
  page.on('console', (message) => troubles.push(message.text()));
  page.on('dialog', (dialog) => troubles.push(dialog.message()));
  page.on('request', (request) => request.url().startsWith(url) || troubles.push(request.url()));
  context.onTestFinished(async () => {
    await page.close();
    expect(troubles).toEqual([]);
  });
  await page.goto(url + hash);
  await page.getByRole('option').first().waitFor();
  return page;
}

export const section = (page: Page, title: string) =>
  page.locator(`.details section:has(h3:text-is("${title}"))`).textContent();
export const selected = (page: Page) => page.locator('.details h2').textContent();
export const listed = (page: Page) => page.locator('.row .name').allTextContents();
