/**
 * Which pads to order from the guards, and when (R6). Each pseudonym has a stream of its own, and a slot can
 * be granted only as far as that stream has arrived. So every stream holds enough for a first
 * request, and a busy one what it will use during a round trip to the guards. Most pseudonyms are never used, and
 * an epoch may last two seconds (R20). So silent streams start small, and grow slowly only in an epoch that lasts.
 */
import { WAKE } from '../../protocol/dcnet/pads.js';
import { KIB } from '../../protocol/flows/limits.js';
import type { Clock } from '../../protocol/host/host.js';
import { pseudonymCount, type Epoch } from '../../protocol/setup/schedule.js';
import type { Pseudonym } from '../../protocol/wire/indices.js';
import type { PadStore } from './pad-store.js';

/** What every stream holds before its epoch can open. */
export const FIRST_PAD_BYTES = KIB;
/**
 * What standing grants leave unused in a stream, so that a wake bit can be served without waiting for a
 * guard.
 */
export const RESERVE_PAD_BYTES = 2 * KIB;
/** A stream that holds less than this is refilled even if the guards' links are full. */
const LOW_PAD_BYTES = 2 * RESERVE_PAD_BYTES;
/** The most that a stream is filled to while its pseudonym is silent, and the least while it is active. */
const RESTING_PAD_BYTES = 16 * KIB;
const ACTIVE_PAD_BYTES = 32 * KIB;
const MAX_PAD_BYTES = 4096 * KIB;
const MAX_PAD_BYTES_IN_ALL = 32_768 * KIB;
/** What silent streams share at an opening, if that is more than `FIRST_PAD_BYTES` each, and in the end. */
const PRIMED_PAD_BYTES_IN_ALL = 128 * KIB;
const RESTING_PAD_BYTES_IN_ALL = 1600 * KIB;
/** Silent streams grow from this long after the activation, by `bytes` in all every `everyMs`. */
const GROWTH = { afterMs: 3000, bytes: 16 * KIB, everyMs: 250 };
/**
 * The wake field's stream is counted in rounds: what it holds before the epoch can open, and from then on.
 */
const FIRST_WAKE_ROUNDS = 128;
const WAKE_ROUNDS = 1024;
/**
 * A stream is refilled once it has fallen below this share of its target, so that orders are few and large.
 */
const REFILL_BELOW = 3 / 4;

/** How fast pads are being used. */
export interface PadUse {
  /** The pseudonyms that may be granted a slot soon. */
  readonly streams: readonly {
    readonly pseudonym: Pseudonym;
    /** Bytes that it was granted in about the last `overMs`. */
    readonly granted: number;
    /** Bytes that it is still waiting to be granted. */
    readonly demand: number;
  }[];
  readonly overMs: number;
  /** How many of them sent or received data a moment ago. */
  readonly active: number;
}

export class PadOrders {
  private readonly pseudonyms: number;
  private readonly cellSize: number;
  /** The next stream to be filled to `restingBytes`. That level doubles after each pass over all streams. */
  private resting = 0;
  private restingBytes: number;
  private growsAt: number;

  constructor(
    epoch: Epoch,
    private readonly pads: PadStore,
    private readonly clock: Clock,
  ) {
    this.pseudonyms = pseudonymCount(epoch);
    this.cellSize = epoch.scope.cellSize;
    this.restingBytes = this.shareOf(PRIMED_PAD_BYTES_IN_ALL);
    this.growsAt = clock.now() + GROWTH.afterMs;
  }

  /**
   * Places an epoch's first orders, smallest first, so that an epoch which is needed at once can open on the
   * first batch. If `leisurely`, another epoch is still running, so there is time for more rounds of the wake field.
   */
  prime(leisurely: boolean): void {
    const { pads, pseudonyms } = this;
    for (const [bytes, rounds] of [
      [FIRST_PAD_BYTES, FIRST_WAKE_ROUNDS],
      [this.restingBytes, leisurely ? WAKE_ROUNDS : WAKE_ROUNDS / 2],
    ] as const) {
      pads.order(WAKE, rounds - pads.expected(WAKE));
      for (let stream = 0; stream < pseudonyms; stream++) {
        pads.order(stream, this.cells(bytes) - pads.expected(stream));
      }
      pads.flush();
    }
  }

  /**
   * Orders at once whatever keeps rounds and small flows going, and the rest as far as the guards' links have
   * room.
   */
  replenish({ streams, overMs, active }: PadUse): void {
    const { pads } = this;
    const wakeRounds = pads.expected(WAKE);
    if (wakeRounds < REFILL_BELOW * WAKE_ROUNDS) pads.order(WAKE, WAKE_ROUNDS - wakeRounds);

    const ceiling = Math.min(MAX_PAD_BYTES, Math.max(ACTIVE_PAD_BYTES, MAX_PAD_BYTES_IN_ALL / active));
    const short = streams
      .map(({ pseudonym, granted, demand }) => {
        const inTwoRoundTrips = (2 * granted * pads.minRttMs) / overMs;
        const target = this.cells(Math.min(ceiling, ACTIVE_PAD_BYTES + inTwoRoundTrips + 2 * demand));
        return { pseudonym, held: pads.expected(pseudonym), target };
      })
      .filter(({ held, target }) => held < REFILL_BELOW * target)
      .sort((a, b) => a.held - b.held);
    short.forEach(({ pseudonym, held, target }, i) => {
      const share = Math.floor(pads.room / (short.length - i) / this.cellSize);
      const vital = held < this.cells(LOW_PAD_BYTES) ? this.cells(LOW_PAD_BYTES) : 0;
      if (vital > 0 || share >= this.cells(RESERVE_PAD_BYTES)) {
        pads.order(pseudonym, Math.max(vital, Math.min(share, target - held)));
      }
    });

    if (short.length === 0 && this.clock.now() >= this.growsAt) this.growResting();
    pads.flush();
  }

  /** Fills a few silent streams, so that a first burst seldom waits for a guard. */
  private growResting(): void {
    const { pads } = this;
    let cells = Math.floor(Math.min(GROWTH.bytes, pads.room) / this.cellSize);
    if (cells <= 0) return;
    this.growsAt = this.clock.now() + GROWTH.everyMs;
    for (; this.resting < this.pseudonyms; this.resting++) {
      const lacking = Math.max(0, this.cells(this.restingBytes) - pads.expected(this.resting));
      pads.order(this.resting, Math.min(lacking, cells));
      cells -= lacking;
      if (cells < 0) return;
    }
    this.resting = 0;
    this.restingBytes = Math.min(2 * this.restingBytes, this.shareOf(RESTING_PAD_BYTES_IN_ALL));
  }

  private shareOf(bytesInAll: number): number {
    return Math.min(RESTING_PAD_BYTES, Math.max(FIRST_PAD_BYTES, bytesInAll / this.pseudonyms));
  }

  private cells(bytes: number): number {
    return Math.ceil(bytes / this.cellSize);
  }
}
