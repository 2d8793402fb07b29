/**
 * A binding gives an invited place to one identity key. The invitation's secret signs it, so the relay cannot forge one,
 * and so does the identity, so that nobody's key is put in a place that they did not ask for.
 */
import { verifySignature, type Identity } from '../crypto/identity.js';
import { transcript } from '../crypto/transcript.js';
import { MAX_CLIENTS, type Binding, type Group } from '../group/group.js';
import { toHex } from '../wire/bytes.js';
import { bytes32, bytes64, list, struct, type Codec } from '../wire/codec.js';
import { demand } from '../wire/errors.js';

export const BindingCodec: Codec<Binding> = struct({
  place: bytes32,
  key: bytes32,
  byInvitation: bytes64,
  byMember: bytes64,
});
export const BindingList = list(BindingCodec, MAX_CLIENTS);

const digestOf = (groupId: Uint8Array, place: Uint8Array, key: Uint8Array): Uint8Array =>
  transcript('binding', groupId, place, key);

export function makeBinding(groupId: Uint8Array, invitation: Identity, member: Identity): Binding {
  const [place, key] = [invitation.publicKey, member.publicKey];
  const digest = digestOf(groupId, place, key);
  return { place, key, byInvitation: invitation.sign(digest), byMember: member.sign(digest) };
}

export function isGenuine(groupId: Uint8Array, { place, key, byInvitation, byMember }: Binding): boolean {
  const digest = digestOf(groupId, place, key);
  return verifySignature(place, digest, byInvitation) && verifySignature(key, digest, byMember);
}

export function checkBinding(groupId: Uint8Array, binding: Binding): void {
  demand(isGenuine(groupId, binding), 'invalid', 'a binding is not signed by its invitation and its key');
}

/** The keys that no binding may name, in hexadecimal. */
export const keysTakenIn = ({ relay, guards, clients, places }: Group): Set<string> =>
  new Set([relay, ...guards, ...clients, ...places].map(({ key }) => toHex(key)));

/**
 * The group as a node sees it that has accepted these bindings: each bound place is a client. The first binding of a
 * place counts, and none for a key that the group has already. So a place is never two members, nor a member two places.
 */
export function withBindings(group: Group, bindings: readonly Binding[]): Group {
  if (bindings.length === 0 || group.places.length === 0) return group;
  const open = new Map(group.places.map((place) => [toHex(place.key), place]));
  const taken = keysTakenIn(group);
  const clients = [...group.clients];
  for (const binding of bindings) {
    const place = open.get(toHex(binding.place));
    if (!place || taken.has(toHex(binding.key))) continue;
    open.delete(toHex(binding.place));
    taken.add(toHex(binding.key));
    clients.push({ name: place.name, key: binding.key, readmitted: place.readmitted, binding });
  }
  return { ...group, clients, places: [...open.values()] };
}

/** The bindings that `withBindings` has applied to this group. */
export const bindingsIn = (group: Group): Binding[] => group.clients.flatMap(({ binding }) => binding ?? []);
