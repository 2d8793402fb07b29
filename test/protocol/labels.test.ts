import { createHash } from 'node:crypto';
import { expect, test } from '@jest/globals';
import { FULL_LABELS, LINK_LABELS, STORED_LABELS } from '../../src/protocol/crypto/labels.js';
import { linkTranscript, transcript } from '../../src/protocol/crypto/transcript.js';

/** What the files of the first release rest on. This list may grow, and never shrinks. */
const FROZEN =
  `armour, checksum, evidence name, file-name, fingerprint, group, group-file, scope, schedule, epoch,
  round body, history, pad key, mask key, tag key, pads, statement, tag claim, reveal, verdict, tag/stream, tag/base,
  tag/claim, proof/shared, proof/challenge, curve/point, curve/scalar`.split(/,\s+/);

const hashOf = (text) =>
  createHash('sha256')
    .update(Uint8Array.of(0, 0, 0, text.length))
    .update(text)
    .digest();

test('what files rest on is hashed as version 1, and all else as version 2', () => {
  for (const label of FROZEN) expect(transcript(label)).toEqual(hashOf(`prifi/1/${label}`));
  for (const label of LINK_LABELS) expect(transcript(label)).toEqual(hashOf(`prifi/2/${label}`));
});

test('every label is in exactly one list', () => {
  expect(FULL_LABELS.size).toBe(STORED_LABELS.length + LINK_LABELS.length);
  expect(() => transcript('a new label')).toThrow(/not listed/);
});

test("a dialler's proof is for one version of the link", () => {
  expect(linkTranscript(1)).toEqual(hashOf('prifi/1/link'));
  expect(linkTranscript(2, 'a', 7)).toEqual(transcript('link', 'a', 7));
});
