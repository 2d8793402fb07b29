/**
 * The input of Blame (Protocol 4): a warrant names one bit and proves that every honest client, the slot's owner
 * included, sent it as 0. Revealing pad bits shows what each client sent there, so without this proof the relay
 * could pick a bit that the owner sent as 1 and find the owner (R15).
 *
 * An accusation is the paper's PoK, made by the slot's owner. A trap is a position that is 0 by rule; the relay
 * proves that, so that blame can start even when a disruptor also jams the accusations.
 */
import type { Point, Scalar } from '../crypto/curve.js';
import { proveKnowledge, proveShared, verifyKnowledge, verifyShared } from '../crypto/proofs.js';
import { transcript } from '../crypto/transcript.js';
import { keyOf, Position, unitBytes, WAKE } from '../dcnet/pads.js';
import { PseudonymNumber } from '../dcnet/round.js';
import { trapBytes, wakeTrap } from '../dcnet/traps.js';
import type { Random } from '../host/host.js';
import type { Epoch } from '../setup/schedule.js';
import { at } from '../wire/bytes.js';
import { bytes32, bytes64, optional, struct, type Value } from '../wire/codec.js';
import { demand } from '../wire/errors.js';
import type { Pseudonym } from '../wire/indices.js';

export const Warrant = struct({
  position: Position,
  pseudonym: PseudonymNumber,
  /** For a trap, the pseudonym's Diffie-Hellman value with the trap key. An accusation has none. */
  trap: optional(bytes32),
  proof: bytes64,
});
export type Warrant = Value<typeof Warrant>;

const contextOf = (
  label: 'accusation' | 'trap',
  epochId: Uint8Array,
  { stream, index, bit }: Position,
): Uint8Array => transcript(label, epochId, stream, index, bit);

/** Protocol 3, the PoK for a disrupted slot: the owner signs the position with its pseudonym key. */
export const proveAccusation = (
  owner: { epochId: Uint8Array; base: Point; pseudonymSecret: Scalar },
  position: Position,
  random: Random,
): Uint8Array =>
  proveKnowledge(contextOf('accusation', owner.epochId, position), owner.base, owner.pseudonymSecret, random);

/** Publishes the secret that fixes this pseudonym's trap positions, with a proof that it is the right one. */
export function makeTrapWarrant(
  trap: { epoch: Epoch; pseudonym: Pseudonym; position: Position; trapSecret: Scalar },
  random: Random,
): Warrant {
  const { epoch, pseudonym, position } = trap;
  const { base, keys } = epoch.schedule.pseudonyms;
  const context = contextOf('trap', epoch.id, position);
  const { shared, proof } = proveShared(context, base, trap.trapSecret, at(keys, pseudonym), random);
  return { position, pseudonym, trap: shared, proof };
}

/** Protocol 4, step 2, first half: what each client and guard checks before it reveals any bit. */
export function checkWarrant({ epoch, warrant }: { epoch: Epoch; warrant: Warrant }): void {
  const { position, pseudonym, trap, proof } = warrant;
  const { stream, index, bit } = position;
  const { base, keys } = epoch.schedule.pseudonyms;
  const owner = keys[pseudonym];
  const placed = (stream === pseudonym || (stream === WAKE && trap)) && bit < 8 * unitBytes(epoch, stream);
  demand(owner && placed, 'invalid', "a warrant names a bit that is not its pseudonym's");

  if (!trap) {
    const signed = verifyKnowledge(contextOf('accusation', epoch.id, position), base, owner, proof);
    demand(signed, 'invalid', "an accusation is not signed by the slot's owner");
    return;
  }
  const context = contextOf('trap', epoch.id, position);
  const proved = verifyShared(context, base, epoch.schedule.trap.key, owner, trap, proof);
  demand(proved, 'invalid', 'a trap key lacks its proof');
  const key = keyOf('trap', epoch, trap);
  const isTrap =
    stream === WAKE
      ? bit === wakeTrap(key, pseudonym, index)
      : bit >>> 3 === at(trapBytes(key, epoch.scope.cellSize, index, 1), 0);
  demand(isTrap, 'invalid', 'a warrant names a bit that is no trap');
}
