/** A relay that sets one client apart by legal means must not find that difference again in what it decodes. */
import { describe, expect, test } from '@jest/globals';
import { clientOf, inClient, inClientChannel, inLineage, patchAll, patchOne } from '../../harness/inside.js';
import { Echo, Network } from '../../harness/sim/network.js';
import { slotIn } from '../../harness/sim/view.js';
import { requestTimeoutMs } from '../../src/client/shared/stalls.js';
import { keyOf } from '../../src/protocol/dcnet/pads.js';
import { sealRecord } from '../../src/protocol/dcnet/record.js';
import { exposed, LOCKS, play, SECRET, stage } from './stage.js';

const SAME_GUESS = (name) => ({ guesses: [name, name], refusals: [] });
const PSEUDONYMS = [0, 1, 2];

describe.each(LOCKS)('with %s', (lock) => {
  test('R9: a false echo does not tell the pseudonym of a client that holds from an idle one', () => {
    /** The pseudonyms that accuse, while Alice's floor keeps her from carrying and Bob is merely idle. */
    const accusers = () => {
      const { adversary, alice } = stage({ lock });
      alice.settings.minAnonymity = 4;
      const view = adversary.epoch();
      const slots = adversary.poll();
      const records = PSEUDONYMS.map((pseudonym) => {
        const echo = {
          firstCell: slotIn(slots[0], pseudonym).firstCell,
          wire: new Uint8Array(256).fill(255),
        };
        const key = keyOf('record', view.epoch, view.plan.keys.recordSecrets[pseudonym]);
        return {
          pseudonym,
          sealed: sealRecord(key, adversary.nextRound, { echo, packet: new Uint8Array(0) }),
        };
      });
      adversary.round({ records });
      adversary.rounds(15);
      const round = adversary.poll();
      return PSEUDONYMS.filter((pseudonym) => view.open(round, pseudonym)?.kind === 'accusation');
    };
    expect(accusers()).toEqual([]);
  });

  test('R13: a request made while one client was told to wait does not show whose it is in the next epoch', () => {
    const attack = ({ adversary, alice, bob, user }) => {
      adversary.epoch();
      adversary.tell(alice, { type: 'waiting', cause: 'guard', detail: 0 });
      user.visit();
      adversary.tell(alice, { type: 'waiting', cause: 'nothing', detail: 0 });
      const view = adversary.epoch();
      const round = adversary.poll(3);
      return PSEUDONYMS.some((pseudonym) => view.textOf(round, pseudonym)?.includes(SECRET)) ? bob : alice;
    };
    const refusesWhenTold = () =>
      patchAll('clientChannel.wait', function (wait, waiting) {
        wait(waiting);
        const { lineage, applicationPort } = inClientChannel(this);
        const generation = waiting.cause === 'nothing' ? inLineage(lineage).generation : undefined;
        applicationPort.post({ type: 'gate', persona: 0, generation, due: 0 });
      });
    expect(play(attack, { lock })).toEqual(SAME_GUESS('client-2'));
    expect(play(attack, { lock, double: refusesWhenTold })).toMatchObject(exposed);
  });

  test('R13: a client that gave up its flows on being told that it is alone is not passed off as continuing', () => {
    const { adversary, alice, network } = stage({ lock });
    adversary.epoch();
    adversary.tell(alice, { type: 'waiting', cause: 'members', detail: 0 });
    adversary.tell(alice, { type: 'waiting', cause: 'nothing', detail: 0 });
    adversary.epoch();
    expect(network.closures).toMatchObject([{ by: alice.name, reason: expect.stringMatching(/continuing/) }]);
  });

  test('R17: a group file for one client alone does not make it count differently from the other', () => {
    // The file drops the accomplice, without whom the sender would be below its floor.
    const attack = ({ adversary, network, alice, bob, user }) => {
      adversary.epoch();
      user.visit();
      adversary.poll(3);
      const { signed } = network.sign({ clients: network.group.clients.slice(0, 2) });
      adversary.tell(alice, { type: 'group', signed });
      const view = adversary.epoch();
      const round = adversary.poll(3);
      return PSEUDONYMS.some((pseudonym) => view.textOf(round, pseudonym)?.includes(SECRET)) ? bob : alice;
    };
    const judgesByItsNewest = () =>
      patchAll('client.regroup', function (regroup, group) {
        regroup(group);
        for (const channel of inClient(this).channels.values())
          inClientChannel(channel).groupOf = () => group;
      });
    const options = { lock, client: { minAnonymity: 3 } };
    expect(play(attack, options)).toEqual(SAME_GUESS('client-2'));
    expect(play(attack, { ...options, double: judgesByItsNewest })).toMatchObject(exposed);
  });
});

