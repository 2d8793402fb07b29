/**
 * The chain of rounds as this client has seen it: h_i of Protocol 5, whose last step `extend` carries out. It takes
 * each round once, in order (R8), and runs on across epochs (R13).
 *
 * A round is known to be the relay's if it came over the link or has a good authenticator. Its signature is then
 * needed only as evidence, and one signature vouches for all rounds before it. So it is checked at checkpoints, which
 * follow from the history alone and so say nothing about this client (R10), and whenever evidence is at stake.
 */
import { verifySignature } from '../../protocol/crypto/identity.js';
import { isAuthentic } from '../../protocol/dcnet/authenticator.js';
import {
  AUTHENTICATORS_START,
  bodyStartOf,
  cutoffUnlessOpening,
  forked,
  hashBody,
  historyOf,
  isSigned,
  SIGNATURE_END,
  SIGNATURE_START,
  type Head,
} from '../../protocol/dcnet/round.js';
import type { Scope } from '../../protocol/setup/scope.js';
import { copy, equal } from '../../protocol/wire/bytes.js';
import { demand } from '../../protocol/wire/errors.js';
import type { Round } from '../../protocol/wire/indices.js';

/** A signature is checked in every round whose number is a multiple of `rounds`, and in the first of each `ms`. */
export const CHECKPOINT = { rounds: 64, ms: 1000 };

/** How many heads are kept to compare late copies with. */
const RECENT_ROUNDS = 16;

/** Its memory is used again once `RECENT_ROUNDS` more rounds have been taken. */
type KeptHead = Omit<Head, 'round'> & { round: Round };

/** Off V8's heap, where native code can read it. */
function blankHead(): KeptHead {
  const bytes = new Uint8Array(new ArrayBuffer(SIGNATURE_END + 32));
  return {
    round: 0 as Round,
    previous: bytes.subarray(0, SIGNATURE_START),
    signature: bytes.subarray(SIGNATURE_START, SIGNATURE_END),
    bodyHash: bytes.subarray(SIGNATURE_END),
  };
}

export interface Fork {
  readonly type: 'fork';
  /**
   * Good until the history's next call. Undefined if the relay put junk in place of a signature, so that only this
   * client knows what it did.
   */
  readonly proof: readonly [Head, Head] | undefined;
}

export type Reading =
  | { readonly type: 'next'; readonly history: Uint8Array; readonly body: Uint8Array }
  | { readonly type: 'unsigned' }
  | Fork;

export class History {
  private readonly heads = new Array<KeptHead | undefined>(RECENT_ROUNDS).fill(undefined);
  /** Whatever arrives is read into this one, which joins `heads` only if its round is taken. */
  private spare = blankHead();
  private hash: Uint8Array | undefined;
  /** The latest head, until its signature has been checked. */
  private unchecked: Head | undefined;
  /** In which `CHECKPOINT.ms` the latest cut-off fell. */
  private period: number | undefined;
  private readonly member: { readonly key: Uint8Array; place: number };

  /** `key` is that of this client's authenticators. */
  constructor(
    private readonly scope: Scope,
    readonly run: Uint8Array,
    key: Uint8Array,
  ) {
    this.member = { key: copy(key), place: Infinity };
  }

  /** Sets this client's position among the members of the epoch that has just opened. */
  takePlace(place: number): void {
    this.member.place = place;
  }

  /** `overLink`: every byte is known to be from the relay. */
  extend(round: Round, signed: Uint8Array, overLink: boolean): Reading {
    const start = bodyStartOf(signed);
    if (start > signed.length) return { type: 'unsigned' };
    const body = signed.subarray(start);
    const head = this.readHead(round, signed, body);
    const history = historyOf(this.scope, this.run, head);
    const last = this.headOf(round - 1);
    const conflicts = last && this.hash && !equal(head.previous, this.hash);

    const cutoff = cutoffUnlessOpening(body);
    const period = cutoff === undefined ? undefined : Math.floor(cutoff / CHECKPOINT.ms);
    const checkpoint = period === undefined || period !== this.period || round % CHECKPOINT.rounds === 0;
    const vouched =
      !conflicts &&
      !checkpoint &&
      (overLink || isAuthentic(this.member, history, head.signature, signed, AUTHENTICATORS_START, start));
    if (!vouched && !verifySignature(this.scope.relay, history, head.signature)) return { type: 'unsigned' };
    if (conflicts) return this.forkIn([last, head]);

    this.spare = this.heads[round % RECENT_ROUNDS] ?? blankHead();
    this.heads[round % RECENT_ROUNDS] = head;
    this.hash = history;
    this.unchecked = vouched ? head : undefined;
    this.period = period ?? this.period;
    return { type: 'next', history, body };
  }

  /** Throws unless the relay has signed all of the history so far. A client testifies about no other (R16). */
  demandSigned(): void {
    const { scope, run, unchecked } = this;
    demand(!unchecked || isSigned(scope, run, unchecked), 'invalid', 'a round is not signed by the relay');
    this.unchecked = undefined;
  }

  /** Whether a copy of a recent round bears another signature than the one that was taken. Cheap. */
  differs(round: Round, signed: Uint8Array): boolean {
    const head = this.headOf(round);
    return head !== undefined && !equal(head.signature, signed.subarray(SIGNATURE_START, SIGNATURE_END));
  }

  /** A copy that fails its signature is never evidence, whatever its authenticator says. */
  compare(round: Round, signed: Uint8Array): Fork | undefined {
    const { scope, run } = this;
    const taken = this.headOf(round);
    const start = bodyStartOf(signed);
    if (!taken || start > signed.length) return undefined;
    const rival = this.readHead(round, signed, signed.subarray(start));
    if (!forked(scope, run, taken, rival) || !isSigned(scope, run, rival)) return undefined;
    // The next head names the taken round as its predecessor, so it conflicts with the rival just as well.
    const next = this.headOf(round + 1);
    return next ? this.forkIn([taken, rival], [rival, next]) : this.forkIn([taken, rival]);
  }

  /** The proof is the first of these pairs of conflicting heads in which both signatures hold. */
  private forkIn(...pairs: (readonly [Head, Head])[]): Fork {
    const proof = pairs.find((pair) => pair.every((head) => isSigned(this.scope, this.run, head)));
    return { type: 'fork', proof };
  }

  private headOf(round: number): Head | undefined {
    const head = this.heads[round % RECENT_ROUNDS];
    return head?.round === round ? head : undefined;
  }

  private readHead(round: Round, signed: Uint8Array, body: Uint8Array): KeptHead {
    const { spare } = this;
    const { previous, signature } = spare;
    spare.round = round;
    for (let i = 0; i < previous.length; i++) previous[i] = signed[i] ?? 0;
    for (let i = 0; i < signature.length; i++) signature[i] = signed[SIGNATURE_START + i] ?? 0;
    hashBody(body, spare.bodyHash);
    return spare;
  }
}
