/** A real epoch with every party's secrets in hand, for tests that write blame messages themselves. */
import { inRelayEpoch, relayEpochOf, viewOf } from '../../harness/inside.js';
import { signStatement, testify } from '../../src/protocol/blame/statement.js';
import { makeTrapWarrant } from '../../src/protocol/blame/warrant.js';
import { keyOf, WAKE } from '../../src/protocol/dcnet/pads.js';
import { trapBytes, wakeTrap } from '../../src/protocol/dcnet/traps.js';
import { ProtocolError } from '../../src/protocol/wire/errors.js';

/** A true statement, signed; or signed after `change`. */
export function statementBy(node, question, change = (statement) => statement) {
  const { epoch, party, pairSecrets, identity } = viewOf(node);
  const asked = { party, about: 'bit', mask: undefined, ...question };
  return signStatement(
    epoch,
    change(testify({ epoch, question: asked, pairSecrets }, node.random)),
    identity,
  );
}

export const falseAt = (i) => (statement) => ({
  ...statement,
  values: statement.values.with(i, Uint8Array.of(statement.values[i][0] ^ 1)),
});

function trapKeyOf(network, pseudonym) {
  const { epoch, keys } = inRelayEpoch(relayEpochOf(network));
  return keyOf('trap', epoch, keys.trapSecrets[pseudonym]);
}

export function trapIn(network, stream, index) {
  const [byte] = trapBytes(
    trapKeyOf(network, stream),
    inRelayEpoch(relayEpochOf(network)).epoch.scope.cellSize,
    index,
    1,
  );
  return { stream, index, bit: 8 * byte };
}

export const wakeTrapIn = (network, pseudonym, index) => ({
  stream: WAKE,
  index,
  bit: wakeTrap(trapKeyOf(network, pseudonym), pseudonym, index),
});

/** The relay's proof of the true trap key, whether or not the position is a trap. */
export function trapWarrant(network, position, pseudonym = position.stream) {
  const { epoch, keys } = inRelayEpoch(relayEpochOf(network));
  return makeTrapWarrant({ epoch, pseudonym, position, trapSecret: keys.trapSecret }, network.relay.random);
}

/** The words of the `ProtocolError` that `action` throws, or "accepted". Any other error fails the test. */
export function refusalOf(action) {
  try {
    action();
    return 'accepted';
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
    return error.detail;
  }
}
