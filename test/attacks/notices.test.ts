/** Some messages are outside the history, so the relay can send them to one client and watch whose traffic ends. */
import { describe, expect, test } from '@jest/globals';
import {
  inClient,
  inClientChannel,
  inClientEpoch,
  patchAll,
  inPersona,
  personaOf,
} from '../../harness/inside.js';
import { COVER_PERSONA } from '../../src/client/shared/personas.js';
import { makeVerdict } from '../../src/protocol/blame/evidence.js';
import { Destination } from '../../src/protocol/flows/dialer.js';
import { EMPTY } from '../../src/protocol/wire/bytes.js';
import { UNHURRIED_MS } from '../../src/protocol/wire/limits.js';
import { exposed, hidden, LOCKS, play, SECRET, stage } from './stage.js';

const WAITING = { type: 'waiting', cause: 'guard', detail: 0 };
/** A guess that is the same whoever sends is worth nothing. */
const SAME_GUESS = { guesses: ['client-2', 'client-2'], refusals: [] };

const verdictOn = ({ network, adversary }, party) => {
  const finding = { type: 'silence', party, owed: 'statement' };
  const evidence = makeVerdict(network.group, 0, adversary.view.epoch, finding, network.relay.identity);
  return { type: 'verdict', evidence };
};

/** Tells Alice alone, and looks whether the sender's next request still comes. */
const tellAlice = (notice) => (world) => {
  const { adversary, alice, bob, user } = world;
  const view = adversary.epoch();
  user.visit();
  const { pseudonym } = adversary.findTraffic(SECRET);
  adversary.tell(alice, notice(world));
  user.visit('next.test');
  const text = view.textOf(adversary.poll(), pseudonym);
  if (text === undefined) return undefined;
  return text.includes('next.test') ? bob : alice;
};

/** A client that has reason to stop goes on sending cover. */
const stopsQuietly = () =>
  patchAll('client.reconsider', function (reconsider) {
    if (inClient(this).refusal) inClient(this).lineage.stop();
    else reconsider();
  });

describe.each(LOCKS)('R11, R14 with %s', (lock) => {
  test('after a waiting notice to one client, nothing decodes', () => {
    const attack = tellAlice(() => WAITING);
    const onlyRefuses = () =>
      patchAll('clientChannel.wait', function () {
        inClientChannel(this).lineage.stop();
      });
    expect(play(attack, { lock })).toEqual(hidden());
    expect(play(attack, { lock, double: onlyRefuses })).toMatchObject(exposed);
  });

  test("the next epoch does not show whether the sender's flows stood still under that notice", () => {
    const QUEUED = 40_000;
    // Datagrams that no slot took go stale, so what is left to send again tells whether slots took any.
    const attack = ({ adversary, network, alice, bob, user }) => {
      adversary.epoch();
      const call = inPersona(personaOf(user.client)).tunnel.associate({ failed() {}, closed() {} });
      const speak = () => call.send(new Destination(SECRET, 1), new Uint8Array(QUEUED / 100));
      call.phase = 'open';
      for (let i = 0; i < 100; i++) speak();
      adversary.tell(alice, WAITING);
      // A record, even one of junk, tells the application thread that its bytes have been taken.
      const grants = [0, 1, 2].map((pseudonym) => ({ pseudonym, cells: 40 }));
      const records = grants.map(({ pseudonym }) => ({ pseudonym, sealed: EMPTY }));
      for (let i = 0; i < 8; i++) adversary.round({ grants, records });
      network.run(200);
      speak();
      adversary.tell(alice, { ...WAITING, cause: 'nothing' });
      const view = adversary.epoch();
      const round = adversary.poll();
      const backlog = Math.max(...[0, 1, 2].map((pseudonym) => view.open(round, pseudonym)?.backlog ?? 0));
      return backlog < QUEUED / 2 ? alice : bob;
    };
    const standsStill = () =>
      patchAll('clientEpoch.answer', function (answer, ...rest) {
        return inClientEpoch(this).silenced ? { bytes: EMPTY, sent: [] } : answer(...rest);
      });
    expect(play(attack, { lock })).toEqual(SAME_GUESS);
    expect(play(attack, { lock, double: standsStill })).toMatchObject(exposed);
  });

  test.each([
    ['a verdict on a guard', (world) => verdictOn(world, 0)],
    ['a verdict on itself', (world) => verdictOn(world, 2)],
    ...Object.entries({
      'a group file that drops a guard': ({ guards }) => ({ guards: guards.slice(1) }),
      'a group file that drops it': ({ clients }) => ({ clients: clients.slice(1) }),
    }).map(([name, change]) => [
      name,
      ({ network }) => ({ type: 'group', signed: network.sign(change(network.group)).signed }),
    ]),
  ])('one client that is sent %s closes its link, so nothing decodes', (name, notice) => {
    const reason = name.endsWith('drops it') ? 'the channels have changed' : 'the client has stopped';
    const staysLinked = () => {
      stopsQuietly();
      patchAll('client.regroup', function (_, group) {
        inClient(this).group = group;
      });
    };
    expect(play(tellAlice(notice), { lock })).toEqual(hidden(`client-1: ${reason}`));
    expect(play(tellAlice(notice), { lock, double: staysLinked })).toMatchObject(exposed);
  });

  test.each([
    ['a verdict on another client', (world) => verdictOn(world, 4)],
    ['a newer group file', ({ network }) => ({ type: 'group', signed: network.sign().signed })],
  ])('one client that is sent %s goes on as the other does', (_, notice) => {
    expect(play(tellAlice(notice), { lock })).toEqual(SAME_GUESS);
  });
});

test.each([false, true])(
  "the relay's destinations reach the application if the group file says %s",
  (coverRequests) => {
    const { adversary, alice } = stage({ lock: 'masks', coverRequests, client: { coverRequests: true } });
    adversary.epoch();
    adversary.round({ destinations: [{ host: 'bait.test', port: 80 }] });
    adversary.network.run(UNHURRIED_MS);
    expect(inPersona(personaOf(alice, COVER_PERSONA)).cover.destinations).toHaveLength(Number(coverRequests));
  },
);
