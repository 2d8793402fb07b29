/** R20: the relay turns the epoch after a new token, and what that costs the others. */
import { describe, expect, test } from '@jest/globals';
import { clientEpochOf, inClientEpoch, inRelayFlows, relayChannelOf } from '../../harness/inside.js';
import { Echo } from '../../harness/sim/network.js';
import { BURST_TURNS, EARN_MS, MIN_EPOCH_MS, TokenTurns } from '../../src/relay/setup/token-turns.js';
import { trustSetUp } from '../blame/set-up.js';
import { echoTime, finish, MINUTE, office, SECOND, sentBy, stocked, talking } from './support.js';

const epochOf = (network) => network.relay.status().epoch;

function quickOffice(options) {
  const network = office(options);
  for (const node of network.nodes) node.job = trustSetUp;
  return stocked(network.start());
}

/** Gives the relay a new token, as the first slot of a persona does. */
const newToken = (network) =>
  inRelayFlows(relayChannelOf(network).flows).registry.introduce(
    { epoch: 0, changed: () => undefined, lost: () => undefined },
    0,
    network.relay.random(12),
    0,
  );

test('a new token turns the epoch once; resuming it does not, and set-ups then rest', () => {
  const network = quickOffice();
  const first = epochOf(network);
  const flow = talking(network.clients[0]);
  stocked(network.until(() => epochOf(network) > first, 3 * SECOND));
  const asked = sentBy(network.relay, 'askTicket');
  for (let i = 0; i < 5; i++) echoTime(network.run(3 * SECOND), flow);
  expect([epochOf(network) - first, asked, finish(network, flow)]).toEqual([1, [], ['whole']]);
});

test(
  'among 20 clients, ten new tokens 3 s apart each get a fresh epoch before the next',
  () => {
    const network = quickOffice({ clients: 20, guards: 2, guardDelay: 50, channel: { idlePaceMs: 1000 } });
    // About what a laptop needs for 80 keys.
    network.jobMs = ({ name }) =>
      ({ takeTurn: 20, proveTurn: 150, checkStep: 150, acceptAsGuard: 250 })[name] ?? 10;
    for (let i = 0; i < 10; i++) {
      const before = epochOf(network);
      newToken(network);
      expect(epochOf(network.run(3 * SECOND))).toBe(before + 1);
      expect(relayChannelOf(network).unusedSchedules.length).toBeGreaterThan(0);
    }
    expect(network.closures).toEqual([]);
  },
  5 * MINUTE,
);

test('tokens without end turn the epoch every 2 s at most, and flows lose no byte and no link', () => {
  const network = quickOffice({ clients: 3, guardDelay: 50, lan: { loss: 0.02, jitter: 2 } });
  const flows = network.clients.map((client) => new Echo(client));
  const first = epochOf(network);
  for (let i = 0; i < 40; i++) {
    newToken(network);
    for (const flow of flows) flow.send(3000);
    network.run(300);
  }
  expect([5, 6]).toContain(epochOf(network) - first);
  expect([finish(network, ...flows), network.closures]).toEqual([['whole', 'whole', 'whole'], []]);
});

describe('the ration', () => {
  /** The lengths of the epochs when there is always a new token. */
  function epochs(setupMs) {
    const turns = new TokenTurns(() => setupMs);
    let now = 0;
    return Array.from({ length: 4 * BURST_TURNS }, () => {
      turns.onOpened(now);
      turns.onNewToken();
      return Math.round(-now + (now = turns.dueAt));
    });
  }

  test('allows a burst, and then slows down', () => {
    expect(epochs(500).slice(0, BURST_TURNS)).toEqual(Array(BURST_TURNS).fill(MIN_EPOCH_MS));
    expect(epochs(500).at(-1)).toBe(EARN_MS);
  });

  test('lets slow set-ups take a quarter of the time', () => expect(epochs(10_000).at(-1)).toBe(40_000));
});

test('an epoch opens with about 1 KiB of pads for each pseudonym, which serves a first request at once', () => {
  const network = quickOffice({ clients: 16, guardDelay: 200, channel: { pseudonyms: 8 } });
  const [client] = network.clients;
  const before = client.status().epoch;
  newToken(network);
  network.until(() => client.status().epoch > before);
  expect(relayChannelOf(network).current.padBuffer(0)).toBeLessThan(128 * 1.3 * 1024);
  const credits = sentBy(network.relay, 'credit');
  const flow = new Echo(client);
  network.until(() => credits.length > 0);
  network.until(() => flow.state === 'open', 300);
});

test.each(['relay', 'guards', 'clients'])(
  'a new number of pseudonyms that reaches the %s first, in mid set-up, cuts nothing',
  (role) => {
    const network = office({ clients: 3 }).start();
    const flow = talking(network.clients[0]);
    network.until(
      () => relayChannelOf(network).setupStage === (role === 'guards' ? 'signatures' : 'tickets'),
    );
    const file = network.sign({ channels: [{ ...network.group.channels[0], pseudonyms: 2 }] });
    [network[role]].flat()[0].join(file);
    newToken(stocked(network.run(SECOND)));
    network.run(5 * SECOND);
    expect(inClientEpoch(clientEpochOf(network.clients[0])).pseudonyms).toHaveLength(2);
    expect([finish(network, flow.send(100)), network.closures]).toEqual([['whole'], []]);
  },
);
