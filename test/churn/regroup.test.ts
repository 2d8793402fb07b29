// Each kind of change to the group file, made in the middle of a download and an upload.
import { describe, expect, test } from '@jest/globals';
import { PORTS } from '../../harness/sim/internet.js';
import { Echo } from '../../harness/sim/network.js';
import { Destination } from '../../src/protocol/flows/dialer.js';
import { finish, MINUTE, office, SECOND, SLOW, talking } from './support.js';

/** One pseudonym each keeps the many set-ups cheap. */
const CHANNELS = ['main', 'second'].map((name) => ({ ...SLOW, name, pseudonyms: 1 }));
const THREE = ['client-1', 'client-2', 'client-3'];

/** Asks for eight blocks of 32 KiB in turn, each of another byte value, so that a lost or repeated byte shows. */
function download(client) {
  const asked = Buffer.from(Array.from({ length: 8 }, (_, i) => i));
  const flow = { received: 0, state: 'open' };
  const stream = client.application.connect(new Destination('files.test', PORTS.download), {
    opened: () => ask(),
    failed: () => (flow.state = 'failed'),
    reset: () => (flow.state = 'reset'),
    ended: () => undefined,
    drain: () => undefined,
    data(bytes) {
      if (bytes.some((byte, i) => byte !== asked[(flow.received + i) >> 15])) flow.state = 'altered';
      flow.received += bytes.length;
      stream.consumed(bytes.length);
      if (flow.received === 8 << 15 && flow.state === 'open') flow.state = 'whole';
      else if (flow.received % (1 << 15) === 0) ask();
    },
  });
  const ask = () => stream.write(Buffer.alloc(32, asked[flow.received >> 15]));
  return flow;
}

/** A network of three guards, four clients and two channels that starts from a part of these, and is busy. */
function busy(from = () => ({}), settings = []) {
  const network = office({ guards: 3, channels: CHANNELS });
  const full = network.group;
  network.sign(from(full));
  for (const node of network.nodes) node.join(network.group);
  settings.forEach((own, i) => Object.assign(network.clients[i].settings, own));
  const users = network.clients.filter((client) =>
    network.group.clients.some(({ name }) => name === client.name),
  );
  network.start(users);
  const down = download(network.clients[0]);
  const up = talking(network.clients[1]);
  network.until(() => down.received > 0);
  up.send(30_000);
  network.until(() => up.received > 100);
  expect([down.state, up.level]).toEqual(['open', false]);
  const outcome = () => {
    network.until(() => down.state !== 'open', MINUTE);
    return [down.state, ...finish(network, up)];
  };
  return { network, full, up, outcome };
}

const same = () => ({});
const twoGuards = ({ guards }) => ({ guards: guards.slice(0, 2) });
const oneChannel = ({ channels }) => ({ channels: channels.slice(0, 1) });
const threeClients = ({ clients }) => ({ clients: clients.slice(0, 3) });
const channel =
  (index, change) =>
  ({ channels }) => ({ channels: channels.with(index, { ...channels[index], ...change }) });
const restored = ({ guards, clients, channels }) => ({ guards, clients, channels });
const closedLinks = (network) =>
  [...new Set(network.closures.map((each) => (each.by === 'relay' ? each.with : each.by)))].sort();

