/**
 * The steps of Blame (Protocols 4 and 6) that need cryptography. In a statement a party signs, for each
 * counterpart, what their shared secret gives at one position: a pad bit (step 2) or a commitment Q to a tag
 * scalar (step 7).
 *
 * A statement names its own position and history, and is judged by those alone (R16). Otherwise a relay that had
 * given an honest client a different history could make its statement look false, and so get a secret revealed.
 */
import { BASE, type Point, type Scalar } from '../crypto/curve.js';
import { verifySignature, type Identity } from '../crypto/identity.js';
import { proveShared, verifyShared } from '../crypto/proofs.js';
import { transcript } from '../crypto/transcript.js';
import { MASKED_BYTES, sumMasks } from '../dcnet/lock/mask-stream.js';
import { proveTag, TAG_PROOF_BYTES, tagBase, tagCommitments, verifyTag } from '../dcnet/lock/tag-math.js';
import type { TagClaim } from '../dcnet/lock/tag-math.js';
import { isStream, keyOf, Position, sumStreams, unitBytes, WAKE } from '../dcnet/pads.js';
import { MAX_CLIENTS, MAX_GUARDS, MAX_PSEUDONYMS } from '../group/group.js';
import type { Random } from '../host/host.js';
import type { Epoch } from '../setup/schedule.js';
import { at, bitAt, equal } from '../wire/bytes.js';
import {
  blob,
  bytes32,
  bytes64,
  encode,
  fixed,
  list,
  oneOf,
  optional,
  struct,
  u16,
  uint,
} from '../wire/codec.js';
import type { Value } from '../wire/codec.js';
import { demand } from '../wire/errors.js';

/** Guards are parties 0 to m - 1, and the client in seat s is party m + s. */
export const PartyNumber = u16;

export const Statement = struct({
  party: PartyNumber,
  about: oneOf('bit', 'tag'),
  /** For a tag: the slot's first cell, and bit 0. */
  position: Position,
  /** From a client, for a masked bit: its history in that round, and the bit's number in the mask stream. */
  mask: optional(struct({ history: bytes32, bit: uint(4, 8 * (MASKED_BYTES + 1) * MAX_PSEUDONYMS) })),
  /** From a client, for a tag: its history in that round, the tag that it sent, and the proof of step 7. */
  claim: optional(struct({ history: bytes32, tag: bytes32, proof: fixed(TAG_PROOF_BYTES) })),
  /** One for each counterpart, in the order of their numbers. */
  values: list(blob(32), MAX_CLIENTS + MAX_GUARDS),
});
export type Statement = Value<typeof Statement>;
export type Question = Pick<Statement, 'party' | 'about' | 'position' | 'mask'>;

export const Signed = struct({ statement: Statement, signature: bytes64 });
export type Signed = Value<typeof Signed>;

/** The r_ij of steps 5 and 9: the secret that `party` shares with `other`, and the proof that it is. */
export const Reveal = struct({ party: PartyNumber, other: PartyNumber, shared: bytes32, proof: bytes64 });
export type Reveal = Value<typeof Reveal>;

export const isGuard = (epoch: Epoch, party: number): boolean => party < epoch.scope.guards.length;

const guardsOf = (epoch: Epoch): number[] => epoch.scope.guards.map((_, guard) => guard);
export const clientsOf = (epoch: Epoch): number[] =>
  epoch.members.map((seat) => epoch.scope.guards.length + seat);
export const partiesOf = (epoch: Epoch): number[] => [...guardsOf(epoch), ...clientsOf(epoch)];

export function keysOf(epoch: Epoch, party: number): { identity: Uint8Array; padKey: Point } {
  const { scope, schedule } = epoch;
  demand(partiesOf(epoch).includes(party), 'invalid', 'no such party in this epoch');
  if (isGuard(epoch, party))
    return { identity: at(scope.guards, party), padKey: at(schedule.guardKeys, party) };
  const ticket = at(schedule.tickets, party - scope.guards.length);
  return { identity: ticket.identity, padKey: ticket.pad.key };
}

/** The parties whose secrets with this one went into the bit or tag. Other clients count only for a masked bit. */
export function counterpartsOf(epoch: Epoch, { party, mask }: Question): number[] {
  if (isGuard(epoch, party)) return clientsOf(epoch);
  return mask ? partiesOf(epoch).filter((other) => other !== party) : guardsOf(epoch);
}

export const valueFor = (epoch: Epoch, statement: Statement, other: number): Uint8Array | undefined =>
  statement.values[counterpartsOf(epoch, statement).indexOf(other)];

/** Recomputes, from the secret shared with `other`, the value that an honest statement holds for that pair. */
function trueValue(epoch: Epoch, question: Question, other: number, shared: Point): Uint8Array {
  const { party, about, position, mask } = question;
  const { stream, index, bit } = position;
  if (about === 'tag') return at(tagCommitments([keyOf('tag', epoch, shared)], stream, index), 0);
  if (mask && !isGuard(epoch, party) && !isGuard(epoch, other)) {
    const masks = sumMasks([keyOf('mask', epoch, shared)], mask.history, (mask.bit >>> 3) + 1);
    return Uint8Array.of(bitAt(masks, mask.bit));
  }
  const unit = unitBytes(epoch, stream);
  return Uint8Array.of(bitAt(sumStreams([keyOf('pad', epoch, shared)], stream, index * unit, unit), bit));
}

function isFalse(epoch: Epoch, statement: Statement, other: number, shared: Point): boolean {
  const stated = valueFor(epoch, statement, other);
  return stated !== undefined && !equal(stated, trueValue(epoch, statement, other, shared));
}

