// Neither a stranger nor a relay can make an invitation, or turn one into two members.
import { describe, expect, test } from '@jest/globals';
import { Network } from '../../harness/sim/network.js';
import { Identity } from '../../src/protocol/crypto/identity.js';
import { signGroup } from '../../src/protocol/group/file.js';
import { keysPerTicket } from '../../src/protocol/group/group.js';
import { makeBinding } from '../../src/protocol/invitation/binding.js';
import { makeTicketKeys, signTicket } from '../../src/protocol/setup/ticket.js';
import { call, claim, enrol, EXPIRES, reserve, takePlace } from '../support/invitations.js';
import { stage } from './stage.js';

describe('at an honest relay', () => {
  function office() {
    const network = new Network({ clients: 4, channels: [{ pseudonyms: 1 }] });
    const [alice, bob, carol, thief] = network.clients;
    const [invitation] = reserve(network, [carol], [thief]);
    network.relay.start();
    const bind = (binding) => call(network, invitation, { type: 'bind', binding });
    const roster = () => network.relay.status().clients.map(({ name }) => name);
    return { network, alice, bob, carol, thief, invitation, bind, roster };
  }

  test('a stranger cannot call, with a key or an invitation of its own making', () => {
    const { network, thief } = office();
    expect(takePlace(thief, new Identity(thief.random(32)))).toBe('not admitted');
    expect(call(network, thief.identity, { type: 'look' })).toBe('not admitted');
  });

  test('a used invitation gives neither a second place nor the roster, also once a signed file holds the key', () => {
    const { network, carol, thief, invitation, roster } = office();
    takePlace(carol, invitation);
    for (const step of [() => undefined, () => enrol(network, [carol])]) {
      step();
      expect(takePlace(thief, invitation)).toEqual({ type: 'refused', why: 'used' });
      expect(call(network, invitation, { type: 'look' })).toEqual({ type: 'refused', why: 'used' });
      expect(takePlace(carol, invitation).type).toBe('roster');
      expect(roster()).toHaveLength(3);
    }
  });

  test('an expired invitation gives nothing', () => {
    const { network, carol, invitation } = office();
    network.run(1000 * EXPIRES);
    expect(takePlace(carol, invitation)).toEqual({ type: 'refused', why: 'expired' });
  });

  test("an invitation gives no member a second place, and puts nobody else's key in one", () => {
    const { network, alice, carol, thief, invitation, bind } = office();
    expect(takePlace(alice, invitation)).toEqual({ type: 'refused', why: 'taken' });
    const keyOfCarol = { publicKey: carol.key, sign: (digest) => thief.identity.sign(digest) };
    expect(bind(makeBinding(network.group.id, invitation, keyOfCarol))).toMatch('not signed');
    expect(bind(makeBinding(new Uint8Array(32), invitation, thief.identity))).toMatch('not signed');
  });

  test("a used invitation's key is no identity, or a guard that restarts would refuse every schedule", () => {
    const network = new Network({ clients: 4 });
    const [, , carol, dave] = network.clients;
    const [used, open] = reserve(network, [carol, dave]);
    network.relay.start();
    takePlace(carol, used);
    const binding = makeBinding(network.group.id, open, used);
    expect(call(network, open, { type: 'bind', binding })).toEqual({ type: 'refused', why: 'taken' });
  });

  test("a newcomer cannot publish, and an administrator cannot publish another's file", () => {
    const { network, thief, invitation } = office();
    const foreign = signGroup({ ...network.group, serial: 9 }, thief.identity);
    expect(call(network, network.administrator, { type: 'group', signed: foreign.signed })).toMatch(
      'another group',
    );
    expect(call(network, invitation, { type: 'group', signed: network.sign().signed })).toMatch(
      'only an administrator',
    );
    expect(network.relay.status().serial).toBe(2);
  });
});