describe('every link, lineage and byte outlasts', () => {
  test.each([
    ['a guard added last', twoGuards, restored],
    ['a guard added first', ({ guards }) => ({ guards: guards.slice(1) }), restored],
    ['guards in another order', same, ({ guards }) => ({ guards: guards.toReversed() })],
    [
      "a guard's new address",
      same,
      ({ guards }) => ({ guards: guards.with(0, { ...guards[0], address: 'a.test:1' }) }),
    ],
    ["the relay's new address", same, ({ relay }) => ({ relay: { ...relay, address: 'a.test:1' } })],
    ['a member added', threeClients, restored],
    [
      'a member readmitted',
      same,
      ({ clients }) => ({ clients: clients.with(0, { ...clients[0], readmitted: 3 }) }),
    ],
    ['a channel added', oneChannel, restored],
    ['the last channel removed', same, oneChannel],
    ['a channel renamed', same, channel(0, { name: 'office' })],
    ['larger cells', same, channel(0, { cellSize: 1024 })],
    ['smaller cells', channel(0, { cellSize: 4096 }), channel(0, { cellSize: 128 })],
    ['another lock', same, channel(0, { lock: 'tags' })],
    ['more pseudonyms', same, channel(0, { pseudonyms: 2 })],
    ['another pace', same, channel(0, { paceMs: 10, idlePaceMs: 200 })],
    ['a member put on a later channel', channel(1, { members: THREE.slice(1) }), restored],
    ['a member taken off a later channel', same, channel(1, { members: THREE.slice(1) })],
  ])('%s', (_, from, to) => {
    const { network, full, outcome } = busy(from);
    const [user] = network.clients;
    const { anonymitySet } = user.status();
    network.relay.join(network.sign(to(full)));
    expect(outcome()).toEqual(['whole', 'whole']);
    network.run(2 * SECOND);
    expect(network.closures).toEqual([]);
    expect(user.status()).toMatchObject({ state: 'ready', serial: network.group.serial, anonymitySet });
    const running = network.group.channels.map(({ name, members }) => ({
      name,
      state: 'ready',
      members: members?.length ?? anonymitySet,
    }));
    for (const node of [network.relay, ...network.guards])
      expect(node.status().channels).toMatchObject(running);
  });

  test.each(['guard-1', 'client-1'])(
    'a guard and a channel added by a file that reaches %s first',
    (name) => {
      const { network, full, outcome } = busy((all) => ({ ...twoGuards(all), ...oneChannel(all) }));
      network.nodes.find((node) => node.name === name).join(network.sign(restored(full)));
      expect(outcome()).toEqual(['whole', 'whole']);
      expect(network.closures).toEqual([]);
      expect(network.guards[2].status()).toMatchObject({ state: 'ready', members: 4 });
    },
  );

  test('a new guard that cannot be reached for two minutes, while nothing is carried without it', () => {
    const { network, full, up, outcome } = busy(twoGuards);
    network.guards[2].kill();
    network.relay.join(network.sign(restored(full)));
    const { received } = (network.run(2 * SECOND), up);
    network.run(2 * MINUTE);
    expect(up).toMatchObject({ state: 'open', received, level: false });
    expect(network.clients[0].status()).toMatchObject({
      state: 'waiting',
      reason: expect.stringContaining('guard-3'),
    });
    network.guards[2].start();
    expect(outcome()).toEqual(['whole', 'whole']);
    expect(network.closures).toEqual([]);
  });

  test('a channel that is removed and put back', () => {
    const { network, full, outcome } = busy();
    network.relay.join(network.sign(oneChannel(full)));
    network.run(100).relay.join(network.sign(restored(full)));
    expect(outcome()).toEqual(['whole', 'whole']);
    expect(network.run(SECOND).clients[0].status().channels).toMatchObject([{ members: 4 }, { members: 4 }]);
    expect(network.closures).toEqual([]);
  });
});

describe('only the client concerned loses its link', () => {
  test.each([
    ['off the roster', same, threeClients, {}],
    ['off its first channel', same, channel(0, { members: THREE }), {}],
    ['off the channel that it chose', same, channel(1, { members: THREE }), { channel: 'second' }],
    ['whose chosen channel is removed', same, oneChannel, { channel: 'second' }],
    ['whose chosen channel is renamed', same, channel(1, { name: 'other' }), { channel: 'second' }],
    ['whose cover channel is renamed', same, channel(1, { name: 'other' }), { coverChannels: ['second'] }],
  ])('%s', (_, from, to, settings) => {
    const { network, full, outcome } = busy(from, [{}, {}, {}, settings]);
    network.relay.join(network.sign(to(full)));
    expect(outcome()).toEqual(['whole', 'whole']);
    expect(closedLinks(network)).toEqual(['client-4']);
  });

  test.each([undefined, 'second'])('R14: that gains an earlier channel, whichever it chose: %s', (chosen) => {
    const network = office({ channels: [{ ...CHANNELS[0], members: THREE }, CHANNELS[1]] });
    const mover = network.clients[3];
    mover.settings.channel = chosen;
    network.start([]).clients.forEach((client) => client.start());
    const flow = talking(network.run(3 * SECOND).clients[3]);
    network.relay.join(network.sign(channel(0, { members: undefined })(network.group)));
    network.run(2 * SECOND);
    expect([flow.state, closedLinks(network)]).toEqual(['reset', ['client-4']]);
  });
});

describe('flows are reset, and the network runs again, after', () => {
  test.each([
    ['channels in another order', ({ channels }) => ({ channels: channels.toReversed() })],
    ['the first channel removed', ({ channels }) => ({ channels: channels.slice(1) })],
    ['a guard removed', twoGuards],
  ])('%s', (_, to) => {
    const { network, full, outcome } = busy();
    network.relay.join(network.sign(to(full)));
    expect(outcome()).toEqual(['reset', 'reset']);
    for (const client of network.clients)
      if (client.disk.group.serial < network.group.serial) client.join(network.group);
    const [, , ...idle] = network.clients;
    network.run(SECOND).untilReady(idle);
    expect(finish(network, new Echo(idle[0]).send(100))).toEqual(['whole']);
  });
});