/** Protocol 4, step 3: the XOR of a statement's bits, which must equal the bit that its party sent. */
export const statedParity = (statement: Statement): number =>
  statement.values.reduce((parity, value) => parity ^ bitAt(value, 0), 0);

const digestOf = (epoch: Epoch, statement: Statement): Uint8Array =>
  transcript('statement', epoch.id, encode(Statement, statement));

export const signStatement = (epoch: Epoch, statement: Statement, identity: Identity): Signed => ({
  statement,
  signature: identity.sign(digestOf(epoch, statement)),
});

export function checkSigned(epoch: Epoch, { statement, signature }: Signed): void {
  const signed = verifySignature(
    keysOf(epoch, statement.party).identity,
    digestOf(epoch, statement),
    signature,
  );
  demand(signed, 'invalid', 'a statement is not signed by its party');
}

const tagContext = (epoch: Epoch, { party, position }: Question): Uint8Array =>
  transcript('tag claim', epoch.id, party, position.stream, position.index);

const tagClaim = (epoch: Epoch, stream: number, sent: SentTag, commitments: readonly Point[]): TagClaim => ({
  finalBase: epoch.schedule.pseudonyms.base,
  pseudonymKey: at(epoch.schedule.pseudonyms.keys, stream),
  base: tagBase(sent.history),
  tag: sent.tag,
  commitments,
});

/** Whether a statement is well formed. For a client's tag this is also Protocol 6, step 8: check its proof. */
export function isSound({ epoch, statement }: { epoch: Epoch; statement: Statement }): boolean {
  const { party, about, position, mask, claim, values } = statement;
  const guard = isGuard(epoch, party);
  if (!isStream(epoch, position.stream) || values.length !== counterpartsOf(epoch, statement).length)
    return false;
  if (about === 'bit')
    return !claim && !(guard && mask) && values.every((v) => v.length === 1 && at(v, 0) < 2);
  if (mask || position.stream === WAKE || values.some((value) => value.length !== 32)) return false;
  if (guard || !claim) return guard && !claim;
  return verifyTag(
    tagContext(epoch, statement),
    tagClaim(epoch, position.stream, claim, values),
    claim.proof,
  );
}

export interface SentTag {
  readonly history: Uint8Array;
  readonly tag: Point;
}

export interface Testimony {
  readonly epoch: Epoch;
  readonly question: Question;
  readonly pairSecrets: readonly Point[];
  /**
   * For a client's tag: the tag and history from its own record, and whether the slot was its own. Only the owner
   * could prove a claim about other values, so taking them from the relay would expose the owner.
   */
  readonly sent?: SentTag & { readonly mine: boolean };
  readonly pseudonymSecret?: Scalar;
}

/** Makes a party's statement: Protocol 4, step 2 for a bit, and Protocol 6, step 7 for a tag. */
export function testify(
  { epoch, question, pairSecrets, sent, pseudonymSecret }: Testimony,
  random: Random,
): Statement {
  const others = counterpartsOf(epoch, question);
  const values = others.map((other) => trueValue(epoch, question, other, at(pairSecrets, other)));
  if (!sent || !pseudonymSecret) return { ...question, claim: undefined, values };

  const { stream, index } = question.position;
  const pairKeys = others.map((other) => keyOf('tag', epoch, at(pairSecrets, other)));
  const witness = { pairKeys, pseudonym: stream, cell: index, pseudonymSecret, mine: sent.mine };
  const proof = proveTag(tagContext(epoch, question), tagClaim(epoch, stream, sent, values), witness, random);
  return { ...question, claim: { history: sent.history, tag: sent.tag, proof }, values };
}

const revealContext = (epoch: Epoch, party: number, other: number): Uint8Array =>
  transcript('reveal', epoch.id, party, other);

/**
 * Protocol 4, step 5 and Protocol 6, step 9. Reveals a pair secret only if the other party signed a value that
 * the secret contradicts (R16). An honest party never does, so the secret between an honest client and the honest
 * guard, which is all that hides that client's slots, is never revealed.
 */
export function revealAgainst(
  view: { epoch: Epoch; party: number; padSecret: Scalar; against: Signed },
  random: Random,
): Reveal {
  const { epoch, party, against } = view;
  const other = against.statement.party;
  checkSigned(epoch, against);
  const context = revealContext(epoch, party, other);
  const { shared, proof } = proveShared(context, BASE, view.padSecret, keysOf(epoch, other).padKey, random);
  const contradicted = isFalse(epoch, against.statement, party, shared);
  if (!contradicted) shared.fill(0);
  demand(contradicted, 'invalid', 'a pair secret was asked for with no contradiction');
  return { party, other, shared, proof };
}

function checkReveal(epoch: Epoch, { party, other, shared, proof }: Reveal): void {
  const [key, peer] = [keysOf(epoch, party).padKey, keysOf(epoch, other).padKey];
  const proved = verifyShared(revealContext(epoch, party, other), BASE, key, peer, shared, proof);
  demand(proved, 'invalid', 'a pair secret lacks its proof');
}

/**
 * Protocol 4, step 6 and Protocol 6, step 10: checks the revealed secret, and finds the statement that it
 * refutes.
 */
export function findLie(view: {
  epoch: Epoch;
  reveal: Reveal;
  statements: readonly Signed[];
}): Signed | undefined {
  const { epoch, reveal } = view;
  checkReveal(epoch, reveal);
  return view.statements.find(({ statement }) => {
    if (statement.party !== reveal.party && statement.party !== reveal.other) return false;
    const other = statement.party === reveal.party ? reveal.other : reveal.party;
    return isFalse(epoch, statement, other, reveal.shared);
  });
}