test('an opening may not go back to an older group file, or name an unknown one', () => {
  for (const pick of [(files) => files[0], (files) => files[2]]) {
    const { adversary, network, alice } = stage({ lock: 'masks' });
    const files = [network.group, network.sign(), network.sign()];
    adversary.exchange(
      ...adversary.honest.map((client) => [client, { type: 'group', signed: files[1].signed }]),
    );
    adversary.file = files[1];
    adversary.epoch();
    expect(network.closures).toEqual([]);
    adversary.file = pick(files);
    adversary.epoch();
    expect(network.closures[0]).toMatchObject({
      by: alice.name,
      reason: expect.stringMatching(/not in force/),
    });
  }
});

test('R14: the order in which a client joins its channels does not say which carries its traffic', () => {
  const network = new Network({ clients: 2, channels: [{ name: 'fast' }, { name: 'slow' }] });
  network.clients[1].settings.channel = 'slow';
  const joins = new Map(network.clients.map((client) => [client, []]));
  network.relay.incoming = (message, from) => void (message.type === 'join' && joins.get(from).push(message));
  network.start();
  expect(joins.get(network.clients[0])).toHaveLength(2);
  expect(joins.get(network.clients[1])).toEqual(joins.get(network.clients[0]));
});

test('a request fails after a while, and an open flow waits, when a guard is away', () => {
  const network = new Network().start();
  const [client] = network.clients;
  const open = new Echo(client).send(10);
  network.until(() => open.level);
  network.guards[0].kill();
  const request = new Echo(network.run(500).clients[0]);
  network.run(requestTimeoutMs(network.group.channels[0].idlePaceMs) + 1);
  expect([request.state, request.failure, open.state]).toEqual(['failed', 'not-ready', 'open']);
});

test('R9: a request that a round has shown is not given up when the relay keeps the next from its client', () => {
  const network = new Network().start();
  const [client] = network.clients;
  const request = new Echo(client);
  network.until(() => network.internet.visits.length > 0).relay.freeze();
  network.run(requestTimeoutMs(network.group.channels[0].idlePaceMs) + 1);
  expect(request.state).toBe('opening');
  network.relay.thaw();
  network.until(() => request.state === 'open');
});

test('R17: two newcomers count who resumed over the same rounds, however late one of them gets them', () => {
  const network = new Network({ clients: 4, client: { downstream: 'tcp' } });
  const [first, second, ...newcomers] = network.clients;
  const flow = new Echo(network.start([first, second]).clients[0]).send(10);
  network.until(() => flow.level);
  const counted = newcomers.map((client) => {
    const rounds = [];
    patchOne(clientOf(client.start()).lineage, 'lineage.counted', () => rounds.push(client.status().round));
    return rounds;
  });
  network.until(() => newcomers.every((client) => client.status().members === 4));
  newcomers[0].freeze();
  network.run(1000);
  newcomers[0].thaw();
  network.until(() => counted.every((rounds) => rounds.length > 0));
  expect(counted[0]).toEqual(counted[1]);
});

test('R17: a newcomer counts flows that resume in silence, however slow the idle pace', () => {
  const network = new Network({
    clients: 3,
    channels: [{ idlePaceMs: 1000, pseudonyms: 1 }],
    lan: { delay: 0.5 },
  });
  const [first, second, newcomer] = network.clients;
  network.start([first, second]);
  const flows = [first, second].map((client) => new Echo(client).send(10));
  network.until(() => flows.every((flow) => flow.level));
  const counts = [];
  patchOne(clientOf(newcomer.start()).lineage, 'lineage.counted', (_, count) => counts.push(count));
  network.until(() => counts.length > 0);
  expect(counts).toEqual([2]);
});

test('R9: junk to a silent pseudonym lowers the count of its owner as much as that of any other', () => {
  const { adversary, honest } = stage({ lock: 'masks', channels: [{ idlePaceMs: 1000 }] });
  adversary.epoch();
  const view = adversary.epoch();
  const pseudonym = PSEUDONYMS.find((each) => each !== view.plan.ownPseudonym);
  adversary.round({ records: [{ pseudonym, sealed: new Uint8Array(20) }] });
  adversary.rounds(20);
  expect(honest.map((client) => clientOf(client).lineage.candidates)).toEqual([2, 2]);
});