describe('a relay, with a guard and an invitation that it has read', () => {
  /** Mallory has only a place. */
  function withPlace() {
    let invitation;
    const double = ({ network, mallory, adversary }) => {
      [invitation] = reserve(network, [mallory]);
      adversary.file = network.group;
    };
    const world = stage({ lock: 'masks', double, client: { minAnonymity: 3 } });
    const { network, adversary, guard, mallory } = world;
    const twin = new Identity(adversary.random(32));
    const count = keysPerTicket(network.group, network.group.channels[0]);
    const { scope, random } = adversary;
    return {
      ...world,
      invitation,
      own: claim(mallory, invitation),
      twins: makeBinding(network.group.id, invitation, twin),
      twinsTicket: signTicket(scope, makeTicketKeys({ scope, owner: twin.publicKey, count }, random), twin),
      offer: (binding) => adversary.tell(guard, { type: 'bind', binding }).map(({ type }) => type),
      refusals: () => network.closures.map(({ by, reason }) => `${by}: ${reason}`).join(),
    };
  }

  test('gets one member for it', () => {
    const { adversary, honest, own, offer, refusals } = withPlace();
    expect(offer(own)).toEqual([]);
    adversary.epoch({ bindings: [own] });
    expect([refusals(), ...honest.map((client) => client.status().anonymitySet)]).toEqual(['', 3, 3]);
  });

  test('gets no second member beside the first', () => {
    const { adversary, own, twins, twinsTicket, offer, refusals } = withPlace();
    expect([offer(own), offer(twins)]).toEqual([[], ['unbound']]);
    expect(() => adversary.setUp({ tickets: [twinsTicket], bindings: [own] })).toThrow('sent no signature');
    expect(refusals()).toMatch(/guard-1: .*nobody on the roster/);
  });

  test('cannot hand the place on to another key, even by restarting the guard', () => {
    const { network, adversary, guard, own, twins, offer, refusals } = withPlace();
    offer(twins);
    guard.kill();
    guard.start();
    network.run(500);
    adversary.tell(guard, { type: 'group', signed: network.group.signed });
    expect(offer(own)).toEqual(['unbound']);
    expect(() => adversary.setUp({ bindings: [own] })).toThrow('sent no signature');
    expect(refusals()).toMatch(/guard-1: .*has not accepted/);
  });

  test('cannot use it after its expiry', () => {
    const { network, own, offer } = withPlace();
    network.run(1000 * EXPIRES);
    expect(offer(own)).toEqual(['unbound']);
  });

  test('cannot show the binding to one client only, which would put only the other below its floor (R9)', () => {
    const { adversary, bob, own, offer, refusals } = withPlace();
    offer(own);
    const shown = (client) => client === bob && { bindings: undefined };
    expect(() => adversary.setUp({ bindings: [own], shown })).toThrow('client-2 sent no prepared');
    expect(refusals()).toMatch(/client-2: .*a guard has not signed/);
  });

  test('makes no member without the secret', () => {
    const { network, adversary, mallory, invitation, offer, refusals } = withPlace();
    const madeUp = new Identity(adversary.random(32));
    expect(offer(makeBinding(network.group.id, madeUp, mallory.identity))).toEqual(['unbound']);
    const guessed = { publicKey: invitation.publicKey, sign: (digest) => madeUp.sign(digest) };
    offer(makeBinding(network.group.id, guessed, mallory.identity));
    expect(refusals()).toMatch(/guard-1: .*not signed by its invitation/);
  });
});

test('a client counts its own place only if the schedule shows it to all (R9)', () => {
  let binding;
  const double = ({ network, alice, adversary }) => {
    binding = claim(alice, reserve(network, [alice])[0]);
    adversary.file = network.group;
  };
  const { adversary, guard, honest } = stage({ lock: 'masks', double });
  adversary.tell(guard, { type: 'bind', binding });
  adversary.epoch();
  expect(honest.map((client) => client.status().anonymitySet)).toEqual([2, 2]);
});
