/**
 * An invitation as one line of text. It says how long it is and ends in a checksum, so it can be found in a whole
 * message, however a chat program has wrapped or quoted it. No error quotes any of it, since it holds a secret.
 */
import { Identity } from '../../protocol/crypto/identity.js';
import { transcript } from '../../protocol/crypto/transcript.js';
import { MAX_ADDRESS_BYTES } from '../../protocol/group/group.js';
import { splitAddress } from '../../protocol/group/rules.js';
import * as c from '../../protocol/wire/codec.js';
import { ProtocolError } from '../../protocol/wire/errors.js';
import { ConfigError } from '../errors.js';
import { ALPHABET, CHECKSUM_BYTES, seal, unseal } from './card.js';

export const SECRET_BYTES = 16;

/** The address comes first, so the first byte gives the length of the whole. */
const payload = c.struct({
  address: c.text(MAX_ADDRESS_BYTES),
  relay: c.bytes32,
  groupId: c.bytes32,
  /** The fingerprint of the key that signed the place. After a spare has taken over, it rules out the old key's files. */
  signer: c.fixed(20),
  /** In seconds since 1970. It only words an error: the signed file's expiry is the one that counts. */
  expires: c.u32,
  secret: c.fixed(SECRET_BYTES),
});
export type Invitation = c.Value<typeof payload>;

const FIXED_BYTES = 1 + 32 + 32 + 20 + 4 + SECRET_BYTES + CHECKSUM_BYTES;
const MAX_TEXT_LENGTH = 64 * 1024;
const MAX_STARTS = 64;
const START = /prifi(\d{1,4})invite/g;
const ASK_AGAIN = 'Copy all of it again, from "prifi1-invite-" to its end, or have it sent once more.';

/** The key pair whose public half is the place in the group file. */
export const keyOf = ({ groupId, secret }: Pick<Invitation, 'groupId' | 'secret'>): Identity =>
  new Identity(transcript('invitation', groupId, secret));

export const invitationText = (invitation: Invitation): string =>
  `prifi1-invite-${seal('invite', c.encode(payload, invitation))}`;

/** Only letters and digits count. A mail or a web page may have turned a quote's ">" or a line's end into markup. */
const lettersOf = (text: string): string =>
  text
    .slice(0, MAX_TEXT_LENGTH)
    .normalize('NFKC')
    .toLowerCase()
    .replace(/&(gt|nbsp|quot|shy);|<w?br ?\/?>|[^a-z\d]/g, '');

export const looksLikeInvitation = (text: string): boolean => lettersOf(text).search(START) >= 0;

function parseAt(letters: string, start: RegExpExecArray): Invitation {
  if (start[1] !== '1') throw new ConfigError('The invitation is from a later release.', 'Upgrade PriFi.');
  const body = letters.slice(start.index + start[0].length);
  const addressBytes = (ALPHABET.indexOf(body.charAt(0)) << 3) | (ALPHABET.indexOf(body.charAt(1)) >> 2);
  const length = Math.ceil((8 * (FIXED_BYTES + addressBytes)) / 5);
  if (body.length < length) throw new ConfigError('The invitation is cut short.', ASK_AGAIN);
  const bytes = unseal('invite', body.slice(0, length));
  if (!bytes) throw new ConfigError('The invitation was cut or altered: its checksum is wrong.', ASK_AGAIN);
  try {
    const invitation = c.decode(payload, bytes);
    if (splitAddress(invitation.address)?.port) return invitation;
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
  }
  throw new ConfigError('The invitation has no valid address.', 'Ask the administrator for a new one.');
}

/** Throws `ConfigError`. */
export function parseInvitation(text: string): Invitation {
  const letters = lettersOf(text);
  const found = new Map<string, Invitation>();
  let firstError: ConfigError | undefined;
  // A message may also hold a shortened preview of the invitation, or quote it twice.
  for (const start of [...letters.matchAll(START)].slice(0, MAX_STARTS)) {
    try {
      const invitation = parseAt(letters, start);
      found.set(invitationText(invitation), invitation);
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      firstError ??= error;
    }
  }
  const [invitation, another] = found.values();
  if (another) throw new ConfigError('There are several invitations here.', 'Give only your own.');
  if (invitation) return invitation;
  throw firstError ?? new ConfigError('This is no invitation, or its beginning is cut off.', ASK_AGAIN);
}
