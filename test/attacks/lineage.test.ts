/** R17: a client reports and enforces the members that have stayed for as long as its traffic can be linked. */
import { describe, expect, test } from '@jest/globals';
import { clientOf, inLineage, inRelayEpoch, patchOne, relayChannelOf } from '../../harness/inside.js';
import { Echo } from '../../harness/sim/network.js';
import { DROWSY, finish, MINUTE, office, SECOND, talking, untilMembers } from '../churn/support.js';

/** The first client is the user, with these settings. `present` clients start; the rest may join later. */
function withUser(settings, { present, ...options } = {}) {
  const network = office(options);
  const [user] = network.clients;
  const clients = network.clients.slice(0, present);
  Object.assign(user.settings, settings);
  for (const node of [network.relay, ...network.guards, ...clients]) node.start();
  untilMembers(user, clients.length).run(10);
  return { network, user, others: network.clients.slice(1) };
}

/** Holds the status against a real request: carried if `ready`, and otherwise refused at once and unseen. */
function expectState(client, state, reason = undefined) {
  const { network } = client;
  const status = network
    .run(1)
    .clients.find((each) => each === client)
    .status();
  expect(status).toMatchObject({ state, ...(reason && { reason: expect.stringMatching(reason) }) });
  const visits = network.internet.visits.length;
  const probe = new Echo(client).send(10).end();
  network.run(0);
  expect(probe.failure).toBe(state === 'ready' ? undefined : 'not-ready');
  network.until(() => probe.over, MINUTE);
  expect(probe.state).toBe(state === 'ready' ? 'whole' : 'failed');
  expect(network.internet.visits.length - visits).toBe(state === 'ready' ? 1 : 0);
}

function nextEpoch(client) {
  const { epoch } = client.status();
  client.network.until(() => client.status().epoch > epoch, 10 * MINUTE);
  // Its application thread hears of the opening at the release.
  return client.network.run(100);
}

function depart(user, other) {
  other.leave();
  nextEpoch(user).until(() => !other.running);
}

/** Makes the relay's next opening what `change` makes of it, for all members alike. */
function falsifyNextOpening(network, change) {
  const restore = patchOne(relayChannelOf(network).rounds, 'rounds.send', (send, epoch, opening, ...rest) => {
    if (opening) restore();
    const names = inRelayEpoch(epoch).seatNames;
    return send(epoch, opening && { ...opening, ...change(opening, names) }, ...rest);
  });
}

const markNew =
  ({ name }) =>
  ({ marks }, names) => ({ marks: marks.map((mark, seat) => (names[seat] === name ? 'new' : mark)) });

describe('the set', () => {
  test('follows the members until the first request, and from then on only shrinks', () => {
    const { network, user, others } = withUser({}, { clients: 5, present: 3 });
    const sizes = () => [user.status().members, user.status().anonymitySet];
    others[2].start();
    expect((nextEpoch(user), sizes())).toEqual([4, 4]);
    const flow = talking(user);
    others[3].start();
    expect((nextEpoch(user), sizes())).toEqual([5, 4]);
    expect((depart(user, others[0]), sizes())).toEqual([4, 3]);
    others[0].start();
    expect((nextEpoch(user), sizes())).toEqual([5, 3]);
    expect(finish(network, flow)).toEqual(['whole']);
  });

  test('is fixed by a ping too, and by a request that no round has carried yet', () => {
    for (const begin of [(user) => user.application.ping(() => {}), (user) => new Echo(user)]) {
      const { network, user, others } = withUser({}, { present: 3, channel: DROWSY });
      others[2].start();
      network.until(() => relayChannelOf(network).coming);
      begin(user);
      expect((nextEpoch(user), user.status())).toMatchObject({ members: 4, anonymitySet: 3 });
    }
  });
});

