/**
 * The chain of rounds as this client has seen it: h_i of Protocol 5, whose last step `extend` carries out. It takes
 * each round once, in order (R8), and runs on across epochs (R13).
 */
import { verifySignature } from '../../protocol/crypto/identity.js';
import {
  BODY_START,
  forked,
  hashBody,
  historyOf,
  SIGNATURE_START,
  type Head,
} from '../../protocol/dcnet/round.js';
import type { Scope } from '../../protocol/setup/scope.js';
import { copy, equal } from '../../protocol/wire/bytes.js';
import type { Round } from '../../protocol/wire/indices.js';

/** How many heads are kept to compare late copies with. */
const RECENT_ROUNDS = 16;

const SMALL_ROUND_BYTES = 4096;

export interface Fork {
  readonly type: 'fork';
  readonly first: Head;
  readonly second: Head;
}

export type Reading =
  | { readonly type: 'next'; readonly history: Uint8Array; readonly body: Uint8Array }
  | { readonly type: 'unsigned' }
  | Fork;

export class History {
  private readonly heads: Head[] = [];
  private hash: Uint8Array | undefined;

  constructor(
    private readonly scope: Scope,
    readonly run: Uint8Array,
  ) {}

  extend(round: Round, signed: Uint8Array): Reading {
    const checked = this.check(round, signed);
    if (!checked) return { type: 'unsigned' };
    const { head, history, body } = checked;
    const last = this.headOf(round - 1);
    if (last && this.hash && !equal(head.previous, this.hash))
      return { type: 'fork', first: last, second: head };
    this.heads[round % RECENT_ROUNDS] = head;
    this.hash = history;
    return { type: 'next', history, body };
  }

  /** Whether a copy of a recent round bears another signature than the one that was taken. Cheap. */
  differs(round: Round, signed: Uint8Array): boolean {
    const head = this.headOf(round);
    return head !== undefined && !equal(head.signature, signed.subarray(SIGNATURE_START, BODY_START));
  }

  /** A copy that fails its signature is never evidence. */
  compare(round: Round, signed: Uint8Array): Fork | undefined {
    const first = this.headOf(round);
    const second = this.check(round, signed)?.head;
    return first && second && forked(this.scope, this.run, first, second)
      ? { type: 'fork', first, second }
      : undefined;
  }

  private headOf(round: number): Head | undefined {
    const head = this.heads[round % RECENT_ROUNDS];
    return head?.round === round ? head : undefined;
  }

  private check(
    round: Round,
    signed: Uint8Array,
  ): { head: Head; history: Uint8Array; body: Uint8Array } | undefined {
    if (signed.length < BODY_START) return undefined;
    const body = signed.subarray(BODY_START);
    // The head is kept for a while. As a view it would keep all of a large round in memory, so it is copied.
    const start = signed.length > SMALL_ROUND_BYTES ? copy(signed.subarray(0, BODY_START)) : signed;
    const signature = start.subarray(SIGNATURE_START, BODY_START);
    const head = { round, previous: start.subarray(0, SIGNATURE_START), bodyHash: hashBody(body), signature };
    const history = historyOf(this.scope, this.run, head);
    return verifySignature(this.scope.relay, history, signature) ? { head, history, body } : undefined;
  }
}
