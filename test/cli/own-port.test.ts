import { expect, test } from '@jest/globals';
import { randomBytes } from 'node:crypto';
import { dial } from '../../harness/socks.js';
import { openOwnPort } from '../../src/cli/browser/own-port.js';
import { keeper, tcpServer } from '../support/destinations.js';

const keep = keeper();

async function connection() {
  const server = keep(await tcpServer());
  const port = keep(await openOwnPort({ proxy: `127.0.0.1:${server.port}`, keyLine: 'key\n' }, new Set()));
  const browser = keep(await dial(port.address.port));
  const client = await server.accept();
  expect(await client.text(4)).toBe('key\n');
  return { port, browser, client };
}

test("a browser's port passes on a reset that is right behind the last bytes, and those before it", async () => {
  const { browser, client } = await connection();
  client.socket.write('too large');
  client.socket.resetAndDestroy();
  expect(await browser.text(9)).toBe('too large');
  expect(await browser.outcome()).toBe('reset');
});

test("a browser's port carries each direction whole, and ends each on its own", async () => {
  const { browser, client } = await connection();
  const bytes = randomBytes(8 << 20);
  for (const [from, to] of [
    [browser, client],
    [client, browser],
  ]) {
    from.socket.end(bytes);
    expect([(await to.rest()).equals(bytes), await to.finished]).toEqual([true, 'end']);
  }
});

test("a browser's port that begins to refuse resets both sides", async () => {
  const { port, browser, client } = await connection();
  port.refuse();
  expect([await browser.outcome(), await client.outcome()]).toEqual(['reset', 'reset']);
});
