import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { jest } from '@jest/globals';
import { launchChromium } from '../../harness/chromium.js';
import { TEST_LIMIT_MS } from '../../harness/network.js';
import { openDashboard } from '../../src/relay/dashboard/server.js';
import { afterwards, edit, freeNetwork, prifi, scratch } from '../support/homes.js';
import { MARKUP, RELAY_STATUS } from '../support/relay-status.js';

jest.setTimeout(2 * TEST_LIMIT_MS);

async function promtool(address) {
  const input = await (await fetch(`http://${address}/metrics`)).text();
  const { status, stderr } = spawnSync('promtool', ['check', 'metrics'], { input, encoding: 'utf8' });
  return { status, stderr, empty: input === '' };
}

test('promtool accepts the metrics, whatever the names', async () => {
  const dashboard = await openDashboard('127.0.0.1:0', () => RELAY_STATUS);
  afterwards(() => dashboard.close());
  expect(await promtool(`127.0.0.1:${dashboard.port}`)).toEqual({ status: 0, stderr: '', empty: false });
});

test('in Chromium the page follows a real relay, shows markup as text, and loads only from the relay', async () => {
  const { admin, relay, guards, clients } = await freeNetwork();
  const file = join(scratch(), 'group');
  edit(join(admin.home, 'group.toml'), (text) => text.replace('"client-2"', JSON.stringify(MARKUP)));
  await prifi('group', 'sign', '--out', file, '--home', admin.home);
  await prifi('join', file, '--yes', '--home', relay.home);
  await relay.start().answers();

  const browser = await launchChromium();
  afterwards(() => browser.close());
  const page = await browser.newPage();
  page.setDefaultTimeout(TEST_LIMIT_MS);
  const [hosts, complaints] = [new Set(), []];
  page.on('request', (request) => hosts.add(new URL(request.url()).host));
  page.on('pageerror', (error) => complaints.push(error.message));
  page.on('dialog', (dialog) => complaints.push(dialog.message()));
  await page.goto(`http://${relay.dashboard}/`);
  expect(await page.locator('main .notice').textContent()).toContain('Waiting for guard guard-1');

  for (const node of [...guards, ...clients]) node.start();
  await page.locator('#members .member').nth(1).waitFor();
  await page.locator('path.roundMs[d*="L"]').waitFor({ state: 'attached' });
  expect(await page.locator('#members bdi').allTextContents()).toEqual(['client-1', MARKUP]);
  expect(await page.locator('#guards').textContent()).toMatch(/guard-1\s*connected\s*[\d.]+ [kM]?B/);
  expect(await page.locator('img').count()).toBe(0);
  expect(await promtool(relay.dashboard)).toEqual({ status: 0, stderr: '', empty: false });

  await relay.stop();
  await page.locator('#lost').waitFor();
  expect([[...hosts], complaints]).toEqual([[relay.dashboard], []]);
});
