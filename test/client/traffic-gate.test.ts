/** What a client's slots and wake bits show of notices, faults, renewals and its other personas. */
import { describe, expect, test } from '@jest/globals';
import { REACTION_MS } from '../../src/client/round/timing/constants.js';
import { LINEAGE_IDLE_MS } from '../../src/client/shared/mailbox.js';
import { DEFAULT_PERSONA, MAX_PERSONAS } from '../../src/client/shared/personas.js';
import { CHANNEL_DEFAULTS } from '../../src/protocol/group/group.js';
import { EMPTY } from '../../src/protocol/wire/bytes.js';
import { LEAD_MS, TwoThreads } from './two-threads.js';

const COVER = { kind: 'cover', backlog: 0, wake: false };
const holding = (host) => ({ text: expect.stringContaining(host) });

/** A client whose first pseudonym has sent a request, and the relay's acknowledgement of it. */
function sending(options) {
  const client = new TwoThreads(options);
  const stream = client.connect('secret.test');
  const [{ packet }] = client.round();
  const { tag, bytes } = packet;
  const acknowledgement = {
    type: 'stream',
    tag,
    number: 0,
    offset: bytes.length,
    credits: 0,
    rewind: false,
    bytes: EMPTY,
  };
  return { client, stream, acknowledgement };
}

describe('R19: after a listed notice', () => {
  test('a quiet pseudonym reports no backlog, which would show what its application wrote meanwhile', () => {
    const { client } = sending();
    const from = client.nextRound;
    client.round({ records: [{}] });
    client.connect('reaction.test');
    expect(client.round({ listed: { from } })).toEqual([COVER]);
    expect(client.wait(CHANNEL_DEFAULTS.quietMs).round()).toMatchObject([holding('reaction.test')]);
  });

  test.each([
    ['a long lateness', { long: true }, {}],
    ['a late list for cover requests', {}, { destinations: [{ host: 'bait.test', port: 80 }] }],
  ])('%s quiets a persona that got no record', (_, listed, lateRound) => {
    const firstSlot = (listed, lateRound) => {
      const { client } = sending();
      const from = client.nextRound;
      client.round(lateRound);
      return client.round({ listed: { from, ...listed } });
    };
    expect(firstSlot({}, {})).toMatchObject([holding('secret.test')]);
    expect(firstSlot(listed, lateRound)).toEqual([COVER]);
  });

  test('a tunnel that has not spoken has nothing to announce', () => {
    const { client } = sending({ pseudonyms: 2 });
    client.gate.renew(DEFAULT_PERSONA);
    client.round();
    expect(client.round({ listed: { from: client.nextRound - 1 } })).toEqual([COVER, COVER]);
    expect(client.gate.personas[DEFAULT_PERSONA].lineage.active).toBe(false);
  });
});

test('R10: a broken tunnel starts anew a set time after the release, however soon the fault was noticed', () => {
  const { client, acknowledgement } = sending();
  client.round({ records: [{ packet: { ...acknowledgement, number: 5 } }] });
  const rounds = Array.from({ length: LEAD_MS + REACTION_MS }, () => client.round());
  expect(rounds.flat().filter(({ kind }) => kind !== 'cover')).toEqual([]);
  const [{ packet }] = client.round();
  expect(packet.secret).toBeDefined();
  expect(packet.tag).not.toBe(acknowledgement.tag);
});

describe('R20: a renewed persona', () => {
  test('is not touched by a record that was on its way to the old pseudonym', () => {
    const { client } = sending({ pseudonyms: 2 });
    client.round({ records: [{ packet: { type: 'rewind' } }] });
    client.gate.renew(DEFAULT_PERSONA);
    client.connect('fresh.test');
    expect(client.round()).toMatchObject([COVER, holding('fresh.test')]);
    expect(client.wait(2 * REACTION_MS).round()).toEqual([COVER, COVER]);
  });

  test.each(['before', 'after'])(
    "is not quieted by the old pseudonym's notice, listed %s the renewal",
    (when) => {
      const { client } = sending({ pseudonyms: 2 });
      const listed = { from: client.nextRound };
      client.round({ records: [{}] });
      if (when === 'before') client.round({ listed });
      client.gate.renew(DEFAULT_PERSONA);
      client.connect('fresh.test');
      expect(client.round(when === 'after' ? { listed } : {})).toMatchObject([COVER, holding('fresh.test')]);
    },
  );
});

test('R20: flows that resume get a pseudonym before a new persona does', () => {
  const client = new TwoThreads();
  client.connect('older.test', client.application.named('work'));
  client.round();
  client.connect('newer.test');
  expect(client.round({ opening: {} })).toMatchObject([holding('older.test')]);
});

test('R20: a relay that asks for rewinds does not keep a persona alive', () => {
  const { client, stream } = sending();
  const { lineage } = client.gate.personas[DEFAULT_PERSONA];
  stream.reset();
  client.round();
  client.wait(LINEAGE_IDLE_MS - 1000).round({ records: [{ packet: { type: 'rewind' } }] });
  expect(client.wait(2 * REACTION_MS).round()).toMatchObject([holding('secret.test')]);
  expect(lineage.active).toBe(true);
  client.wait(2000).round();
  expect(lineage.active).toBe(false);
});

test('R20: new names do not push out a persona that cools down', () => {
  const client = new TwoThreads();
  const { application, gate } = client;
  client.connect('secret.test', application.named('work'));
  const entry = gate.directory.find('work');
  client.round();
  client.round({ opening: { markedNew: true } });
  client.wait(10);
  for (let i = 0; i < MAX_PERSONAS; i++) application.named(`other-${i}`);
  client.round();
  expect([gate.directory.find('work'), gate.obstacle(entry)?.kind]).toEqual([entry, 'cooling-down']);
});

test('R20: a tunnel that had nothing to resume does not show its token under the next pseudonym', () => {
  const { client, stream, acknowledgement } = sending();
  stream.reset();
  const [{ packet: last }] = client.round();
  client.round({ records: [{ packet: { ...acknowledgement, offset: last.offset + last.bytes.length } }] });
  expect(client.wait(2 * REACTION_MS).round({ opening: {} })).toEqual([COVER]);
  client.wait(2 * LEAD_MS).connect('later.test');
  const [slot] = client.round();
  expect(slot).toMatchObject(holding('later.test'));
  expect(slot.packet.tag).not.toBe(acknowledgement.tag);
});
