/** A laptop leaves the office and comes back, or a relay makes it look so (R14). */
import { read } from '../../harness/inside.js';
import { Echo } from '../../harness/sim/network.js';
import { office, SECOND, sentBy, SLOW, talking } from '../churn/support.js';

const ROAMING = { insideAddresses: [], outsideAddresses: ['relay.test:7610'], outsideChannels: ['everyone'] };
const CHANNELS = ['local', 'everyone'].map((name) => ({ ...SLOW, name }));

function group(prepare = () => {}) {
  const network = office({ channels: CHANNELS, roaming: ROAMING, client: { cooldownSeconds: [1, 1] } });
  const [laptop, desktop] = network.clients;
  prepare(laptop);
  return { network: network.start(), laptop, desktop };
}

function move(client, outside) {
  client.outside = outside;
  client.blackOut(40 * SECOND);
  client.network.run(50 * SECOND);
}

const membersOf = (client) =>
  Object.fromEntries(client.status().channels.map(({ name, members }) => [name, members]));

function isCarried(client) {
  const flow = new Echo(client).send(100);
  client.network.run(3 * SECOND);
  return flow.state !== 'failed' && flow.level;
}

test('from outside it stays off the fast channel, and carries nothing until its user accepts', () => {
  const { laptop, desktop } = group();
  const before = talking(laptop);
  move(laptop, true);
  expect(before.over).toBe(true);
  expect(membersOf(desktop)).toEqual({ local: 3, everyone: 4 });
  expect(laptop.status()).toMatchObject({
    state: 'holding',
    cause: 'moved',
    outside: true,
    downstream: 'tcp',
  });
  read(laptop, 'machine').renew();
  expect(isCarried(laptop)).toBe(false);

  expect(laptop.pendingMove).toEqual({ outside: true, channel: 'everyone' });
  expect(laptop.acceptMove('local')).toBe(false);
  expect(laptop.acceptMove('everyone')).toBe(true);
  laptop.network.run(SECOND);
  expect(isCarried(laptop)).toBe(true);
  expect(laptop.status()).toMatchObject({ state: 'ready', channel: 'everyone' });
});

test('the way back needs consent too, unless the way out was never accepted', () => {
  const { laptop, desktop } = group();
  for (const client of [laptop, desktop]) move(client, true);
  laptop.acceptMove('everyone');
  for (const client of [laptop, desktop]) move(client, false);
  expect(laptop.pendingMove).toEqual({ outside: false, channel: 'local' });
  expect([isCarried(laptop), isCarried(desktop)]).toEqual([false, true]);
});

test('a user who always carries on the outside channel is not asked', () => {
  const { laptop } = group((client) => (client.settings.channel = 'everyone'));
  move(laptop, true);
  expect([laptop.pendingMove, isCarried(laptop)]).toEqual([undefined, true]);
});

test('the relay cannot tell from a client outside which channel it carried on, or whether its user accepted', () => {
  const seen = [undefined, 'everyone'].map((channel) => {
    const { network, laptop } = group((client) => (client.settings.channel = channel));
    const joins = sentBy(laptop, 'join');
    move(laptop, true);
    laptop.acceptMove('everyone');
    network.run(3 * SECOND);
    return { joined: joins.map((each) => each.channel), closures: network.closures };
  });
  expect(seen[0].joined).toEqual([1]);
  expect(seen[0]).toEqual(seen[1]);
});

test('a new group file that opens the fast channel to the outside takes no connection along to it', () => {
  const { network, laptop } = group();
  move(laptop, true);
  laptop.acceptMove('everyone');
  const flow = talking(laptop.network.run(SECOND).clients[0]);
  network.relay.join(network.sign({ roaming: { ...ROAMING, outsideChannels: ['local', 'everyone'] } }));
  network.run(10 * SECOND);
  expect(flow.over).toBe(true);
  expect(network.closures.at(-1)).toMatchObject({ by: laptop.name, reason: 'the channels have changed' });
  expect(laptop.status()).toMatchObject({ channel: 'local', state: 'ready' });
});

test('a move can still be accepted after a new group file has given both places the same channel', () => {
  const { network, laptop } = group();
  move(laptop, true);
  laptop.acceptMove('everyone');
  move(laptop, false);
  network.relay.join(network.sign({ roaming: { ...ROAMING, outsideChannels: ['local', 'everyone'] } }));
  network.run(10 * SECOND);
  expect(isCarried(laptop)).toBe(false);
  expect(laptop.acceptMove('local')).toBe(true);
  network.run(SECOND);
  expect(isCarried(laptop)).toBe(true);
});

test.each([
  [{ outsideChannels: [] }, /names no channel/],
  [{ outsideChannels: ['nowhere'] }, /"nowhere", which is no channel/],
  [{ outsideAddresses: ['relay.test'] }, /not HOST:PORT/],
  [{ insideAddresses: ['relay.test:7610'] }, /twice/],
])('a group file with %j is refused', (change, problem) => {
  expect(() => office({ channels: CHANNELS, roaming: { ...ROAMING, ...change } })).toThrow(problem);
});