describe.each([
  ['floor', { minAnonymity: 4 }, /floor of 4/],
  ['buddy', { buddies: ['client-4'] }, /buddy client-4/],
])('a %s', (_, settings, reason) => {
  test('keeps a client waiting until it is met, with no cool-down before any traffic', () => {
    const { user, others } = withUser(settings, { present: 3 });
    expectState(user, 'waiting', reason);
    others[2].start();
    expect((nextEpoch(user), user.status().state)).toBe('ready');
    depart(user, others[2]);
    expectState(user, 'waiting', reason);
    others[2].start();
    nextEpoch(user);
    expectState(user, 'ready');
  });

  test('that is lost drops flows with no frame; the client sends cover, and a return does not help', () => {
    const { network, user, others } = withUser(settings);
    const flow = talking(user);
    const carried = () => network.relay.status().totals.upstreamBytes;
    const before = (network.run(2 * SECOND), carried());
    depart(user, others[2]);
    expect(flow.state).toBe('reset');
    others[2].start();
    nextEpoch(user).run(2 * SECOND);
    expectState(user, 'holding', reason);
    expect(carried()).toBe(before);
    expect(network.internet.open.size).toBe(1);
    expect(network.relay.status().members).toBe(4);
    expect(finish(network, talking(others[0]))).toEqual(['whole']);
  });
});

describe('the cool-down', () => {
  /** A user whose lineage has just been broken. */
  function broken(settings = {}, options = {}) {
    const made = withUser(settings, { clients: 2, channel: DROWSY, ...options });
    talking(made.user);
    made.user.cut();
    return { ...made, since: made.network.clock.now() };
  }
  const readyAfter = ({ network, user, since }) =>
    network.until(() => user.status().state === 'ready', 4 * MINUTE).clock.now() - since;

  test('lasts from one to three minutes, at random', () => {
    const lengths = [1, 2, 3, 4, 5, 6].map((seed) => readyAfter(broken({}, { seed })));
    expect(Math.min(...lengths)).toBeGreaterThanOrEqual(MINUTE);
    expect(Math.max(...lengths)).toBeLessThanOrEqual(3 * MINUTE + DROWSY.idlePaceMs);
    expect(Math.max(...lengths) - Math.min(...lengths)).toBeGreaterThan(30 * SECOND);
  });

  test('outlasts a restart of the client, and time offline counts', () => {
    const undisturbed = readyAfter(broken());
    const restarted = broken();
    const { network, user } = restarted;
    user.kill();
    network.run(50 * SECOND);
    untilMembers(user.start(), 2);
    expectState(user, 'holding');
    // It ends with the first round after its time.
    expect(Math.abs(readyAfter(restarted) - undisturbed)).toBeLessThan(DROWSY.idlePaceMs);
    expectState(user, 'ready');
  });

  test('waits for the user under the strict setting, across a restart too', () => {
    const { network, user } = broken({ strict: true });
    network.run(4 * MINUTE);
    expectState(user, 'holding', /prifi renew/);
    user.kill();
    untilMembers(user.start(), 2).run(4 * MINUTE);
    expectState(user, 'holding', /prifi renew/);
    user.machine.renew();
    network.until(() => user.status().state === 'ready', MINUTE / 2);
    expectState(user, 'ready');
    expect(user.holdUntil).toBe(0);
  });
});

describe('a lineage ends', () => {
  test('after 15 minutes with no traffic, and not while there is some', () => {
    const { network, user, others } = withUser({}, { clients: 3, present: 2, channel: DROWSY });
    finish(network, talking(user));
    others[1].start();
    finish(network.run(10 * MINUTE), talking(user));
    expect((network.run(14.5 * MINUTE), user.status().anonymitySet)).toBe(2);
    expect((network.run(MINUTE), user.status().anonymitySet)).toBe(3);
    expectState(user, 'ready');
  });

  test('on renew, and the next is hidden among all who are there then', () => {
    const { network, user, others } = withUser({}, { present: 3 });
    const flow = talking(user);
    untilMembers(others[2].start(), 4).run(5 * SECOND);
    expect(user.status().anonymitySet).toBe(3);
    user.machine.renew();
    expectState(user, 'ready');
    expect([flow.state, user.status().anonymitySet, network.closures]).toEqual(['reset', 4, []]);
  });

  test('at a scheduled common restart, for everybody and with no cool-down', () => {
    const { network, user, others } = withUser({}, { present: 3, channel: { restartSeconds: 10 } });
    for (const late of [others[2], undefined]) {
      const flows = [user, others[0]].map((client) => talking(client));
      late?.start();
      network.until(() => flows.every((flow) => flow.state === 'reset'));
      expect(network.internet.open.size).toBe(0);
      expectState(user, 'ready');
      expect(user.status().anonymitySet).toBe(4);
    }
  });

  test.each([
    ['that the group file does not schedule', 0],
    ['long before the next is due', 20],
  ])('with a cool-down at a restart %s', (_, restartSeconds) => {
    const { network, user } = withUser({}, { clients: 2, channel: { restartSeconds, epochSeconds: 3 } });
    talking(user);
    network.run(restartSeconds * SECOND + 500);
    const flow = talking(user);
    falsifyNextOpening(network, () => ({ restart: true }));
    nextEpoch(user);
    expect(flow.state).toBe('reset');
    expectState(user, 'holding', /does not schedule/);
  });

  test('with a cool-down when the relay marks the client new', () => {
    const { network, user } = withUser({}, { channel: { epochSeconds: 3 } });
    const flow = talking(user);
    falsifyNextOpening(network, markNew(user));
    nextEpoch(user);
    expect(flow.state).toBe('reset');
    expectState(user, 'holding', /lost its place/);
  });
});

