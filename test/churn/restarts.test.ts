import { describe, expect, test } from '@jest/globals';
import { Echo } from '../../harness/sim/network.js';
import { Identity } from '../../src/protocol/crypto/identity.js';
import { signGroup } from '../../src/protocol/group/file.js';
import { cutOff, finish, office, SECOND, stocked, talking, untilMembers } from './support.js';

const BRIEF = { cooldownSeconds: [2, 3] };

const states = (nodes) => nodes.map((node) => node.status().state);
const serials = (nodes) => nodes.map((node) => node.disk.group.serial);

describe('a guard that is killed', () => {
  test('is named by every node, and flows wait for it however long it is away', () => {
    const network = office({ guards: 2 }).start();
    const [user] = network.clients;
    const guard = network.guards[1];
    const flow = talking(user).send(50_000);
    network.run(30);
    guard.kill();
    network.run(SECOND);
    for (const node of network.nodes.filter((each) => each !== guard)) {
      expect(node.status()).toMatchObject({ state: 'waiting', reason: expect.stringContaining('guard-2') });
    }
    expect(network.relay.status().guards.map(({ state }) => state)).toEqual(['connected', 'away']);
    const refused = new Echo(user);
    expect((network.until(() => refused.over, 60 * SECOND), refused.failure)).toBe('not-ready');

    network.run(120 * SECOND);
    guard.start();
    expect(finish(network, flow)).toEqual(['whole']);
    expect(new Set(states(network.nodes))).toEqual(new Set(['ready']));
    expect(user.status().anonymitySet).toBe(4);
    expect(network.closures).toEqual([]);
  });

  test('or frozen, at any point of a set-up, costs no client its place', () => {
    const network = office({ guards: 2, clients: 3, channel: { epochSeconds: 1 } }).start();
    const flow = talking(network.clients[0]);
    ['shuffle', 'sign', 'activate', 'credit'].forEach((stage, i) => {
      for (const frozen of [false, true]) {
        const guard = network.guards[i % 2];
        let seen = false;
        guard.incoming = (message) => void (seen ||= message.type === stage);
        network.until(() => seen);
        if (frozen) guard.freeze();
        else guard.kill();
        network.until(() => network.relay.status().state === 'waiting');
        if (frozen) guard.thaw();
        else guard.start();
        flow.send(1000);
        network.until(() => flow.level);
      }
    });
    expect(cutOff(network).filter((line) => line.startsWith('client'))).toEqual([]);
  });
});

test("the relay's restart resets flows; users cool down, and everyone else is ready at once", () => {
  const network = office({ client: BRIEF }).start();
  const [user, ...idle] = network.clients;
  const flow = talking(user);
  network.relay.kill();
  network.run(100);
  expect(flow.state).toBe('reset');
  expect(states([...network.guards, ...network.clients])).toEqual(Array(5).fill('joining'));
  network.relay.start();
  network.untilReady(idle);
  expect(user.status().state).toBe('holding');
  expect(finish(network, talking(network.untilReady().clients[0]))).toEqual(['whole']);
});

test('a client that is left alone says so, as the relay and the guards do', () => {
  const network = office({ clients: 2 }).start();
  network.clients[1].leave();
  for (const node of network.run(SECOND).nodes.filter((each) => each.running)) {
    expect(node.status()).toMatchObject({
      state: 'waiting',
      reason: expect.stringContaining('second client'),
    });
  }
  network.clients[1].start();
  expect(new Set(states(network.untilReady().nodes))).toEqual(new Set(['ready']));
});

describe('a new group file', () => {
  /** A network that starts from a file with these changes, and the full description that it came from. */
  function startFrom(options, changes, clients = (all) => all) {
    const network = office({ client: BRIEF, ...options });
    const full = network.group;
    network.sign(changes(full));
    for (const node of network.nodes) node.join(network.group);
    return { network: stocked(network.start(clients(network.clients))), full };
  }

  test.each(['relay', 'guard-1', 'client-2'])(
    'that adds a member spreads from %s, and flows go on',
    (name) => {
      const first = (all) => all.slice(0, 3);
      const { network, full } = startFrom({}, ({ clients }) => ({ clients: first(clients) }), first);
      const [user, , , newcomer] = network.clients;
      const flow = talking(user).send(20_000);
      const next = network.sign({ clients: full.clients });
      network.nodes.find((node) => node.name === name).join(next);
      newcomer.join(next);
      newcomer.start();
      network.untilReady();
      expect(serials(network.nodes)).toEqual(Array(6).fill(next.serial));
      expect(finish(network, flow, talking(newcomer))).toEqual(['whole', 'whole']);
      expect(network.closures).toEqual([]);
    },
  );

  test('that removes a member tells it so, and keeps it out', () => {
    const network = office().start();
    const [user, , , removed] = network.clients;
    const flow = talking(user).send(20_000);
    network.relay.join(network.sign({ clients: network.group.clients.slice(0, 3) }));
    untilMembers(user, 3).run(5 * SECOND);
    expect(removed.status()).toMatchObject({ state: 'stopped', reason: expect.stringContaining('roster') });
    expect(removed.links.size).toBe(0);
    expect(cutOff(network)).toEqual(['client-4: not on the roster']);
    expect(finish(network, flow)).toEqual(['whole']);
  });

  test('is not undone by an older one, from a client or from a relay that was restored', () => {
    const network = office().start();
    const old = network.group;
    const next = network.sign({ coverRequests: true });
    network.relay.join(next);
    network.run(100).clients[0].send(network.relay, { type: 'group', signed: old.signed });
    expect(serials(network.run(100).nodes)).toEqual(Array(6).fill(next.serial));
    network.relay.kill();
    network.relay.join(old);
    network.relay.start();
    expect(serials(network.run(100).untilReady().nodes)).toEqual(Array(6).fill(next.serial));
  });

  test("under another administrator's key costs its sender the link, and changes nothing", () => {
    const network = office().start();
    const forged = signGroup({ ...network.group, serial: 9 }, new Identity(network.relay.random(32)));
    network.clients[3].send(network.relay, { type: 'group', signed: forged.signed });
    expect(serials(network.run(100).nodes)).toEqual(Array(6).fill(1));
    expect(cutOff(network)).toEqual([expect.stringMatching(/^client-4: .*another group/)]);
  });

  test('that adds a guard stops the network until that guard serves', () => {
    const { network, full } = startFrom({ guards: 2 }, ({ guards }) => ({ guards: guards.slice(0, 1) }));
    const guard = network.guards[1];
    guard.kill();
    network.relay.join(network.sign({ guards: full.guards }));
    expect(network.run(2 * SECOND).clients[0].status().reason).toContain('guard-2');
    guard.start();
    expect(finish(network, talking(network.untilReady().clients[0]))).toEqual(['whole']);
    expect(guard.status()).toMatchObject({ state: 'ready', members: 4 });
  });

  test('that drops a guard is taken only by clients whose users accept it', () => {
    const network = office({ guards: 2 }).start();
    const next = network.sign({ guards: network.group.guards.slice(0, 1) });
    const [wary, ...willing] = network.clients;
    network.relay.join(next);
    network.run(SECOND);
    for (const client of willing) client.join(next);
    network.untilReady(willing);
    expect(wary.status()).toMatchObject({
      state: 'waiting',
      reason: expect.stringContaining('drops a guard'),
    });
    expect(network.relay.status().members).toBe(3);
  });
});
