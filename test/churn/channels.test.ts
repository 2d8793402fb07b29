import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { relayChannelOf, relayChannelsOf } from '../../harness/inside.js';
import { Network } from '../../harness/sim/network.js';
import { parseDescription } from '../../src/config/admin/description.js';
import { LEAD_TUNING } from '../../src/relay/release/lead.js';
import { echoTime, finish, office, SECOND, SLOW, stocked, talking } from './support.js';

/** The example's channels, guards and roster, under the simulator's names and keys. */
function example(file, options, prepare = () => {}) {
  const path = new URL(`../../examples/${file}.toml`, import.meta.url);
  const { channel, guard, client } = parseDescription(readFileSync(path, 'utf8'), file);
  const position = (name) => client.findIndex((each) => each.name === name);
  const channels = channel.map((each) => ({
    ...each,
    members: each.members?.map((name) => `client-${position(name) + 1}`),
  }));
  const network = new Network({ clients: client.length, guards: guard.length, channels, ...options });
  const named = (name) => network.clients[position(name)];
  prepare(named);
  for (const node of network.nodes) node.start();
  const full = ({ members }, i) => members === (channels[i].members?.length ?? client.length);
  network.until(() => network.relay.status().channels.every(full)).run(300);
  return { network, named };
}

const slowestOf = (network, flow) => Math.max(...Array.from({ length: 10 }, () => echoTime(network, flow)));

test('calls beside battery: a phone answers few rounds during a call, and hides among all six', () => {
  const { network, named } = example('calls-and-battery');
  const [caller, phone] = [named('laptop-1'), named('phone-1')];
  const call = talking(caller);
  const answers = { [caller.name]: 0, [phone.name]: 0 };
  network.relay.incoming = ({ type }, { name }) => void (type === 'answer' && answers[name]++);
  for (const end = network.clock.now() + 300; network.clock.now() < end;) {
    expect(echoTime(network, call, 160)).toBeLessThan(20);
  }
  expect(answers[caller.name]).toBeGreaterThan(50);
  expect(answers[phone.name]).toBeLessThanOrEqual(2);
  expect(caller.status()).toMatchObject({ channel: 'calls', anonymitySet: 4 });
  expect(phone.status()).toMatchObject({ channel: 'battery', anonymitySet: 6 });
  expect(finish(network, call, talking(phone).send(5000))).toEqual(['whole', 'whole']);
});

test('local beside remote: remote users slow nobody local, by their distance, traffic or silence', () => {
  const { network, named } = example('local-and-remote', {}, (named) => {
    for (const remote of [named('remote-1'), named('remote-2')]) {
      remote.lan.delay = 60;
      remote.settings.downstream = 'tcp';
    }
  });
  const far = talking(named('remote-1'));
  expect(echoTime(network, far)).toBeGreaterThan(120);
  const near = talking(named('laptop-1'));
  far.send(100_000);
  expect(slowestOf(network, near)).toBeLessThan(20);
  named('remote-2').freeze();
  expect(slowestOf(network.run(300), near)).toBeLessThan(20);
  expect(named('remote-1').status()).toMatchObject({ channel: 'everyone', anonymitySet: 5 });
  expect(finish(network, near, far)).toEqual(['whole', 'whole']);
});

test('one guard on the LAN: an abrupt departure costs a few LAN round trips', () => {
  const { network, named } = example('local-guard', { guardDelay: 2 });
  const flow = talking(named('desktop-1'));
  network.until(() => relayChannelOf(network).unusedSchedules.length > 0);
  named('laptop-2').kill();
  // The release of an opening is generous, and the reply waits for it.
  expect(echoTime(network, flow)).toBeLessThan(25 + LEAD_TUNING.opening.moreMs);
});

test('a client carries traffic on the channel that it chose, and only cover on the other', () => {
  const network = office({ channels: [SLOW, { ...SLOW, name: 'second', cellSize: 1024 }] });
  network.clients[1].settings.channel = 'second';
  stocked(network.start());
  const flows = [0, 1, 1].map((i) => talking(network.clients[i]));
  expect(relayChannelsOf(network).map(({ flows }) => flows.flowCount)).toEqual([1, 2]);
  expect(network.run(SECOND).relay.status().channels).toMatchObject([{ members: 4 }, { members: 4 }]);
  expect(finish(network, ...flows)).toEqual(['whole', 'whole', 'whole']);
});
