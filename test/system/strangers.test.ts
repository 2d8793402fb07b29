// What arrives at the relay's port from outside the roster. It all comes from the members' own address, so the
// relay cannot tell the two apart by their source.
import { afterAll, beforeAll, expect, jest, test } from '@jest/globals';
import { randomBytes } from 'node:crypto';
import { connect } from 'node:tls';
import { Network, TEST_LIMIT_MS } from '../../harness/network.js';
import { dial, Peer } from '../../harness/socks.js';
import { openHome } from '../../src/config/home/home.js';
import { probe } from '../../src/transport/link/dial.js';
import { HANDSHAKE_LIMITS } from '../../src/transport/link/handshake-limiter.js';
import { keeper } from '../support/destinations.js';
import { ongoingDownload } from './support/ongoing.js';

jest.setTimeout(TEST_LIMIT_MS);

const keep = keeper();
const network = new Network();
let members, download;

beforeAll(async () => {
  await network.write({ clients: 5 });
  members = network.clients.slice(0, 2);
  await network.start(members);
  download = await ongoingDownload(network, members[0]);
});
afterAll(() => network.close());

async function expectMembersUnharmed() {
  members.push(network.clients[members.length].start());
  await network.ready(members);
  await download.goesOn();
}

test("a stranger's key is refused, and the next member gets in", async () => {
  const elsewhere = await keep(new Network()).write({ clients: 1 });
  const { identity } = openHome(elsewhere.clients[0].home, 'client');
  const { id, relay } = openHome(network.relay.home, 'relay').readGroup();
  const knock = () => probe({ address: relay.address, expect: relay.key, groupId: id, identity });
  for (let i = 0; i < 20; i++) expect(await knock()).toMatchObject({ kind: 'not-admitted' });
  await expectMembersUnharmed();
});

test('noise, in place of TLS or inside it, is hung up on, and the next member gets in', async () => {
  const { port } = network.relay;
  for (let i = 0; i < 20; i++) {
    const secured = new Peer(connect({ host: '127.0.0.1', port, rejectUnauthorized: false }));
    for (const peer of [keep(secured), keep(await dial(port))]) {
      peer.socket.write(randomBytes(20_000));
      await peer.outcome();
    }
  }
  await expectMembersUnharmed();
});

test('half-open connections beyond the limit push out the oldest, and the next member gets in', async () => {
  const closings = [];
  const closed = [];
  while (closings.length < HANDSHAKE_LIMITS.perSource + 200) {
    const age = closings.length < HANDSHAKE_LIMITS.perSource ? 'old' : 'new';
    const peer = keep(await dial(network.relay.port));
    closings.push(peer.outcome().then(() => closed.push(age)));
  }
  await Promise.race(closings);
  // Were the new ones turned away, a member would get in only when the old ones had run out of time.
  expect(closed[0]).toBe('old');
  await expectMembersUnharmed();
  await download.finish();
});
