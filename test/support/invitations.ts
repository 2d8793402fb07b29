/** Invitations in the simulator. */
import { Identity } from '../../src/protocol/crypto/identity.js';
import { makeBinding } from '../../src/protocol/invitation/binding.js';
import { FromCaller, ToCaller } from '../../src/protocol/invitation/messages.js';
import { decode, encode } from '../../src/protocol/wire/codec.js';

export const EXPIRES = 600;

/**
 * Before the start: gives every node a file in which `invited` have only places, and `strangers` nothing. Returns the
 * invitations' keys.
 */
export function reserve(network, invited, strangers = []) {
  const keys = invited.map((client) => new Identity(client.random(32)));
  const gone = [...invited, ...strangers].map(({ name }) => name);
  const file = network.sign({
    clients: network.group.clients.filter(({ name }) => !gone.includes(name)),
    places: invited.map(({ name }, i) => ({ name, key: keys[i].publicKey, readmitted: 0, expires: EXPIRES })),
  });
  for (const node of network.nodes) node.disk.group = file;
  return keys;
}

/** The client signs a binding, and keeps it as its own. */
export function claim(client, invitation) {
  const binding = makeBinding(client.network.group.id, invitation, client.identity);
  client.disk.bindings = [binding];
  return binding;
}

/** One call to the running relay. Gives the reply, or else why the link was closed. */
export function call({ relay }, identity, request) {
  if (!relay.calls.admits(identity.publicKey)) return 'not admitted';
  let outcome;
  const link = {
    send: (bytes) => (outcome = decode(ToCaller, bytes)),
    close: (reason) => (outcome ??= reason),
  };
  relay.calls.accept(identity.publicKey, link).message(encode(FromCaller, request));
  return outcome;
}

/** As `prifi join INVITATION`. */
export const takePlace = (client, invitation) =>
  call(client.network, invitation, { type: 'bind', binding: claim(client, invitation) });

/** As `prifi group publish`, once these clients have joined. */
export function enrol(network, members) {
  const { clients, places } = network.group;
  const { signed } = network.sign({
    clients: [...clients, ...members.map(({ name, key }) => ({ name, key, readmitted: 0 }))],
    places: places.filter((place) => !members.some(({ name }) => name === place.name)),
  });
  return call(network, network.administrator, { type: 'group', signed });
}
