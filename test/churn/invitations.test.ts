// Members who come by invitation, among honest servers.
import { expect, test } from '@jest/globals';
import { Echo, Network } from '../../harness/sim/network.js';
import { checkEvidence } from '../../src/protocol/blame/evidence.js';
import { CLIENT_JAMS } from '../blame/cheats.js';
import { scene, smallFlow } from '../blame/scene.js';
import { enrol, EXPIRES, reserve, takePlace } from '../support/invitations.js';

/** Two members run, and the third has an invitation. */
function office(client = {}) {
  const network = new Network({
    client,
    channels: [{ pseudonyms: 2, idlePaceMs: 500, restingPaceMs: 3000 }],
  });
  const [alice, bob, carol] = network.clients;
  const [invitation] = reserve(network, [carol]);
  network.start([alice, bob]);
  return { network, alice, bob, carol, invitation };
}

function withCarol(client) {
  const world = office(client);
  expect(takePlace(world.carol, world.invitation).type).toBe('roster');
  world.carol.start();
  world.network.untilReady();
  return world;
}

const finishes = (network, flow) => (flow.send(300).end(), network.until(() => flow.over), flow.state);

test('a newcomer is carried at once, and counts towards the floor of the others', () => {
  const { network, alice, carol } = withCarol();
  expect(finishes(network, new Echo(carol))).toBe('whole');
  expect(alice.status().anonymitySet).toBe(3);
  expect(network.relay.status().clients.at(-1)).toMatchObject({
    name: carol.name,
    state: 'member',
    invited: true,
  });
});

test('the file that takes the key over costs nobody a connection or a member of their set', () => {
  const { network, alice, carol } = withCarol();
  const flows = [alice, carol].map((client) => new Echo(client).send(300));
  network.run(5000);
  enrol(network, [carol]);
  const { epoch } = alice.status();
  new Echo(network.clients[1]).send(10);
  network.until(() => alice.status().epoch > epoch, 400_000);
  expect(network.nodes.map((node) => node.status().serial)).toEqual(network.nodes.map(() => 3));
  expect([alice, carol].map((client) => client.status().anonymitySet)).toEqual([3, 3]);
  expect(flows.map((flow) => finishes(network, flow))).toEqual(['whole', 'whole']);
  expect(network.closures).toEqual([]);
});

test('an invited name is a buddy only once a signed file holds its key', () => {
  const { network, alice, carol, invitation } = office();
  alice.stop();
  alice.settings.buddies = [carol.name];
  takePlace(carol, invitation);
  for (const client of [alice, carol]) client.start();
  network.until(() => alice.status().members === 3).run(3000);
  expect(alice.status().cause).toBe('no-buddy');
  enrol(network, [carol]);
  network.until(() => alice.status().state === 'ready', 400_000);
});

test('servers keep a binding over a restart, and judge its expiry no second time', () => {
  const { network, carol } = withCarol();
  for (const node of network.nodes) node.kill();
  network.run(1000 * EXPIRES).start();
  expect(finishes(network, new Echo(carol))).toBe('whole');
});

test('a guard that hears of a binding after its expiry keeps that member out, until the administrator publishes', () => {
  const { network, alice, bob, carol, invitation } = office();
  network.guards[0].kill();
  network.run(100);
  takePlace(carol, invitation);
  network.run(1000 * EXPIRES);
  for (const node of [network.guards[0], carol]) node.start();
  network.untilReady([alice, bob]).run(1000);
  expect([alice.status().members, carol.status().cause]).toEqual([2, 'place-refused']);
  enrol(network, [carol]);
  network.untilReady();
});

test('an invited member who jams is convicted, on evidence that holds its binding', () => {
  const { network, relay, user, cheater } = scene('masks');
  const [invitation] = reserve(network, [cheater]);
  network.start(network.clients.slice(0, 2));
  takePlace(cheater, invitation);
  cheater.start();
  Object.values(CLIENT_JAMS)[0](cheater, user, network.untilReady());
  smallFlow(user);
  network.until(() => relay.disk.verdicts.length > 0, 60_000).run(100);
  const [{ evidence }] = relay.disk.verdicts;
  expect(checkEvidence(evidence)).toMatchObject({ accused: cheater.name, invited: true });
  const forged = Uint8Array.from(evidence);
  forged[forged.length - 70] ^= 1;
  expect(() => checkEvidence(forged)).toThrow('a binding is not signed');
  expect(relay.status().clients.at(-1).state).toBe('convicted');
  expect(network.closures.filter(({ by }) => by !== 'relay' && by !== cheater.name)).toEqual([]);
  enrol(network, [cheater]);
  expect(relay.status().clients.at(-1).state).toBe('convicted');
});
