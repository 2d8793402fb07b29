/**
 * A channel's history: the running hash of all its downstream messages, which the relay signs in every round
 * (Protocol 5, the update of `h_r`). It runs on through all epochs, so that a new epoch cannot hide a fork
 * (R13).
 */
import { signRound, type RoundBody } from '../../protocol/dcnet/round.js';
import type { Host } from '../../protocol/host/peer.js';
import type { Scope } from '../../protocol/setup/scope.js';
import type { Round } from '../../protocol/wire/indices.js';

export interface SignedMessage {
  readonly round: Round;
  /** The history up to and including this round. */
  readonly history: Uint8Array;
  readonly signed: Uint8Array;
}

export class SignedHistory {
  private latest: Uint8Array = new Uint8Array(32);
  private length = 0;

  constructor(
    private readonly scope: Scope,
    private readonly run: Uint8Array,
    private readonly identity: Host['identity'],
  ) {}

  get next(): Round {
    return this.length as Round;
  }

  /** Makes `body` the next round. Nothing else signs one, so no round number is ever signed twice. */
  extend(body: RoundBody): SignedMessage {
    const { scope, run, identity, next: round, latest: previous } = this;
    const { history, signed } = signRound(scope, run, { round, previous, body }, identity);
    this.latest = history;
    this.length++;
    return { round, history, signed };
  }
}
