/**
 * Protocol 1, steps 1 and 2: a client authenticates its fresh keys. A ticket holds a key to shuffle and a key for
 * pads, signed by the client's identity, and enters one schedule only (R4). The relay forwards it to the guards,
 * who check it against the roster themselves, so the paper's countersignature by the relay is not needed.
 */
import { BASE } from '../crypto/curve.js';
import { verifySignature, type Identity } from '../crypto/identity.js';
import type { Secret } from '../crypto/secrets.js';
import { transcript } from '../crypto/transcript.js';
import type { Random } from '../host/host.js';
import { equal } from '../wire/bytes.js';
import { bytes32, bytes64, struct, type Value } from '../wire/codec.js';
import { demand } from '../wire/errors.js';
import { checkFreshKey, FreshKey, makeFreshKey } from './fresh-key.js';
import type { Scope } from './scope.js';

export const Ticket = struct({ identity: bytes32, shuffle: FreshKey, pad: FreshKey, signature: bytes64 });
export type Ticket = Value<typeof Ticket>;

type TicketKeys = Pick<Ticket, 'shuffle' | 'pad'>;

export interface TicketSecrets {
  readonly shuffleSecret: Secret;
  readonly padSecret: Secret;
}

const digestOf = (scope: Scope, { shuffle, pad }: TicketKeys): Uint8Array =>
  transcript('ticket', scope.id, shuffle.key, pad.key);

export function makeTicketKeys(
  { scope, owner }: { scope: Scope; owner: Uint8Array },
  random: Random,
): TicketKeys & TicketSecrets {
  const shuffle = makeFreshKey({ scope, owner, purpose: 'shuffle', base: BASE }, random);
  const pad = makeFreshKey({ scope, owner, purpose: 'pad', base: BASE }, random);
  return { shuffle: shuffle.fresh, pad: pad.fresh, shuffleSecret: shuffle.secret, padSecret: pad.secret };
}

export function signTicket(scope: Scope, keys: TicketKeys, identity: Identity): Ticket {
  const signature = identity.sign(digestOf(scope, keys));
  return { identity: identity.publicKey, shuffle: keys.shuffle, pad: keys.pad, signature };
}

/** Run by the relay (step 1) and by every guard (step 2). The caller checks that the identity is on the roster. */
export function checkTicket({ scope, ticket }: { scope: Scope; ticket: Ticket }): void {
  const owner = ticket.identity;
  demand(
    verifySignature(owner, digestOf(scope, ticket), ticket.signature),
    'invalid',
    'a ticket is not signed',
  );
  checkFreshKey({ scope, owner, purpose: 'shuffle', base: BASE }, ticket.shuffle);
  checkFreshKey({ scope, owner, purpose: 'pad', base: BASE }, ticket.pad);
  demand(!equal(ticket.shuffle.key, ticket.pad.key), 'invalid', 'a key appears twice');
}
