import { jest } from '@jest/globals';
import { armour } from '../../src/config/parse/armour.js';
import { fingerprint } from '../../src/config/parse/card.js';
import { fileOf, prifi } from '../support/homes.js';

const verdict = { accused: 'laptop-1', role: 'client', why: 'it set a trap bit', group: 'office' };
const administrator = new Uint8Array(32);

jest.unstable_mockModule('../../src/protocol/blame/evidence.js', () => ({
  checkEvidence: (bytes) => ({ ...verdict, administrator, basis: Buffer.from(bytes).toString() }),
}));

test.each([
  ['proof', 'This is a proof'],
  ['word', "rests on the relay's word"],
])('verify says who is convicted, in whose group, and that the basis is %s', async (basis, sentence) => {
  const file = fileOf(armour('EVIDENCE', Buffer.from(basis)));
  const { status, stdout } = await prifi('verify', file);
  expect(status).toBe(0);
  for (const part of ['client "laptop-1"', sentence, fingerprint(administrator)])
    expect(stdout).toContain(part);
  const json = JSON.parse((await prifi('verify', file, '--json')).stdout);
  expect(json).toEqual({ ...verdict, basis, administrator: fingerprint(administrator) });
});
