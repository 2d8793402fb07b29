import { describe, expect, test } from '@jest/globals';
import { leaving, pseudonymOf, viewOf } from '../../harness/inside.js';
import { Echo } from '../../harness/sim/network.js';
import { add, BASE } from '../../src/protocol/crypto/curve.js';
import { CLIENT_JAMS, CONDUCTS, GUARD_JAMS, inAnswers, jamOnce, lie, on, restate } from './cheats.js';
import { SIGMA_JAMS, TAG_JAMS, tagFromFalseSecret } from './cheats.js';
import { verdictsAt } from './verdicts.js';
import { LOCKS, outcomeOf, scene, smallFlow, untilVerdicts } from './scene.js';

function clientCheats(lock, cheat) {
  const stage = scene(lock);
  const { network, user, cheater } = stage;
  cheat(cheater, user, network.start());
  const flow = smallFlow(user);
  const verdicts = untilVerdicts(network);
  expect(outcomeOf(network, flow)).toBe('whole');
  expect(verdictsAt(user)).toEqual(verdicts);
  return { ...stage, verdicts };
}

function guardCheats(lock, cheat) {
  const { network, user, guards } = scene(lock);
  cheat(guards[1]);
  network.start();
  smallFlow(user);
  return untilVerdicts(network);
}

const SILENCE = 'silence on its statement';
/** The finding on a client and on a guard that has jammed a bit. */
const FINDINGS = {
  'tells the truth': ['answer', 'batch'],
  'lies about its first counterpart': ['pair', 'pair'],
  'lies about its last counterpart': ['pair', 'pair'],
  'leaves a counterpart out': ['unsound', 'unsound'],
  'lies, and then contradicts itself': ['pair', 'pair'],
  'speaks of another bit': [SILENCE, SILENCE],
  'signs badly': [SILENCE, SILENCE],
  'gives no statement': [SILENCE, SILENCE],
  'disconnects when summoned': [SILENCE, SILENCE],
  'lies, and disconnects at once': ['pair', 'pair'],
  'lies, and is silent when confronted': ['pair', 'pair'],
  'lies, and disconnects when confronted': ['pair', 'pair'],
  'lies, and opens a false secret': ['pair', 'pair'],
};

describe.each(LOCKS)('with %s', (lock) => {
  test.each(Object.keys(CLIENT_JAMS))(
    'a client that jams %s is caught by a trap, and the flow arrives',
    (jam) => {
      const { verdicts, warrants } = clientCheats(lock, CLIENT_JAMS[jam]);
      expect([verdicts, [...warrants]]).toEqual([['client-3: answer'], ['trap']]);
    },
  );

  test("a client that raises one bit once is caught by the owner's accusation", () => {
    const { verdicts, warrants } = clientCheats(lock, (cheater, user) => jamOnce(cheater, user, 0));
    expect([verdicts, [...warrants]]).toEqual([['client-3: answer'], ['accusation']]);
  });

  test('a bit that is lowered once opens nothing, and its data goes again', () => {
    const { network, relay, user, cheater, warrants } = scene(lock);
    network.start();
    jamOnce(cheater, user, 1);
    expect(outcomeOf(network, smallFlow(user))).toBe('whole');
    network.run(500);
    expect([relay.status().totals.damagedSlots, warrants.size, verdictsAt(relay)]).toEqual([1, 0, []]);
  });

  test.each(Object.keys(GUARD_JAMS))('a guard that jams %s is convicted by its own batch', (jam) => {
    expect(guardCheats(lock, GUARD_JAMS[jam])).toEqual(['guard-2: batch']);
  });

  describe.each(Object.keys(CONDUCTS))('a jammer that %s', (conduct) => {
    const [onClient, onGuard] = FINDINGS[conduct];

    // Wake bits are masked under both locks, so a client's last counterpart there is another client.
    test(`is convicted as a client: ${onClient}`, () => {
      const cheat = (cheater) => (CLIENT_JAMS['only the wake field'](cheater), CONDUCTS[conduct](cheater));
      expect(clientCheats(lock, cheat).verdicts).toEqual([`client-3: ${onClient}`]);
    });

    test(`is convicted as a guard: ${onGuard}`, () => {
      const cheat = (guard) => (GUARD_JAMS['every bit of its pads'](guard), CONDUCTS[conduct](guard));
      expect(guardCheats(lock, cheat)).toEqual([`guard-2: ${onGuard}`]);
    });
  });

  test('a jammer that states its masks under another history is convicted', () => {
    const { verdicts } = clientCheats(lock, (cheater) => {
      CLIENT_JAMS['only the wake field'](cheater);
      lie(cheater, (others) => others.at(-1));
      const lying = cheater.job;
      cheater.job = (job) => {
        const outcome = lying(job);
        if (job.name === 'testify') outcome.output.mask.history[31] ^= 1;
        return outcome;
      };
    });
    expect(verdicts).toEqual(['client-3: answer']);
  });

  test('two clients that jam and vouch for each other are both convicted, and nobody else', () => {
    const { network, user, clients } = scene(lock, { clients: 4 });
    network.start();
    for (const [cheater, friend] of [clients.slice(2), clients.slice(2).reverse()]) {
      const { party } = viewOf(friend);
      CLIENT_JAMS['only the wake field'](cheater);
      lie(cheater, (others) => (others.includes(party) ? party : others[0]));
    }
    const flow = smallFlow(user);
    const accused = untilVerdicts(network, 2).map((verdict) => verdict.split(':')[0]);
    expect([accused.sort(), outcomeOf(network, flow)]).toEqual([['client-3', 'client-4'], 'whole']);
  });

  test("a guard that backs a jammer's lie is convicted by its own batch", () => {
    const { network, user, cheater, guards } = scene(lock);
    network.start();
    CLIENT_JAMS['only the wake field'](cheater);
    lie(cheater);
    const { party } = viewOf(cheater);
    lie(guards[0], () => party);
    smallFlow(user);
    expect(untilVerdicts(network)).toEqual(['guard-1: batch']);
  });

  test('of two colluders that keep their secret back, the client is named', () => {
    // A silent guard is waited for longer than a new request waits, so this flow is open beforehand.
    const { network, user, cheater, guards } = scene(lock);
    network.start();
    const flow = new Echo(user);
    network.until(() => flow.level);
    CLIENT_JAMS['only the wake field'](cheater);
    CONDUCTS['lies, and is silent when confronted'](cheater);
    on(guards[0], 'incoming', 'confront', () => []);
    expect(untilVerdicts(network)).toEqual(['client-3: silence on its secret']);
    expect(outcomeOf(network, flow.send(600).end())).toBe('whole');
  });

  test('an owner that spoils its own slot and accuses convicts only itself', () => {
    const { network, cheater } = scene(lock);
    network.start();
    jamOnce(cheater, cheater, 0);
    smallFlow(cheater);
    expect(untilVerdicts(network)).toEqual(['client-3: answer']);
  });

  test('an owner that keeps spoiling its own slots convicts nobody, and holds up neither flows nor epochs', () => {
    const { network, relay, user, cheater, bystander } = scene(lock);
    network.start();
    inAnswers(cheater, (bytes, { slots }) => {
      const own = slots.find(({ pseudonym }) => pseudonym === pseudonymOf(cheater));
      if (!own) return;
      const byte = leaving.sent.wire.findIndex((value) => value !== 0);
      bytes[own.start + byte] ^= leaving.sent.wire[byte];
    });
    smallFlow(cheater);
    expect(outcomeOf(network, smallFlow(user))).toBe('whole');
    bystander.leave();
    network.until(() => !bystander.running);
    expect(relay.status().totals.damagedSlots).toBeGreaterThan(3);
    expect([relay.status().members, verdictsAt(relay)]).toEqual([2, []]);
  });
});

