// The report in Firefox. Playwright cannot drive a stock Firefox, so this speaks WebDriver to geckodriver.

import { execFileSync } from 'node:child_process';
import { pathToFileURL } from 'node:url';
import { expect, type TestContext, test } from 'vitest';
import { needs, Project, until } from '../../cli/test/rig.js';

/** They keep it off the network. */
const PREFERENCES = {
  'network.dns.disabled': true,
  'network.trr.mode': 5,
  'network.proxy.type': 0,
  'network.captive-portal-service.enabled': false,
  'network.connectivity-service.enabled': false,
};
const ENTER = '\ue007';

async function firefox(context: TestContext, project: Project) {
  const { child, output, ended } = project.spawn('geckodriver', [
    '--host',
    '127.0.0.1',
    '--port',
    '0',
    '--websocket-port',
    '0',
  ]);
  let session = '/session';
  const address = () => /Listening on (\S+)\n/.exec(output.stdout)?.[1];
  async function send(path: string, body = {}, method = 'POST') {
    const response = await fetch(`http://${address()}${session}${path}`, {
      method,
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(body),
    });
    const { value } = await response.json();
    if (!response.ok) throw new Error(value.message);
    return value;
  }
  context.onTestFinished(async () => {
    await send('', {}, 'DELETE').finally(() => child.kill());
    await ended;
  });
  await until(address);
  const binary = String(execFileSync('sh', ['-c', 'command -v firefox-esr'])).trim();
  const options = { binary, args: ['-headless'], prefs: PREFERENCES };
  session += `/${(await send('', { capabilities: { alwaysMatch: { 'moz:firefoxOptions': options } } })).sessionId}`;
  const find = async (value: string) =>
    `/element/${Object.values(await send('/element', { using: 'css selector', value }))[0]}`;
  return { send, find, evaluate: (code: string) => send('/execute/sync', { script: `return ${code}`, args: [] }) };
}

test('links, the filter, Back and the narrow layout work in Firefox', async (context) => {
  needs(context, 'firefox-esr', 'geckodriver');
  const project = new Project({
    'orch.yaml': `
steps:
  test: { run: "test \${{ args.n }} != 17", matrix: { n: 1..30 } }
  build: { run: "true", matrix: { cc: [g++], v: [7] } }
  pack: { run: "true", follows: build }
`,
  });
  await project.shell('orch run; orch report');
  const { send, find, evaluate } = await firefox(context, project);
  const shows = (name: string) =>
    until(async () => (await evaluate('document.querySelector(".details h2").textContent')) === name, name);
  const boxOf = (selector: string) =>
    evaluate(`document.querySelector("${selector}").getBoundingClientRect().toJSON()`);
  const url = String(pathToFileURL(project.path('orch-report.html')));

  await send('/window/rect', { width: 1400, height: 900 });
  await send('/url', { url: `${url}#step=pack[g++,7]` });
  await shows('pack[g++,7]');
  expect((await boxOf('.row.selected')).bottom).toBeLessThanOrEqual((await boxOf('.list')).bottom);
  expect((await boxOf('path.related.instance')).width).toBeGreaterThan(10);
  await send(`${await find('input')}/value`, { text: `test[17]${ENTER}` });
  await shows('test[17]');
  await send('/back');
  await shows('pack[g++,7]');

  await send('/window/rect', { width: 500, height: 800 });
  await send('/url', { url });
  expect((await boxOf('.failures')).top).toBeLessThan((await boxOf('.graph')).top);
  expect((await boxOf('.tile.failed')).width).toBeGreaterThanOrEqual(24);
  await send(`${await find('.tile.failed')}/click`);
  await shows('test[17]');
  const details = await boxOf('.details');
  expect([details.height > 200, Math.round(details.bottom)]).toEqual([true, await evaluate('innerHeight')]);
});
