import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pinGroup, readGroup, saveGroup } from '../../src/config/home/group-store.js';
import { Identity } from '../../src/protocol/crypto/identity.js';
import { transcript } from '../../src/protocol/crypto/transcript.js';
import { judgeUpdate, openGroup, signGroup } from '../../src/protocol/group/file.js';
import { CHANNEL_DEFAULTS } from '../../src/protocol/group/group.js';
import { MAX_SERIAL } from '../../src/protocol/group/rules.js';
import { appoint, signerOf, takeOver } from '../../src/protocol/group/succession.js';
import { scratch } from '../support/homes.js';

const [first, spare, second, thief, relay, guard] = [1, 2, 3, 4, 5, 6].map(
  (n) => new Identity(new Uint8Array(32).fill(n)),
);
const server = (name, { publicKey: key }) => ({ name, key, readmitted: 0, address: 'example.org:7610' });
const plain = signGroup(
  {
    ...{ name: 'office', serial: 1, clients: [], channels: [CHANNEL_DEFAULTS], coverRequests: false },
    relay: server('relay', relay),
    guards: [server('guard', guard)],
  },
  first,
);
const next = (group, signer, changes = {}) =>
  signGroup({ ...group, serial: group.serial + 1, ...changes }, signer);
const naming = (group, signer, { publicKey }) =>
  next(group, signer, { spare: appoint(group, publicKey, signer) });

const named = naming(plain, first, spare);
const taken = next(named, spare, takeOver(named));

test('a spare key takes over under the same id, and hands on to a spare of its own', () => {
  const renamed = naming(taken, spare, second);
  const again = next(renamed, second, takeOver(renamed));
  expect([plain, named, taken, renamed].map((known) => judgeUpdate(known, again))).toEqual(
    Array(4).fill('newer'),
  );
  expect([again.id, signerOf(again)]).toEqual([plain.id, second.publicKey]);
  expect([plain.signed[0], named.signed[0]]).toEqual([1, 3]);
});

describe('a thief of the first key', () => {
  const ownSpare = naming(next(plain, first, { serial: 50 }), first, thief);
  const forged = {
    'drops the spare': next(plain, first, { serial: MAX_SERIAL }),
    'names a spare of his own': ownSpare,
    'takes over with that spare': next(ownSpare, thief, { ...takeOver(ownSpare), serial: MAX_SERIAL }),
  };

  test.each(Object.keys(forged))('is refused, before a takeover and after, when he %s', async (how) => {
    expect(judgeUpdate(named, forged[how])).toBe('foreign');
    expect(['foreign', 'not-newer']).toContain(judgeUpdate(taken, forged[how]));
    const home = scratch();
    pinGroup(home, named);
    await expect(saveGroup(home, forged[how])).rejects.toThrow(/lacks the spare/);
    await saveGroup(home, taken);
    expect(readGroup(home).serial).toBe(taken.serial);
  });

  test('cannot outbid the spare with a high serial', () => {
    const highest = next(named, first, { serial: taken.serial - 1 });
    expect([judgeUpdate(highest, taken), judgeUpdate(taken, highest)]).toEqual(['newer', 'not-newer']);
    expect(() => next(highest, first)).toThrow(/the serial is the spare key's/);
  });

  test('cannot sign as the spare, nor appoint after it', () => {
    const body = taken.signed.subarray(0, -64);
    const resigned = Buffer.concat([body, first.sign(transcript('group-file', body))]);
    expect(() => openGroup(resigned)).toThrow(/signature does not match/);
    const successors = [...taken.successors, appoint(taken, thief.publicKey, first)];
    expect(() => next(taken, thief, { successors, serial: MAX_SERIAL })).toThrow(/not appointed/);
  });
});

test('a stranger cannot appoint himself', () => {
  const claimed = { ...plain, spare: appoint(plain, thief.publicKey, thief) };
  expect(() => next(plain, thief, takeOver(claimed))).toThrow(/not appointed/);
});

test('a pin has version 2 only if it names a spare', () => {
  const versionOf = (group, home = scratch()) => {
    pinGroup(home, group);
    return JSON.parse(readFileSync(join(home, 'pin.json'), 'utf8')).version;
  };
  expect([versionOf(plain), versionOf(named)]).toEqual([1, 2]);
});
