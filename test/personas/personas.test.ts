/** R20 with an honest relay: what personas share, which is nothing, and how each begins and ends. */
import { describe, expect, test } from '@jest/globals';
import { clientOf } from '../../harness/inside.js';
import { PORTS } from '../../harness/sim/internet.js';
import { Echo } from '../../harness/sim/network.js';
import { MAX_PERSONAS } from '../../src/client/shared/personas.js';
import { Destination } from '../../src/protocol/flows/dialer.js';
import { DROWSY, finish, MINUTE, office, SECOND, stocked, talking, untilMembers } from '../churn/support.js';

function start({ clients = 4, ...options } = {}) {
  const network = stocked(office({ clients, ...options }).start());
  return { network, user: network.clients[0], others: network.clients.slice(1) };
}

const as = (client, name) => ({ dialer: client.application.named(name) });
const statusOf = (client, name) => client.status().personas.find((persona) => persona.name === name);
const pseudonymsTaken = (client) => clientOf(client).gate.personas.flatMap(({ own }) => own ?? []);
const leave = (user, other) => {
  const { members } = user.status();
  other.leave();
  untilMembers(user, members - 1).until(() => !other.running);
};

test('personas of one client carry at once, each under a pseudonym of its own', () => {
  const { network, user } = start();
  const flows = [talking(user), talking(user, as(user, 'mail')), talking(user, as(user, 'research'))];
  network.run(5 * SECOND);
  expect(pseudonymsTaken(user).sort()).toEqual([0, 1, 2]);
  expect(finish(network, ...flows.map((flow) => flow.send(50_000)))).toEqual(Array(3).fill('whole'));
  expect(user.status().personas.map(({ name, state }) => `${name} ${state}`)).toEqual([
    'default ready',
    'mail ready',
    'research ready',
  ]);
});

test('each has a set of its own, which a newcomer joins only if it begins later', () => {
  const { network, user, others } = start();
  leave(user, others[0]);
  talking(user, as(user, 'early'));
  untilMembers(others[0].start(), 4);
  network.run(10 * SECOND);
  talking(user, as(user, 'late'));
  expect(['early', 'late'].map((name) => statusOf(user, name).anonymitySet)).toEqual([3, 4]);
});

describe('renew', () => {
  test('ends one persona alone, and its next request is carried at once under another pseudonym', () => {
    const { network, user } = start();
    const [kept, ended] = [talking(user), talking(user, as(user, 'mail'))];
    network.run(5 * SECOND);
    const before = pseudonymsTaken(user);
    expect([user.machine.renew('mail'), user.machine.renew('nobody')]).toEqual([true, false]);
    network.run(1);
    const next = new Echo(user, as(user, 'mail')).send(10);
    network.until(() => next.state === 'open', SECOND);
    expect(before).not.toContain(pseudonymsTaken(user)[1]);
    expect([ended.state, ...finish(network, kept, next)]).toEqual(['reset', 'whole', 'whole']);
  });

  test('ten times in a row is carried within 5 s each time', () => {
    const { network, user } = start({ clients: 5 });
    const waits = Array.from({ length: 10 }, () => {
      user.machine.renew();
      const asked = network.run(1).clock.now();
      talking(user);
      return network.clock.now() - asked;
    });
    expect(Math.max(...waits)).toBeLessThan(5 * SECOND);
  });
});

describe('more personas than pseudonyms', () => {
  test('are refused with a reason, disturb none that is open, and are carried once one closes', () => {
    const { network, user } = start({ channel: { pseudonyms: 2, epochSeconds: 30 } });
    const open = ['a', 'b'].map((name) => talking(user, as(user, name)));
    const third = new Echo(user, as(user, 'c')).send(10);
    network.until(() => third.over, 10 * SECOND);
    expect(statusOf(user, 'c')).toMatchObject({
      state: 'waiting',
      nextStep: expect.stringMatching(/Close one/),
    });
    expect(finish(network, ...open.map((flow) => flow.send(1000)))).toEqual(['whole', 'whole']);
    network.until(() => statusOf(user, 'c').state === 'ready', MINUTE).run(1);
    expect(finish(network, talking(user, as(user, 'c')))).toEqual(['whole']);
  });

  test('the table of names is bounded, and an entry is given away only when its persona is over', () => {
    const { network, user } = start({ channel: DROWSY });
    const named = (name) => user.application.named(name);
    expect([named('bad name'), named(''), named('n'.repeat(49))]).toEqual([undefined, undefined, undefined]);
    for (let i = 2; i < MAX_PERSONAS; i++) new Echo(user, as(user, `p${i}`)).send(1).end();
    expect(named('one-more')).toBeUndefined();
    network.run(20 * MINUTE);
    expect(named('one-more')).toBeDefined();
  });
});

