/** What guards and clients still give to the relay after a warrant, a notice to wait, or the end of an epoch. */
import { expect, test } from '@jest/globals';
import { makeTrapWarrant } from '../../src/protocol/blame/warrant.js';
import { keyOf } from '../../src/protocol/dcnet/pads.js';
import { trapBytes } from '../../src/protocol/dcnet/traps.js';
import { stage } from './stage.js';

/** An epoch with one round of slots, and a valid warrant for a trap in it. */
function withWarrant() {
  const world = stage({ lock: 'masks' });
  const { epoch, plan } = world.adversary.epoch();
  const [{ round }] = world.adversary.poll();
  const [byte] = trapBytes(keyOf('trap', epoch, plan.keys.trapSecrets[0]), epoch.scope.cellSize, 0, 1);
  const position = { stream: 0, index: 0, bit: 8 * byte };
  const warrant = makeTrapWarrant(
    { epoch, pseudonym: 0, position, trapSecret: plan.keys.trapSecret },
    world.random,
  );
  const witnesses = () => world.heard.filter(({ type }) => type === 'statement').map(({ from }) => from.name);
  return {
    ...world,
    setup: plan.setup,
    warrant: { type: 'warrant', setup: plan.setup, round, warrant },
    witnesses,
  };
}

test('R15: a guard serves no pads after a warrant', () => {
  const { adversary, network, guard, setup, warrant } = withWarrant();
  const repliesTo = (message) => adversary.tell(guard, message).map(({ type }) => type);
  const credit = { type: 'credit', setup, credit: [{ stream: 0, count: 1 }] };
  expect([credit, warrant, credit].map(repliesTo)).toEqual([['pads'], ['statement'], []]);
  expect(network.closures).toMatchObject([
    { by: guard.name, reason: expect.stringMatching(/after a warrant/) },
  ]);
});

test('R16: a guard whose epoch ends while it checks a warrant signs nothing from its erased secrets', () => {
  const { adversary, network, guard, alice, setup, warrant, witnesses } = withWarrant();
  adversary.exchange([alice, warrant], [guard, warrant], [guard, { type: 'discard', setup }]);
  expect([witnesses(), network.closures]).toEqual([[alice.name], []]);
});

test('R16: nor does a client', () => {
  const { adversary, network, alice, bob, warrant, witnesses } = withWarrant();
  const next = adversary.activate(adversary.setUp());
  adversary.tell(bob, warrant);
  network.jobMs = () => 10;
  adversary.tell(alice, warrant);
  adversary.open(next);
  network.run(50);
  expect([witnesses(), network.closures]).toEqual([[bob.name], []]);
});

test('R13: a client that was told to wait answers with nothing in an epoch that opens meanwhile', () => {
  const { adversary, alice } = stage({ lock: 'masks' });
  const speaking = () => adversary.poll().map(({ answer }) => answer.length > 0);
  adversary.epoch();
  adversary.tell(alice, { type: 'waiting', cause: 'guard', detail: 0 });
  adversary.epoch();
  expect(speaking()).toEqual([false, true]);
  adversary.tell(alice, { type: 'waiting', cause: 'nothing', detail: 0 });
  adversary.epoch();
  expect(speaking()).toEqual([true, true]);
});
