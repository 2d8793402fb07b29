import { describe, expect, test } from '@jest/globals';
import { randomFrom } from '../../harness/sim/clock.js';
import { Datagram, MAX_PARTS } from '../../src/protocol/dcnet/datagram.js';
import { Destination } from '../../src/protocol/flows/dialer.js';
import { decode, encode } from '../../src/protocol/wire/codec.js';
import { FromClient } from '../../src/protocol/wire/messages.js';
import { echoTime, finish, office, SECOND, talking } from './support.js';

const small = (options) => office({ clients: 3, ...options }).start();

test.each([
  ['30% loss', { loss: 0.3 }],
  ['reordering over several rounds', { jitter: 60 }],
  ['every datagram twice', { duplicate: 1, jitter: 5 }],
  ['broadcasts 100 ms late', { late: 100 }],
  ['all of these', { loss: 0.3, jitter: 30, duplicate: 0.5, late: 100 }],
])('with %s and no way round broadcast, no byte and no place is lost across a departure', (_, lan) => {
  const network = small({ lan, client: { downstream: 'udp' } });
  const flow = talking(network.clients[0]).send(80_000);
  network.until(() => flow.received > 20_000).clients[2].kill();
  expect(finish(network, flow)).toEqual(['whole']);
  expect(network.closures).toEqual([]);
});

test('bursts that take many datagrams in a row lose no byte', () => {
  const network = small({ client: { downstream: 'udp' } });
  const counts = new Map();
  network.relay.broadcasting = (_, client) => {
    counts.set(client, (counts.get(client) ?? 25 * counts.size) + 1);
    return counts.get(client) % 70 < 30 ? [] : undefined;
  };
  expect(finish(network, talking(network.clients[0]).send(300_000))).toEqual(['whole']);
  expect(network.closures).toEqual([]);
});

test('scattered losses in a large round are repaired in parts, not by a whole copy', () => {
  const network = small({ clients: 2, lan: { loss: 0.1, jitter: 1 }, client: { downstream: 'udp' } });
  const [user] = network.clients;
  const flow = talking(user);
  let copied = 0;
  user.incoming = ({ type, signed }) => void (type === 'round' && (copied += signed.length));
  expect(finish(network, flow.send(300_000))).toEqual(['whole']);
  expect(copied).toBeLessThan(flow.sent / 10);
});

describe('auto', () => {
  const BRISK = { channel: { idlePaceMs: 20 } };

  test.each([{ loss: 0.3 }, { loss: 1 }, { late: 100 }])(
    'moves an idle client with %j to its link, and brings it back',
    (weather) => {
      const network = small({ clients: 2, ...BRISK });
      const [, poor] = network.clients;
      const modes = () => network.clients.map((client) => client.status().downstream);
      Object.assign(poor.lan, weather);
      network.run(3 * SECOND);
      expect(modes()).toEqual(['udp', 'tcp']);
      Object.assign(poor.lan, { loss: 0, late: 0 });
      network.run(10 * SECOND);
      expect(modes()).toEqual(['udp', 'udp']);
    },
  );

  test('stays on broadcast, and asks for nothing, when a busy client reads its link before its socket', () => {
    const network = small({ clients: 2 }).run(SECOND);
    const [user, busy] = network.clients;
    const requests = [];
    const socket = [];
    const drain = () => {
      for (const datagram of socket.splice(0, 4)) busy.hear(0, datagram);
      if (socket.length > 0) network.clock.after(1, drain);
    };
    network.relay.broadcasting = (datagram, client) =>
      client === busy ? (socket.push(datagram), []) : undefined;
    busy.incoming = ({ type }) => void (type === 'datagrams' && network.clock.after(1, drain));
    busy.outgoing = ({ type }) => void (type !== 'answer' && requests.push(type));
    expect(finish(network, talking(user).send(200_000))).toEqual(['whole']);
    expect(requests.filter((type) => type === 'repair' || type === 'missed')).toEqual([]);
  });

  test('takes late broadcasts out of an echo', () => {
    const network = small({ lan: { late: 100 } });
    const flow = talking(network.clients[0]);
    network.run(500);
    expect(echoTime(network, flow)).toBeLessThan(50);
  });
});

describe('forged datagrams', () => {
  const random = randomFrom('forger');
  const like = (changes) => (real) => encode(Datagram, { ...real, ...changes(real) });
  const FORGERIES = {
    noise: () => random(200),
    'a bare header': (real) => encode(Datagram, real).subarray(0, 9),
    'no content': like(() => ({ bytes: new Uint8Array() })),
    'other content': like(({ bytes }) => ({ bytes: random(bytes.length) })),
    'a part beyond the last': like(({ parts }) => ({ part: parts })),
    'thousands of parts': like(() => ({ part: MAX_PARTS - 1, parts: MAX_PARTS })),
    'thousands of parts of the next round': like(({ round }) => ({
      ...{ round: round + 1, part: MAX_PARTS - 1, parts: MAX_PARTS },
    })),
    'a replay as the next round': like(({ round }) => ({ round: round + 1 })),
    'a rival to a past round': like(({ round }) => ({
      round: Math.max(0, round - 1),
      part: 0,
      parts: 1,
      bytes: random(150),
    })),
    'a round at the edge of the window': like(({ round }) => ({ round: round + 60 })),
    'a round far ahead': like(({ round }) => ({ round: round + 1e9 })),
  };

  test.each(Object.keys(FORGERIES))('with %s cost a few bytes a round, and never a place', (kind) => {
    const network = small({ clients: 2, client: { downstream: 'udp' } });
    const [user] = network.clients;
    const first = user.status().round;
    let asked = 0;
    user.outgoing = (message) =>
      void (message.type === 'repair' && (asked += encode(FromClient, message).length));
    network.relay.broadcasting = (datagram, client, channel) => {
      const forged = FORGERIES[kind](decode(Datagram, datagram));
      for (const ahead of [0, 1, 3]) client.hear(channel, forged, ahead);
    };
    const flow = talking(user).send(20_000);
    expect(finish(network.run(SECOND), flow)).toEqual(['whole']);
    expect(asked / (user.status().round - first)).toBeLessThan(50);
    expect(network.closures).toEqual([]);
    expect(user.status()).toMatchObject({ state: 'ready', verdicts: [] });
  });
});

test('an overloaded UDP flow drops what is stale, so that what arrives is recent', () => {
  const network = small({ channel: { lanMbps: 4 } });
  const { clock } = network;
  const ages = [];
  let opened = false;
  const association = network.clients[0].application.associate({
    opened: () => (opened = true),
    datagram: (_, bytes) => ages.push(clock.now() - Buffer.from(bytes).readDoubleBE()),
  });
  network.until(() => opened);
  // Eight megabits a second, several times what the channel carries.
  const sent = 4000;
  for (let i = 0; i < sent; i++) {
    const bytes = Buffer.alloc(1000);
    bytes.writeDoubleBE(clock.now());
    association.send(new Destination('192.0.2.1', 5004), bytes);
    network.run(1);
  }
  network.run(3 * SECOND);
  expect(ages.length).toBeGreaterThan(100);
  expect(ages.length).toBeLessThan(sent / 2);
  expect(Math.max(...ages)).toBeLessThan(SECOND);
});