describe('with one pseudonym for each member, a newcomer', () => {
  function joinsBeside(busy, settings = {}) {
    const { network } = withUser({}, { present: 3, channel: { restartSeconds: 20, pseudonyms: 1 } });
    const newcomer = network.clients[3];
    for (const client of network.clients.slice(0, busy)) talking(client);
    Object.assign(newcomer.settings, { minAnonymity: 3, ...settings });
    untilMembers(newcomer.start(), 4);
    return { network, newcomer };
  }

  test.each([
    [1, []],
    [2, [expect.stringContaining('among only 2')]],
  ])(
    'beside %i members that resume flows is warned only below its floor, and is carried',
    (busy, warnings) => {
      const { network, newcomer } = joinsBeside(busy);
      expect((network.run(4 * SECOND), newcomer.status().warnings)).toEqual(warnings);
      expectState(newcomer, 'ready');
    },
  );

  test('that is strict waits for the count, and goes on if it is hidden well enough', () => {
    const { network, newcomer } = joinsBeside(1, { strict: true });
    expectState(newcomer, 'joining', /Counting/);
    network.run(4 * SECOND);
    expectState(newcomer, 'ready');
  });

  test('that is strict and exposed is held until a common restart, whatever its user renews', () => {
    const { network, newcomer } = joinsBeside(2, { strict: true });
    network.run(4 * SECOND);
    newcomer.machine.renew();
    expectState(newcomer, 'holding', /strict setting waits/);
    nextEpoch(newcomer);
    expectState(newcomer, 'ready');
    expect(newcomer.status().warnings).toEqual([]);
  });
});

describe.each([
  ['removes members one by one', (network, member) => member.cut()],
  ['marks members new one by one', (network, member) => falsifyNextOpening(network, markNew(member))],
])('a relay that %s', (_, strike) => {
  /**
   * The relay strikes off each member whose loss the sender's traffic outlives. It has the best luck there is,
   * and never tries the sender; the sender's application dials again whenever it is reset.
   */
  function suspectsLeft(minAnonymity, prepare = () => {}) {
    const { network, user, others } = withUser(
      { minAnonymity },
      { clients: 5, channel: { epochSeconds: 2 } },
    );
    const carried = () => network.relay.status().totals.upstreamBytes;
    const suspects = new Set(network.clients.map(({ name }) => name));
    prepare(user);
    let flow = talking(user);
    for (const member of others) {
      strike(network, member);
      nextEpoch(user).until(() => user.status().members === 5);
      const before = (network.run(100), carried());
      flow = (flow.over ? new Echo(user) : flow).send(100);
      if ((network.run(600), carried()) > before) suspects.delete(member.name);
    }
    return [...suspects];
  }

  test.each([2, 3, 4])('never gets a sender below its floor of %i', (floor) => {
    expect(suspectsLeft(floor)).toHaveLength(floor);
  });

  test('does find a sender that looks only at the members of the present epoch', () => {
    const forgetful = (client) => {
      const { lineage } = clientOf(client);
      patchOne(lineage, 'lineage.opened', (opened, company) => {
        if (inLineage(lineage).active) inLineage(lineage).set = company.members;
        opened({ ...company, continuing: company.members });
      });
    };
    expect(suspectsLeft(3, forgetful)).toEqual(['client-1']);
  });
});
