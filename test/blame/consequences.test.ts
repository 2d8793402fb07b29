import { expect, test } from '@jest/globals';
import { viewOf } from '../../harness/inside.js';
import { checkEvidence, makeVerdict } from '../../src/protocol/blame/evidence.js';
import { behave, CLIENT_JAMS, GUARD_JAMS, lie } from './cheats.js';
import { verdictsAt } from './verdicts.js';
import { LOCKS, outcomeOf, readmit, scene, smallFlow, untilVerdicts } from './scene.js';

function convicted(lock, conduct = () => undefined) {
  const stage = scene(lock);
  stage.network.start();
  CLIENT_JAMS['only the wake field'](stage.cheater);
  conduct(stage.cheater);
  untilVerdicts(stage.network);
  return stage;
}

test.each([
  ['masks', 'word', "on the relay's word", undefined],
  ['tags', 'proof', 'by a proof', lie],
])('with %s, every node saves a verdict and says that its basis is %s', (lock, basis, words, conduct) => {
  const { network, relay, cheater } = convicted(lock, conduct);
  network.until(() => verdictsAt(cheater).length > 0);
  const [{ evidence }] = relay.disk.verdicts;
  expect(checkEvidence(evidence)).toEqual(relay.disk.verdicts[0].conviction);
  for (const node of network.nodes) {
    expect(node.disk.verdicts.map((entry) => Buffer.compare(entry.evidence, evidence))).toEqual([0]);
    expect(node.status().verdicts).toMatchObject([{ accused: cheater.name, role: 'client', basis }]);
  }
  expect(cheater.status()).toMatchObject({ state: 'stopped', reason: expect.stringContaining(words) });
});

test.each(LOCKS)("with %s, a jammer stays out across the relay's restart until it is readmitted", (lock) => {
  const { network, relay, user, bystander, cheater } = convicted(lock);
  const standing = () => [relay.status().members, relay.status().clients[2].state];
  // It forgets its verdict, ignores the relay's reminder, and asks to join.
  behave(cheater);
  cheater.kill();
  cheater.disk.verdicts = [];
  cheater.incoming = (message) => (message.type === 'verdict' ? [] : undefined);
  relay.kill();
  relay.start();
  cheater.start();
  network.run(1000).untilReady([user, bystander]).run(2000);
  expect([cheater.links.size, ...standing()]).toEqual([1, 2, 'convicted']);

  relay.join(network.sign());
  expect([outcomeOf(network.run(1000), smallFlow(user)), ...standing()]).toEqual(['whole', 2, 'convicted']);

  readmit(network, cheater);
  network.untilReady();
  expect([outcomeOf(network, smallFlow(cheater)), ...standing()]).toEqual(['whole', 3, 'member']);
  expect(network.nodes.flatMap((node) => node.status().verdicts)).toEqual([]);
});

test('an old verdict does not stand again after readmission, and a new offence does', () => {
  const { network, relay, user, cheater } = convicted('masks');
  behave(cheater);
  readmit(network, cheater);
  network.untilReady();
  relay.send(user, { type: 'verdict', evidence: relay.disk.verdicts[0].evidence });
  network.run(100);
  expect(user.status().verdicts).toEqual([]);
  CLIENT_JAMS['only the wake field'](cheater);
  untilVerdicts(network, 2);
  expect(user.status().verdicts).toMatchObject([{ accused: cheater.name }]);
});

test.each(LOCKS)(
  'with %s, a convicted guard halts the network, and every status says which and why',
  (lock) => {
    const { network, relay, user, guards } = scene(lock);
    GUARD_JAMS['every bit of its pads'](guards[1]);
    smallFlow(network.start().clients[0]);
    untilVerdicts(network);
    behave(guards[1]);
    const reason = expect.stringMatching(
      /guard guard-2 was convicted, by a proof: its statement contradicts the cover data/,
    );
    const expectHalt = () => {
      const { rounds } = relay.status().totals;
      expect(outcomeOf(network, smallFlow(user))).toBe('failed');
      network.run(3000);
      for (const node of network.nodes) expect(node.status()).toMatchObject({ state: 'stopped', reason });
      expect(relay.status().totals.rounds).toBe(rounds);
    };
    expectHalt();
    for (const node of [relay, user]) node.kill();
    for (const node of [relay, user]) node.start();
    expectHalt();

    readmit(network, guards[1]);
    expect(outcomeOf(network.untilReady(), smallFlow(user))).toBe('whole');
  },
);

test('a client that was away hears of a verdict when it connects', () => {
  const { network, clients } = scene('masks', { clients: 4 });
  network.start(clients.slice(0, 3));
  CLIENT_JAMS['only the wake field'](clients[2]);
  untilVerdicts(network);
  network.untilReady([clients[3].start()]);
  expect(verdictsAt(clients[3])).toEqual(['client-3: answer']);
});

test('clients and guards refuse a proof that does not hold, and save nothing', () => {
  const { network, relay, user, bystander, guards } = convicted('masks');
  network.untilReady([user, bystander]);
  const { epoch, party } = viewOf(bystander);
  const statement = { party, about: 'bit', position: { stream: 0, index: 0, bit: 0 }, values: [] };
  const finding = { type: 'unsound', signed: { statement, signature: relay.random(64) } };
  const evidence = makeVerdict(network.group, 0, epoch, finding, relay.identity);
  for (const node of [user, guards[0]]) relay.send(node, { type: 'verdict', evidence });
  network.run(50);
  for (const node of [user, guards[0]]) {
    expect(verdictsAt(node)).toEqual(['client-3: answer']);
    expect(network.closures.find(({ by }) => by === node.name).reason).toMatch(/not signed by its party/);
  }
});

test("a verdict from a group of the relay's own making counts for nothing", () => {
  const { network, relay, user, guards } = scene('masks');
  network.start();
  const elsewhere = scene('masks');
  elsewhere.network.administrator = relay.identity;
  const group = elsewhere.network.sign();
  for (const node of elsewhere.network.nodes) node.disk.group = group;
  const { epoch } = viewOf(elsewhere.network.start().clients[0]);
  const evidence = makeVerdict(
    group,
    0,
    epoch,
    { type: 'silence', party: 0, owed: 'secret' },
    relay.identity,
  );
  expect(checkEvidence(evidence).key).toEqual(Uint8Array.from(guards[0].key));
  relay.send(user, { type: 'verdict', evidence });
  network.run(50);
  expect([user.status().state, user.disk.verdicts]).toEqual(['ready', []]);
});
