import { describe, expect, test } from '@jest/globals';
import { viewOf } from '../../harness/inside.js';
import { CLIENT_JAMS, CONDUCTS, jamOnce, lie, on } from './cheats.js';
import { verdictsAt } from './verdicts.js';
import { LOCKS, outcomeOf, scene, smallFlow, untilVerdicts } from './scene.js';

const DEPARTURES = {
  'is killed': (node) => (node.kill(), []),
  'loses its link': (node) => (node.cut(), []),
  'vanishes without a word': (node) => (node.kill({ silently: true }), []),
};

function once(node, type, act) {
  const state = { happened: false };
  on(node, 'incoming', type, () => (state.happened ? undefined : ((state.happened = true), act(node))));
  return state;
}

function jammed(lock, conduct, options = {}) {
  const stage = scene(lock, { clients: 4, ...options });
  stage.network.start();
  CLIENT_JAMS['only the wake field'](stage.cheater);
  CONDUCTS[conduct](stage.cheater);
  return stage;
}

describe.each(LOCKS)('with %s, under a warrant', (lock) => {
  test.each([
    ['is killed', 'tells the truth', 'answer'],
    ['vanishes without a word', 'lies about its first counterpart', 'pair'],
    ['loses its link', 'gives no statement', 'silence on its statement'],
    ['vanishes without a word', 'gives no statement', 'silence on its statement'],
  ])('an honest client that %s is not named beside a jammer that %s', (departure, conduct, finding) => {
    const { network, clients } = scene(lock, { clients: 4 });
    // The jammer takes the lowest seat, and the honest client the highest.
    const [cheater, , , honest] = network.start().clients;
    CLIENT_JAMS['only the wake field'](cheater);
    CONDUCTS[conduct](cheater);
    once(honest, 'warrant', DEPARTURES[departure]);
    expect(untilVerdicts(network)).toEqual([`client-1: ${finding}`]);
    expect(outcomeOf(network, smallFlow(network.untilReady(clients.slice(1, 3)).clients[1]))).toBe('whole');
  });

  test("an honest client that has vanished is cleared by the guards' statements, and the jammer that left is named", () => {
    const { network, user, bystander, cheater } = scene(lock, { clients: 4 });
    network.start();
    jamOnce(cheater, user, 0);
    once(cheater, 'warrant', DEPARTURES['is killed']);
    once(bystander, 'warrant', DEPARTURES['vanishes without a word']);
    smallFlow(user);
    expect(untilVerdicts(network)).toEqual(['client-4: silence on its statement']);
  });

  test('of two that have left and cannot be told apart, neither is named', () => {
    const { network, relay, user, bystander } = jammed(lock, 'disconnects when summoned');
    const left = once(bystander, 'warrant', DEPARTURES['is killed']);
    expect(outcomeOf(network, smallFlow(user))).toBe('whole');
    expect([left.happened, verdictsAt(relay)]).toEqual([true, []]);
  });

  test('a client that leaves before it can open a secret is not named for the lie told about it', () => {
    const { network, bystander, cheater } = jammed(lock, 'lies, and is silent when confronted');
    const { party } = viewOf(bystander);
    lie(cheater, () => party);
    once(bystander, 'confront', DEPARTURES['is killed']);
    expect(untilVerdicts(network)).toEqual(['client-4: silence on its secret']);
  });

  test('a client that says goodbye still testifies, and then goes', () => {
    const { network, bystander, cheater } = jammed(lock, 'tells the truth');
    const { party } = viewOf(bystander);
    lie(cheater, () => party);
    once(bystander, 'warrant', (node) => void node.leave());
    expect(untilVerdicts(network)).toEqual(['client-4: pair']);
    network.until(() => !bystander.running);
  });

  test('a guard that stalls for seconds is waited for, and shows up the lie told about it', () => {
    const { network, guards } = jammed(lock, 'lies about its first counterpart');
    once(guards[0], 'warrant', (guard) => {
      guard.freeze();
      network.clock.after(8000, () => guard.thaw());
    });
    expect(untilVerdicts(network)).toEqual(['client-4: pair']);
  });

  test('a client that the LAN cuts off for 20 s is waited for, and shows up the lie told about it', () => {
    const { network, bystander, cheater } = jammed(lock, 'tells the truth');
    const { party } = viewOf(bystander);
    lie(cheater, () => party);
    once(bystander, 'warrant', () => void network.blackOut(20_000));
    expect(untilVerdicts(network)).toEqual(['client-4: pair']);
    expect(network.closures.filter(({ by, with: peer }) => ![by, peer].includes(cheater.name))).toEqual([]);
  });

  test("the epoch's timer and a join wait for the verdict, and honest links stay open", () => {
    const { network, user, clients } = scene(lock, { clients: 4, channel: { epochSeconds: 10 } });
    const [, , cheater, joiner] = clients;
    network.start(clients.slice(0, 3)).run(8500);
    CLIENT_JAMS['only the wake field'](cheater);
    CONDUCTS['gives no statement'](cheater);
    once(user, 'warrant', () => void joiner.start());
    const flow = smallFlow(user);
    expect(untilVerdicts(network)).toEqual(['client-3: silence on its statement']);
    expect(outcomeOf(network, flow)).toBe('whole');
    network.untilReady([user, joiner]);
    expect(network.closures.filter(({ by, with: peer }) => ![by, peer].includes(cheater.name))).toEqual([]);
  });

  test('a relay that stalls reads what has come before it calls anyone silent', () => {
    const { network, relay, user } = jammed(lock, 'tells the truth');
    network.jobMs = ({ name }) => (name === 'testify' ? 100 : 1);
    once(user, 'warrant', () => {
      relay.freeze();
      network.clock.after(20_000, () => relay.thaw());
    });
    expect(untilVerdicts(network)).toEqual(['client-4: answer']);
  });
});

describe('when a slot fails though every tag is sound', () => {
  function inquiry(pick, act) {
    const stage = scene('tags', { clients: 4 });
    const { network, relay, user, cheater } = stage;
    network.start();
    jamOnce(cheater, user, 1);
    const left = once(pick(stage), 'askTag', (node) => act(node, network));
    const flow = smallFlow(user);
    network.until(() => left.happened).run(12_000);
    return [outcomeOf(network, flow), verdictsAt(relay)];
  }

  test.each(Object.keys(DEPARTURES))('a client that %s in the inquiry is not named', (departure) => {
    expect(inquiry(({ bystander }) => bystander, DEPARTURES[departure])).toEqual(['whole', []]);
  });

  test('a guard that loses its link in the inquiry is not named', () => {
    expect(inquiry(({ guards }) => guards[0], DEPARTURES['loses its link'])).toEqual(['whole', []]);
  });

  test("a guard that does not answer is cleared by the clients' statements", () => {
    const { network, relay, user, cheater, guards } = scene('tags');
    network.start();
    jamOnce(cheater, user, 1);
    const asked = once(guards[0], 'askTag', () => []);
    expect(outcomeOf(network, smallFlow(user))).toBe('whole');
    network.run(20_000);
    expect([asked.happened, verdictsAt(relay)]).toEqual([true, []]);
  });
});
