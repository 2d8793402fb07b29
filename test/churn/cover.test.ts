import { expect, test } from '@jest/globals';
import { relayOf } from '../../harness/inside.js';
import { DROWSY, MINUTE, office, talking } from './support.js';

const CHANNEL = { ...DROWSY, idlePaceMs: 20_000, epochSeconds: 600 };

/** The first client visits one place. The second is idle, and its user may agree to cover requests. */
function afterOneVisit({ group, user }, prepare = () => {}) {
  const network = office({ clients: 2, coverRequests: group, channel: CHANNEL });
  network.clients[1].settings.coverRequests = user;
  prepare(network.start());
  talking(network.clients[0], { host: 'news.test', port: 443 }).end();
  return network;
}

const coverVisits = (network) => network.internet.visits.slice(1);

test('an idle client visits a recent destination through the tunnel, and hangs up', () => {
  const network = afterOneVisit({ group: true, user: true });
  network.until(() => coverVisits(network).length > 0, 12 * MINUTE);
  expect(coverVisits(network)).toMatchObject([{ host: 'news.test', port: 443 }]);
  expect(network.run(MINUTE).internet.open.size).toBe(0);
});

test.each([
  { group: true, user: false },
  { group: false, user: true },
])('there are none unless both agree: %j', (consent) => {
  expect(coverVisits(afterOneVisit(consent).run(12 * MINUTE))).toEqual([]);
});

test('a relay keeps no list unless the group file asks for one', () => {
  const listed = (group) => {
    const network = afterOneVisit({ group, user: false }, ({ relay }) => {
      relay.heard = false;
      relay.broadcasting = (datagram) => void (relay.heard ||= Buffer.from(datagram).includes('news.test'));
    });
    return network.run(2 * MINUTE).relay.heard;
  };
  expect([listed(true), listed(false)]).toEqual([true, false]);
});

test('a relay cannot turn them on against the group file', () => {
  const network = afterOneVisit({ group: false, user: true }, ({ relay }) => {
    relayOf({ relay }).group = { ...relayOf({ relay }).group, coverRequests: true };
  });
  expect(coverVisits(network.run(12 * MINUTE))).toEqual([]);
});

test('they stop soon after a new group file turns them off', () => {
  const network = afterOneVisit({ group: true, user: true });
  network.until(() => coverVisits(network).length > 0, 12 * MINUTE);
  network.relay.join(network.sign({ coverRequests: false }));
  // A client keeps the last list for three minutes.
  const { length } = coverVisits(network.run(3 * MINUTE));
  expect(coverVisits(network.run(42 * MINUTE))).toHaveLength(length);
});

test('a client whose user is active makes none', () => {
  const network = afterOneVisit({ group: true, user: true });
  const flow = talking(network.clients[1]);
  for (let i = 0; i < 3; i++) {
    network.run(8 * MINUTE);
    flow.send(10);
  }
  expect(coverVisits(network)).toMatchObject([{ host: 'echo.test' }]);
});
