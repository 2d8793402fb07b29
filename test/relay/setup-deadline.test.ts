/** Curve work has a low priority, so on a busy machine it is late while rounds go on. Who is dropped for that, and when. */
import { expect, test } from '@jest/globals';
import { relayChannelOf } from '../../harness/inside.js';
import { PATIENCE_MS } from '../../src/relay/setup/deadline.js';
import { trustSetUp } from '../blame/set-up.js';
import { cutOff, finish, MINUTE, office, SECOND, stocked, talking } from '../churn/support.js';

/** `slow(node, job, ms)` makes that node take so long for each job of that name. */
function busyOffice(channel = {}) {
  const network = office({ channel: { paceMs: 200, idlePaceMs: 1000, ...channel } });
  const times = new Map();
  let jobMs;
  for (const node of network.nodes)
    node.job = (job) => ((jobMs = times.get(`${node.name} ${job.name}`) ?? 1), trustSetUp(job));
  network.jobMs = () => jobMs;
  return { network, slow: (node, job, ms) => times.set(`${node.name} ${job}`, ms) };
}

/** The virtual time until the relay next closes a link. */
function timeToCutOff(network) {
  const start = network.clock.now();
  return network.until(() => cutOff(network).length > 0, 5 * MINUTE).clock.now() - start;
}

test.each([
  ['client-1', 'makeTicketKeys'],
  ['client-1', 'acceptAsClient'],
  ['guard-1', 'acceptAsGuard'],
])('while rounds go on, %s may be 12 s late with %s', (name, job) => {
  const { network, slow } = busyOffice();
  stocked(network.start());
  slow({ name }, job, 12 * SECOND);
  const flow = talking(network.clients[0]);
  stocked(network.run(10 * SECOND));
  expect([cutOff(network), finish(network, flow)]).toEqual([[], ['whole']]);
  expect(network.relay.logs).toContainEqual(expect.objectContaining({ waitingFor: name }));
});

test.each(['checkTicket', 'checkMix', 'checkStep'])(
  'nobody is dropped for a relay that is slow with %s',
  (job) => {
    const { network, slow } = busyOffice();
    slow(network.relay, job, 9 * SECOND);
    for (const node of network.nodes) node.start();
    network.untilReady(network.clients, 2 * MINUTE);
    expect(cutOff(network)).toEqual([]);
  },
);

test.each([
  ['client-2', 'makeTicketKeys'],
  ['guard-1', 'acceptAsGuard'],
])('%s is dropped once the patience with its %s is over', (name, job) => {
  const { network, slow } = busyOffice();
  stocked(network.start());
  slow({ name }, job, 10 * MINUTE);
  talking(network.clients[0]);
  expect(timeToCutOff(network)).toBeLessThan(PATIENCE_MS + 12 * SECOND);
  expect(cutOff(network)).toEqual([`${name}: late in set-up`]);
});

test.each([
  ['client-2', 'makeTicketKeys'],
  ['guard-1', 'acceptAsGuard'],
])('while traffic stands still, there is no patience with %s', (name, job) => {
  const { network, slow } = busyOffice();
  slow({ name }, job, 10 * MINUTE);
  for (const node of network.nodes) node.start();
  expect(timeToCutOff(network)).toBeLessThan(9 * SECOND);
});

test('a member that is late in every set-up uses up its allowance', () => {
  const { network, slow } = busyOffice({ epochSeconds: 10 });
  stocked(network.start());
  slow(network.clients[1], 'makeTicketKeys', 15 * SECOND);
  expect(timeToCutOff(network)).toBeGreaterThan(40 * SECOND);
  expect(cutOff(network)).toEqual(['client-2: late in set-up']);
});

test('the steps of one set-up share the patience', () => {
  const { network, slow } = busyOffice();
  stocked(network.start());
  for (const job of ['makeTicketKeys', 'acceptAsClient']) slow(network.clients[1], job, 14 * SECOND);
  talking(network.clients[0]);
  expect(timeToCutOff(network)).toBeLessThan(35 * SECOND);
});

test('an overdue set-up is logged once with whom it waits for, and does not ration later turns', () => {
  const { network, slow } = busyOffice();
  stocked(network.start());
  slow(network.clients[1], 'makeTicketKeys', 12 * SECOND);
  talking(network.clients[0]);
  stocked(network.run(10 * SECOND));
  expect(network.relay.logs.flatMap(({ waitingFor }) => waitingFor ?? [])).toEqual(['client-2']);
  expect(relayChannelOf(network).setupMs).toBeLessThan(6 * SECOND);
});

test("waiting for the relay's own checks uses none of the patience", () => {
  const { network, slow } = busyOffice();
  stocked(network.start());
  slow(network.relay, 'checkTicket', 6 * SECOND);
  slow(network.guards[0], 'acceptAsGuard', 10 * SECOND);
  talking(network.clients[0]);
  network.run(45 * SECOND);
  expect(network.relay.logs.flatMap(({ waitingFor }) => waitingFor ?? [])).toEqual([
    'the relay itself',
    'guard-1',
  ]);
  expect(cutOff(network)).toEqual([]);
});
