import { once } from 'node:events';
import { createServer } from 'node:https';
import { expect, test } from '@jest/globals';
import { WebSocketServer } from 'ws';
import { Upgrades } from '../../src/node/upgrades.js';
import { equal, toHex } from '../../src/protocol/wire/bytes.js';
import { credentialsOf } from '../../src/transport/link/certificate.js';
import { keepDialing } from '../../src/transport/link/dial.js';
import { highestIn } from '../../src/transport/link/versions.js';
import { dialAs, groupId, Inbox, later, limits, newIdentity, startListener } from './support.js';

test('a listener refuses other versions, and reports only members that proved their key', async () => {
  const [member, stranger, reported] = [newIdentity(), newIdentity(), []];
  const server = await startListener({
    admits: (key) => equal(key, member.publicKey),
    otherVersion: (key, theirs) => reported.push([toHex(key), theirs]),
  });
  const refusal = [426, 'prifi.2 (newer, so upgrade PriFi on this node)'];
  for (let i = 0; i < 5; i++) expect(await dialAs(1, server, stranger)).toEqual(refusal);
  expect(await dialAs(1, server, member, { signer: stranger })).toEqual(refusal);
  expect(await dialAs(1, server, member)).toEqual(refusal);
  expect(await dialAs(3, server, member)).toEqual([426, 'prifi.2']);
  expect(reported).toEqual([1, 3].map((theirs) => [toHex(member.publicKey), theirs]));
  expect([server.ends.items.length, server.lines.items.length]).toEqual([0, 1]);
});

test('a listener of version 1 is told once to upgrade, and no role gets its link', async () => {
  const identity = newIdentity();
  const [reasons, problems, links] = [new Inbox(), new Inbox(), new Inbox()];
  const webSockets = new WebSocketServer({ noServer: true });
  const server = createServer(credentialsOf(identity)).on('upgrade', (request, socket, head) => {
    if (request.headers['sec-websocket-protocol'] !== 'prifi.1') {
      socket.end('HTTP/1.1 426 No\r\nprifi-versions: prifi.1\r\n\r\n');
      return;
    }
    webSockets.handleUpgrade(request, socket, head, (webSocket) => {
      webSocket.on('close', (_, reason) => reasons.push(String(reason)));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  later(() => server.close());
  const dialer = keepDialing({
    target: () => ({ address: `127.0.0.1:${server.address().port}`, expect: identity.publicKey }),
    ...{ identity: newIdentity(), groupId, ...limits, accept: links.push, failed: problems.push },
  });
  later(() => dialer.stop());
  expect(await problems.at(3)).toMatchObject({ kind: 'version', theirs: 1 });
  await reasons.at(0);
  expect(reasons.items).toEqual([expect.stringMatching(/^upgrade PriFi on this node/)]);
  expect(links.items).toEqual([]);
});

test.each([
  ['prifi.1, prifi.3', 3],
  ['prifi.2 (newer, so upgrade PriFi on this node)', 2],
  ['prifi.0, prifi.02, prifi.12345, prifi.2x, chat', undefined],
])('the highest version in "%s" is %s', (header, version) => {
  expect(highestIn(header)).toBe(version);
});

test('the older node is named, logged once, and forgotten when it links or stops dialling', () => {
  let now = 0;
  const lines = [];
  const upgrades = new Upgrades(
    { role: 'relay', name: 'router' },
    { warn: (line) => lines.push(line) },
    () => now,
  );
  const named = () => upgrades.status().upgrades.map(({ role, name }) => `${role} ${name}`);
  const laptop = { role: 'client', name: 'laptop' };
  for (; now < 100_000; now += 2000) upgrades.refused(laptop, 1);
  upgrades.refused({ role: 'guard', name: 'north' }, 3);
  expect(named()).toEqual(['client laptop', 'relay router']);
  expect(lines).toEqual([
    expect.stringMatching(/^PriFi must be upgraded on the client "laptop": it speaks version 1/),
    expect.stringMatching(/^PriFi must be upgraded on this relay: .* the guard "north" speaks version 3/),
  ]);
  upgrades.linked(laptop);
  expect(named()).toEqual(['relay router']);
  now += 61_000;
  expect(named()).toEqual([]);
});