describe('tags are traced with no warrant', () => {
  const CASES = [
    ...Object.entries(TAG_JAMS).map(([jam, cheat]) => [`jams ${jam}`, 'answer', cheat]),
    ['makes its tags from a false secret', 'pair', tagFromFalseSecret],
    [
      'owns up to its false tag',
      'unsound',
      (cheater) => {
        TAG_JAMS['only a tag'](cheater);
        restate(
          cheater,
          () => undefined,
          ({ sent }) => (sent.tag = add(sent.tag, BASE)),
        );
      },
    ],
    [
      'jams a tag and gives no statement',
      SILENCE,
      (cheater) => (TAG_JAMS['only a tag'](cheater), CONDUCTS['gives no statement'](cheater)),
    ],
  ];

  test.each(CASES)('a client that %s is convicted: %s', (_, finding, cheat) => {
    const { verdicts, warrants } = clientCheats('tags', cheat);
    expect([verdicts, warrants.size]).toEqual([[`client-3: ${finding}`], 0]);
  });

  test.each([
    ['only a sigma', 'tells the truth', 'batch'],
    ['a sigma that is no scalar', 'tells the truth', 'batch'],
    ['only a sigma', 'lies about its first counterpart', 'pair'],
    ['only a sigma', 'leaves a counterpart out', 'unsound'],
    ['only a sigma', 'gives no statement', SILENCE],
  ])('a guard that jams %s and %s is convicted: %s', (jam, conduct, finding) => {
    const cheat = (guard) => (SIGMA_JAMS[jam](guard), CONDUCTS[conduct](guard));
    expect(guardCheats('tags', cheat)).toEqual([`guard-2: ${finding}`]);
  });

  test('a client that spoils tags only while the relay cannot ask is convicted all the same', () => {
    const { verdicts, warrants } = clientCheats('tags', (cheater, user) => {
      jamOnce(cheater, user, 1);
      let asked = false;
      on(cheater, 'incoming', 'askTag', () => void (asked = true));
      let left = 1;
      inAnswers(cheater, (bytes, { slots: [slot] }) => {
        if (asked && slot && left-- > 0) bytes.fill(0xff, slot.lock);
      });
    });
    expect([verdicts, warrants.size]).toEqual([['client-3: answer'], 0]);
  });

  test('a client that spoils tags and drops its link when asked is kept out by a growing back-off', () => {
    const { network, relay, user, cheater } = scene('tags');
    network.start();
    TAG_JAMS['only a tag'](cheater);
    on(cheater, 'incoming', 'askTag', () => (cheater.cut(), []));
    const flow = smallFlow(user);
    network.until(() => cheater.links.size === 0).run(300);
    expect(relay.status().clients[2].state).toBe('backed-off');
    expect([outcomeOf(network, flow), verdictsAt(relay)]).toEqual(['whole', []]);
  });
});
