/**
 * The arithmetic of tags (the paper's Protocols 5 and 6, with R12). Each client blinds its tag with secret
 * scalars on a base that is the hash of its history, and the guards supply those scalars' negated sums. The
 * blinding cancels, and leaves the slot's key, only if every client used the base that the relay uses.
 *
 * A slot's owner and the other clients run the same operations, and differ in which result they keep (R10).
 */
import {
  add,
  addScalars,
  BASE,
  combine,
  hashToPoint,
  isKey,
  isScalar,
  multiply,
  negateScalar,
  reduceScalar,
  SCALAR_BYTES,
  subtractScalars,
  sumOfKeys,
  sumScalars,
  WIDE_BYTES,
  type Point,
  type Scalar,
} from '../../crypto/curve.js';
import {
  challengeFor,
  impliedCommitment,
  isContext,
  joinFields,
  noncesFor,
  respond,
  splitFields,
  type Relation,
} from '../../crypto/proofs.js';
import { BLOCK_BYTES, nonceOf, xorStream } from '../../crypto/symmetric.js';
import { transcript } from '../../crypto/transcript.js';
import type { Random } from '../../host/host.js';
import { at, equal, erase, isZero } from '../../wire/bytes.js';

export const TAG_PROOF_BYTES = 4 * SCALAR_BYTES;

/** A cell's scalar is the first 384 bits of its keystream block: unbiased, and any sum still fits 512. */
const WORDS_PER_SCALAR = 12;
/** The nonce changes after so many cells, long before the cipher's block counter could wrap. */
const CELLS_PER_NONCE = 2 ** 24;

/** Overwrites `blocks` with one keystream block for each cell from `firstCell` on. */
function fillBlocks(blocks: Uint8Array, pairKey: Uint8Array, pseudonym: number, firstCell: number): void {
  // A key of its own, so that no choice of nonces for pads can make a tag's scalar out of pad bytes (R12).
  const key = transcript('tag/stream', pairKey);
  blocks.fill(0);
  for (let cell = firstCell, offset = 0; offset < blocks.length;) {
    const block = cell % CELLS_PER_NONCE;
    const run = blocks.subarray(offset, offset + (CELLS_PER_NONCE - block) * BLOCK_BYTES);
    xorStream(key, nonceOf(0, pseudonym, Math.floor(cell / CELLS_PER_NONCE)), block, run);
    cell += run.length / BLOCK_BYTES;
    offset += run.length;
  }
  erase(key);
}

/** For each cell, the sum of its scalars under all the keys: added as integers, and reduced once. */
function scalarSums(
  pairKeys: readonly Uint8Array[],
  pseudonym: number,
  firstCell: number,
  count: number,
): Scalar[] {
  const blocks = new Uint8Array(count * BLOCK_BYTES);
  const words = new DataView(blocks.buffer);
  // Exact for up to 2^20 keys.
  const totals = new Float64Array(count * WORDS_PER_SCALAR);
  for (const pairKey of pairKeys) {
    fillBlocks(blocks, pairKey, pseudonym, firstCell);
    for (let cell = 0, i = 0; cell < count; cell++) {
      for (let word = 0; word < WORDS_PER_SCALAR; word++, i++) {
        totals[i] = (totals[i] ?? 0) + words.getUint32(cell * BLOCK_BYTES + 4 * word, true);
      }
    }
  }
  const wide = new Uint8Array(WIDE_BYTES);
  const digits = new DataView(wide.buffer);
  const sums = Array.from({ length: count }, (_, cell) => {
    let carry = 0;
    for (let word = 0; word < WORDS_PER_SCALAR; word++) {
      carry += totals[cell * WORDS_PER_SCALAR + word] ?? 0;
      digits.setUint32(4 * word, carry >>> 0, true);
      carry = Math.floor(carry / 2 ** 32);
    }
    digits.setUint32(4 * WORDS_PER_SCALAR, carry, true);
    return reduceScalar(wide);
  });
  erase(blocks, wide, new Uint8Array(totals.buffer));
  return sums;
}

const scalarSum = (pairKeys: readonly Uint8Array[], pseudonym: number, cell: number): Scalar =>
  at(scalarSums(pairKeys, pseudonym, cell, 1), 0);

/**
 * The paper's F_3(H(PRG(r_ij))): what one client and one guard share for the slot that starts at `cell`. The
 * key is bound to the epoch. `makeTag` and `guardTags` need only sums of these, and use `scalarSums`.
 */
export const tagScalar = (pairKey: Uint8Array, pseudonym: number, cell: number): Scalar =>
  scalarSum([pairKey], pseudonym, cell);

/** A guard's σ for each of `count` cells, end to end. It holds one pair key for each member. */
export function guardTags(
  pairKeys: readonly Uint8Array[],
  pseudonym: number,
  firstCell: number,
  count: number,
): Uint8Array {
  return joinFields(scalarSums(pairKeys, pseudonym, firstCell, count).map(negateScalar));
}

/** The paper's F_2(h). Another history gives an unrelated base, on which the blinding does not cancel. */
export const tagBase = (history: Uint8Array): Point => hashToPoint(transcript('tag/base', history));

/**
 * The slot's key γ, from the point that its owner hid in its tag. That point is the paper's F_1(γ). The owner
 * draws the point first and hashes it to get γ, so the relay has no mapping to invert.
 */
export const slotKeyOf = (point: Point): Uint8Array => transcript('tag/slot-key', point);