describe('a persona lives', () => {
  test('while a socket is open, however quiet, and for 15 minutes more', () => {
    const { network, user } = start({ channel: DROWSY });
    const flow = talking(user);
    network.run(40 * MINUTE);
    expect(finish(network, flow.send(10))).toEqual(['whole']);
    network.run(14 * MINUTE);
    expect(statusOf(user, 'default').ageSeconds).toBeGreaterThan(53 * 60);
    network.run(2 * MINUTE);
    expect(statusOf(user, 'default').ageSeconds).toBe(0);
  });

  test('no longer because the other side withholds its end', () => {
    const { network, user } = start({ channel: DROWSY });
    const events = { opened: () => stream.end(), data: () => stream.consumed(1), reset() {} };
    const stream = user.application.connect(new Destination('echo.test', PORTS.endless), events);
    // The first bytes after that prove nothing: even a closed socket takes them.
    network.run(10 * MINUTE);
    for (const { events } of network.internet.open) events.data(Uint8Array.of(1));
    network.run(6 * MINUTE);
    expect(statusOf(user, 'default').ageSeconds).toBe(0);
  });
});

describe('when the set falls below the floor', () => {
  function broken() {
    const { network, user, others } = start({ client: { minAnonymity: 4 } });
    const command = { dialer: user.application.openCommand('browser') };
    const flows = [talking(user, command), talking(user, as(user, 'mail'))];
    const warned = statusOf(user, 'mail').warnings;
    leave(user, others[0]);
    untilMembers(others[0].start(), 4).run(5 * SECOND);
    return { network, user, others, command, flows, warned };
  }

  test("a command's persona ends for good, and a new command starts at once", () => {
    const { network, user, command, flows } = broken();
    expect(finish(network, talking(user, { dialer: user.application.openCommand('next') }))).toEqual([
      'whole',
    ]);
    network.run(4 * MINUTE);
    const retry = new Echo(user, command);
    network.run(SECOND);
    expect([flows[0].state, retry.state, statusOf(user, 'browser').state]).toEqual([
      'reset',
      'failed',
      'stopped',
    ]);
    expect(user.machine.renew('browser')).toBe(false);
  });

  test('a named one was warned, counts down across a restart, and leaves the others free', () => {
    const { network, user, warned } = broken();
    expect(warned).toEqual([expect.stringMatching(/one more person leaves/)]);
    expect(finish(network, talking(user))).toEqual(['whole']);
    const { state, waitSeconds } = statusOf(user, 'mail');
    user.kill();
    untilMembers(user.start(), 4);
    expect([state, statusOf(user, 'mail').state]).toEqual(['holding', 'holding']);
    expect(statusOf(user, 'mail').waitSeconds).toBeLessThanOrEqual(waitSeconds);
  });
});

test('after a cool-down the status remembers the smaller set until the user renews', () => {
  const { network, user, others } = start({
    clients: 5,
    client: { minAnonymity: 3, cooldownSeconds: [5, 5] },
  });
  talking(user);
  for (const other of others.slice(0, 3)) leave(user, other);
  for (const other of others.slice(0, 3)) other.start();
  untilMembers(user, 5).run(10 * SECOND);
  talking(user);
  expect(user.status().warnings).toEqual([expect.stringMatching(/was hidden among 3\b/)]);
  user.machine.renew();
  expect(network.run(2 * SECOND) && user.status().warnings).toEqual([]);
});

test('members that keep losing their place and coming straight back draw a warning', () => {
  const { user, others } = start();
  const warnings = others.map((other) => {
    leave(user, other);
    untilMembers(other.start(), 4).run(SECOND);
    return user.status().warnings.length;
  });
  expect(warnings).toEqual([0, 0, 1]);
});

test('finishing ends every persona and begins none, while the client stays a member', () => {
  const { network, user, others } = start();
  const flows = [talking(user), talking(user, as(user, 'mail'))];
  user.machine.finish();
  network.run(10 * SECOND);
  const later = new Echo(user, as(user, 'new'));
  network.run(SECOND);
  expect([...flows, later].map(({ state }) => state)).toEqual(['reset', 'reset', 'failed']);
  expect([user.status().state, others[0].status().members]).toEqual(['stopped', 4]);
});
