/**
 * Protocol 1, steps 1 and 2: a client authenticates its fresh keys. A ticket holds a key to shuffle for each of its
 * pseudonyms (R20) and a key for pads, signed by the client's identity, and enters one schedule only (R4). The relay
 * forwards it to the guards, who check it against the roster themselves, so the paper's countersignature by the relay
 * is not needed.
 */
import { BASE } from '../crypto/curve.js';
import { verifySignature, type Identity } from '../crypto/identity.js';
import type { Secret } from '../crypto/secrets.js';
import { transcript } from '../crypto/transcript.js';
import { MAX_TICKET_KEYS } from '../group/group.js';
import type { Random } from '../host/host.js';
import { toHex } from '../wire/bytes.js';
import { bytes32, bytes64, list, struct, type Value } from '../wire/codec.js';
import { demand } from '../wire/errors.js';
import { checkFreshKey, FreshKey, makeFreshKey } from './fresh-key.js';
import type { Scope } from './scope.js';

export const Ticket = struct({
  identity: bytes32,
  shuffle: list(FreshKey, MAX_TICKET_KEYS),
  pad: FreshKey,
  signature: bytes64,
});
export type Ticket = Value<typeof Ticket>;

type TicketKeys = Pick<Ticket, 'shuffle' | 'pad'>;

export interface TicketSecrets {
  readonly shuffleSecrets: readonly Secret[];
  readonly padSecret: Secret;
}

/** All public keys of a ticket, those to shuffle first. */
export const keysIn = ({ shuffle, pad }: TicketKeys): Uint8Array[] => [...shuffle, pad].map(({ key }) => key);

const digestOf = (scope: Scope, keys: TicketKeys): Uint8Array =>
  transcript('ticket', scope.id, ...keysIn(keys));

/** `count` is the channel's `keysPerTicket`. */
export function makeTicketKeys(
  { scope, owner, count }: { scope: Scope; owner: Uint8Array; count: number },
  random: Random,
): TicketKeys & TicketSecrets {
  const shuffle = Array.from({ length: count }, (_, position) =>
    makeFreshKey({ scope, owner, purpose: 'shuffle', position, base: BASE }, random),
  );
  const pad = makeFreshKey({ scope, owner, purpose: 'pad', base: BASE }, random);
  return {
    shuffle: shuffle.map(({ fresh }) => fresh),
    pad: pad.fresh,
    shuffleSecrets: shuffle.map(({ secret }) => secret),
    padSecret: pad.secret,
  };
}

export function signTicket(scope: Scope, keys: TicketKeys, identity: Identity): Ticket {
  const signature = identity.sign(digestOf(scope, keys));
  return { identity: identity.publicKey, shuffle: keys.shuffle, pad: keys.pad, signature };
}

/** Run by the relay (step 1) and by every guard (step 2). The caller checks that the identity is on the roster. */
export function checkTicket({ scope, ticket, count }: { scope: Scope; ticket: Ticket; count: number }): void {
  demand(ticket.shuffle.length === count, 'invalid', 'a ticket has the wrong number of keys');
  const owner = ticket.identity;
  demand(
    verifySignature(owner, digestOf(scope, ticket), ticket.signature),
    'invalid',
    'a ticket is not signed',
  );
  ticket.shuffle.forEach((key, position) =>
    checkFreshKey({ scope, owner, purpose: 'shuffle', position, base: BASE }, key),
  );
  checkFreshKey({ scope, owner, purpose: 'pad', base: BASE }, ticket.pad);
  demand(new Set(keysIn(ticket).map(toHex)).size === count + 1, 'invalid', 'a key appears twice');
}