/** A client's κ. It holds one pair key for each guard. Unless `mine`, `gamma` is a key that nobody can find. */
export function makeTag(
  base: Point,
  pairKeys: readonly Uint8Array[],
  pseudonym: number,
  cell: number,
  mine: boolean,
  random: Random,
): { tag: Point; gamma: Uint8Array } {
  const scalar = scalarSum(pairKeys, pseudonym, cell);
  const blinding = multiply(scalar, base);
  const hidden = hashToPoint(random(32));
  const tag = at([blinding, add(blinding, hidden)], Number(mine));
  const gamma = slotKeyOf(hidden);
  erase(scalar, hidden);
  return { tag, gamma };
}

/** γ, from every guard's σ and every member's κ. Undefined if one is malformed; a tag must be a key. */
export function openTags(
  base: Point,
  sigmas: readonly Scalar[],
  tags: readonly Point[],
): Uint8Array | undefined {
  const total = sumOfKeys(tags);
  if (!total || !sigmas.every(isScalar) || !isKey(base)) return undefined;
  return slotKeyOf(add(total, multiply(sumScalars(sigmas), base)));
}

/** The values Q of Protocol 6, step 7. The two ends of a pair key state the same point, unless one lies. */
export const tagCommitments = (pairKeys: readonly Uint8Array[], pseudonym: number, cell: number): Point[] =>
  pairKeys.map((pairKey) => multiply(tagScalar(pairKey, pseudonym, cell), BASE));

/** Whether a guard's σ is the one that its commitments stand for. */
export function sigmaMatches(sigma: Scalar, commitments: readonly Point[]): boolean {
  const total = sumOfKeys(commitments);
  return total !== undefined && isScalar(sigma) && isZero(add(total, multiply(sigma, BASE)));
}

/** "I own this pseudonym, or my tag is exactly the blinding that my commitments stand for." */
export interface TagClaim {
  readonly finalBase: Point;
  /** The key of the pseudonym that was granted the slot. */
  readonly pseudonymKey: Point;
  /** `tagBase` of the history that the tag was made under. */
  readonly base: Point;
  readonly tag: Point;
  readonly commitments: readonly Point[];
}

export interface TagWitness {
  readonly pairKeys: readonly Uint8Array[];
  readonly pseudonym: number;
  readonly cell: number;
  /**
   * The secret of the client's own pseudonym, even if the slot was another's. Only the owner's proof rests on
   * it, but every client passes one, so that all run the same operations (R10).
   */
  readonly pseudonymSecret: Scalar;
  readonly mine: boolean;
}

/** One side of the "or": what it claims, and its share of the proof. */
interface Branch {
  readonly relations: readonly Relation[];
  challenge: Scalar;
  response: Scalar;
}

function branchesOf(claim: TagClaim, committed: Point, fields: readonly Scalar[]): Branch[] {
  const owner: Relation[] = [[claim.finalBase, claim.pseudonymKey]];
  const other: Relation[] = [
    [claim.base, claim.tag],
    [BASE, committed],
  ];
  return [owner, other].map((relations, i) => ({
    relations,
    challenge: at(fields, 2 * i),
    response: at(fields, 2 * i + 1),
  }));
}

const pointsOf = (claim: TagClaim): Point[] => [claim.finalBase, claim.pseudonymKey, claim.base, claim.tag];

const statementOf = (context: Uint8Array, claim: TagClaim): Uint8Array =>
  transcript('tag/claim', context, ...pointsOf(claim), ...claim.commitments);

const challengeSum = (branches: readonly Branch[]): Scalar =>
  sumScalars(branches.map((branch) => branch.challenge));

/**
 * Both branches are simulated first. The true one then takes up the gap between their challenges and the real
 * one, which moves its response along and leaves its commitments as they were.
 */
export function proveTag(
  context: Uint8Array,
  claim: TagClaim,
  witness: TagWitness,
  random: Random,
): Uint8Array {
  const committed = sumOfKeys(claim.commitments);
  if (!committed) throw new RangeError('a commitment is not a key');
  const statement = statementOf(context, claim);
  const scalar = scalarSum(witness.pairKeys, witness.pseudonym, witness.cell);
  const nonce = noncesFor(transcript('tag/witness', statement, scalar), witness.pseudonymSecret, random);
  const drafts = [nonce(), nonce(), nonce(), nonce()];
  const branches = branchesOf(claim, committed, drafts);
  // Not `impliedCommitment`: whoever learnt the drafts would see which branch moved.
  const commitments = branches.flatMap(({ relations, challenge, response }) =>
    relations.map((relation) => combine([response, negateScalar(challenge)], relation)),
  );
  const gap = subtractScalars(challengeFor(statement, commitments), challengeSum(branches));
  const side = Number(!witness.mine);
  const truth = at(branches, side);
  truth.challenge = addScalars(truth.challenge, gap);
  truth.response = respond(truth.response, gap, at([witness.pseudonymSecret, scalar], side));
  const proof = joinFields(branches.flatMap(({ challenge, response }) => [challenge, response]));
  erase(scalar, gap, ...drafts);
  return proof;
}

export function verifyTag(context: Uint8Array, claim: TagClaim, proof: Uint8Array): boolean {
  if (proof.length !== TAG_PROOF_BYTES || !isContext(context)) return false;
  const fields = splitFields(proof);
  const committed = sumOfKeys(claim.commitments);
  if (!committed || !pointsOf(claim).every(isKey) || !fields.every(isScalar)) return false;
  const branches = branchesOf(claim, committed, fields);
  const commitments = branches.flatMap(({ relations, challenge, response }) =>
    relations.map((relation) => impliedCommitment(relation, challenge, response)),
  );
  return equal(challengeSum(branches), challengeFor(statementOf(context, claim), commitments));
}
