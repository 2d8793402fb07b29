/** Rounds that take no answer, between honest nodes. */
import { describe, expect, test } from '@jest/globals';
import { inRounds, patchOne, relayChannelOf, relayOf } from '../../harness/inside.js';
import { SwitchedLan } from '../../harness/sim/lans.js';
import { Network } from '../../harness/sim/network.js';
import { Datagram } from '../../src/protocol/dcnet/datagram.js';
import { Destination } from '../../src/protocol/flows/dialer.js';
import { decode } from '../../src/protocol/wire/codec.js';
import { cutOff, echoTime, finish, sentBy, stocked, talking } from '../churn/support.js';

const ignore = () => undefined;

/** `asides` gets the number of each, and `afterAside` is called when one has left. */
function watched(network) {
  const { rounds } = relayChannelOf(network);
  network.asides = [];
  patchOne(rounds, 'rounds.sendAside', (sendAside, epoch) => {
    network.asides.push(inRounds(rounds).next);
    sendAside(epoch);
    network.clock.after(0, () => network.afterAside?.());
  });
  return network;
}

/** Answers queue on a slow LAN. */
function crowded() {
  const network = new Network({ clients: 6, guards: 1, lan: { delay: 5 }, client: { downstream: 'udp' } });
  new SwitchedLan(network, 1, { halfDuplex: true });
  return watched(network.start().run(1500));
}

function chat(network, flow, count) {
  for (let i = 0; i < count; i++) echoTime(network.run(100), flow);
}

test('where answers are cheap, every round takes them', () => {
  const network = watched(new Network().start());
  chat(network, talking(network.clients[0]), 10);
  expect(network.asides).toEqual([]);
});

test('where answers are dear, a lone reply takes none, and a large one does', () => {
  const network = crowded();
  const flow = talking(network.clients[0]);
  chat(network, flow, 10);
  const { asides } = network;
  asides.length = 0;
  const answers = sentBy(network.clients[5], 'answer');
  chat(network, flow, 10);
  expect(asides).toHaveLength(10);
  expect(answers.filter(({ round }) => asides.includes(round))).toEqual([]);
  expect(answers.some(({ round }) => round === asides[0] + 1)).toBe(true);

  const [{ events }] = network.internet.open;
  const asidesFor = (bytes) => {
    const { length } = asides;
    network.run(300);
    events.data(new Uint8Array(bytes));
    return (network.run(1), asides.length - length);
  };
  expect([asidesFor(3000), asidesFor(5000)]).toEqual([1, 0]);
});

test('a stream takes hardly any asides', () => {
  const network = crowded();
  const events = { opened: ignore, failed: ignore, closed: ignore, datagram: ignore };
  const call = network.clients[0].application.associate(events);
  const talk = () => {
    for (let i = 0; i < 100; i++) {
      call.send(new Destination('echo.test', 7), new Uint8Array(40));
      network.run(10);
    }
    return network.asides.length;
  };
  const before = talk();
  expect(talk() - before).toBeLessThanOrEqual(2);
});

describe('an aside whose broadcast is lost costs no byte and no place', () => {
  test.each([
    ['in a quiet network', () => undefined],
    ['along with the next round', (network) => (network.lost = 2)],
    ['when a member vanishes just after it', (network) => network.clients[5].kill()],
    ['when a member leaves just after it', (network) => network.clients[5].leave()],
    [
      'when a guard restarts just after it',
      ({ guards: [guard], clock }) => (guard.kill(), clock.after(500, () => guard.start())),
    ],
  ])('%s', (_, event) => {
    const network = stocked(crowded());
    const flow = talking(network.clients[0]);
    chat(network, flow, 10);
    const { asides } = network;
    const broadcast = network.broadcast.bind(network);
    asides.length = 0;
    network.lost = 1;
    network.broadcast = (channel, datagrams) => {
      if (!(decode(Datagram, datagrams[0]).round < asides[0] + network.lost)) broadcast(channel, datagrams);
    };
    network.afterAside = () => ((network.afterAside = undefined), event(network));
    chat(network, flow, 3);
    expect(asides.length).toBeGreaterThan(0);
    expect(finish(network, flow)).toEqual(['whole']);
    expect(cutOff(network)).toEqual([]);
  });
});

test('a small reply goes past a download in an aside, which holds nothing of the download', () => {
  const network = crowded();
  const typist = talking(network.clients[0]);
  const events = { opened: ignore, data: ignore, drain: ignore };
  network.clients[1].application.connect(new Destination('large.test', 7), events);
  chat(network, typist, 10);
  const [small, large] = network.internet.open;
  const { totals } = relayOf(network);
  large.events.data(new Uint8Array(250_000));
  network.until(() => totals.downstreamBytes > 20_000);
  const before = { asides: network.asides.length, bytes: totals.downstreamBytes };
  small.events.data(new Uint8Array(10));
  network.run(0.01);
  expect(network.asides).toHaveLength(before.asides + 1);
  expect(totals.downstreamBytes - before.bytes).toBeLessThan(100);
});
