// The lab itself: what the tests that stand on it take for granted.
import { afterEach, expect, test } from '@jest/globals';
import { existsSync } from 'node:fs';
import { Lab } from './support/namespaces.js';

const lab = new Lab();
afterEach(() => lab.close());

async function pair() {
  const lan = await lab.lan();
  return { lan, a: await lan.host('10.77.0.1/24'), b: await lan.host('10.77.0.2/24') };
}

test('a host has a route to its bridge and to nowhere else, and goes with the lab', async () => {
  const { a } = await pair();
  const routes = JSON.parse(await a.run('ip', ['-json', 'route']));
  expect(routes.map(({ dst }) => dst)).toEqual(['10.77.0.0/24']);
  const lingering = a.launch('cat', 'cat');
  await lab.close();
  expect([lingering.alive(), existsSync(`/proc/${a.pid}`)]).toEqual([false, false]);
});
