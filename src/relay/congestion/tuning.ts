/**
 * Every number of the relay's congestion control, by the algorithm that uses it. They trade latency against
 * throughput, and no rule of anonymity depends on them.
 *
 * "Queue delay" is the time that the median member's answer takes beyond that member's base RTT. "Ordinary"
 * rounds are those without bulk; their queue delay is the price of a round itself, on these machines and this
 * LAN.
 */
import { KIB } from '../../protocol/flows/limits.js';
import { MAX_ROUNDS_IN_FLIGHT } from '../../protocol/wire/limits.js';

export const BYTES_PER_MS_AT_ONE_MBPS = 125;

export const TUNING = {
  /**
   * Each member's base RTT is a minimum filter, as in TCP Vegas. It rises again only by the delay of a small round
   * that had the LAN to itself, since no queue of the relay's making can explain that.
   */
  baseRtt: {
    /** Such delay is added in this proportion: what all members met, and a member's own beyond `marginMs`. */
    gain: 1 / 2,
    /** Below both targets of the link window, which would otherwise take what remains for a queue. */
    marginMs: 5,
  },

  /**
   * Delays are smoothed by a moving average with the gain of RFC 6298. A sample counts for at most
   * `capFactor` times the average plus `capMs`, so that one stall does not slow the rounds after it.
   */
  smoothing: { gain: 1 / 8, capFactor: 2, capMs: 2 },

  /**
   * The window for what the members share follows LEDBAT (RFC 6817): it moves in proportion to the distance from a
   * target delay.
   */
  window: {
    initialBytes: 256 * KIB,
    minBytes: 32 * KIB,
    maxBytes: 8192 * KIB,
    /** At the greatest distance from the target, a round moves the window by this share of its own bytes. */
    gain: 1 / 2,
    /** A round that needed repair counts as this far off target, whatever its delay. */
    offTargetOnLoss: -0.5,
    /**
     * The target is a multiple of the ordinary queue delay plus a constant. It is low if bulk would hold up
     * others.
     */
    yieldingTarget: { perQueueDelay: 1.25, ms: 3.5 },
    unopposedTarget: { perQueueDelay: 2, ms: 20 },
    /**
     * After so many yielding rounds at the smallest window, the delay that remains is not put down to the
     * bulk.
     */
    persistentRounds: 32,
  },

  /** The window for the slowest member's own link, which `link-window.ts` describes. */
  linkWindow: {
    initialBytes: 32 * KIB,
    /**
     * A member can fake a queue by answering late. So the window always holds this rate for the slowest member's RTT,
     * counted up to `mostMs`. It is half of the weakest link that is kept, so that a real queue still drains.
     */
    floor: { mbps: 0.25, mostMs: 500 },
    /**
     * A queue that has stood for `ms` and so many RTTs may be a longer route, which one round alone then tells. If that
     * round met no delay, the queue was real, and the next drain waits for `againMs`.
     */
    drainAfter: { ms: 500, rtts: 3, againMs: 10_000 },
    maxBytes: 16_384 * KIB,
    /** Headers and acknowledgements of a round and its answer. */
    overheadBytes: 200,
    /** A round may carry this much however small the window is. */
    leastBudgetBytes: KIB,
    targetMs: { yielding: 10, unopposed: 30 },
    /** A queue stands once so many answers in a row, over at least this time, were above the target. */
    standing: { answers: 3, ms: 20 },
    /** For this long after a cut, the window grows by this share of slow start's. */
    afterCut: { ms: 1000, gain: 1 / 8 },
    idleHalfLifeMs: 15_000,
  },

  /** A window is paced out over the RTT, as in RFC 9002, section 7.7, whose gain this is. */
  budget: {
    pacingGain: 1.25,
    /** One round never takes more of the window than this, so that at least two fit in flight. */
    maxWindowShare: 0.5,
    minBytes: 4 * KIB,
    maxRecordBytes: 256 * KIB,
    /**
     * Small flows get through even when the window is full: so many bytes a millisecond, for up to `maxMs` a
     * round.
     */
    floor: { downPerMs: 600, upPerMs: 120, maxMs: 60 },
  },

  /** What counts against the window, and what counts as bulk. */
  load: {
    /**
     * Every member must process each byte of the broadcast, so one weighs as much as this many bytes of
     * answers.
     */
    answerBytesPerBroadcastByte: 2,
    /** One record or slot above this size is bulk, whatever the budget. */
    bulkRecordBytes: 16 * KIB,
    bulkSlotBytes: 6 * KIB,
  },

  /**
   * The number of rounds in flight is a bandwidth-delay product: a round's time over the work that it causes.
   */
  spacing: {
    /**
     * The median member waits for about half of a round's work, so that work is this multiple of the queue
     * delay.
     */
    workPerQueueDelay: 2,
    /**
     * Room is left for this multiple of the work. With none to spare, every small delay would start a queue.
     */
    workMargin: 1.5,
    /**
     * So much of the slowest member's lateness is put down to jitter, which more rounds in flight can hide.
     */
    jitterMs: 6,
    maxIntervalMs: 500,
    /** A lone piece of data follows the round before it by this multiple of the queue delay. */
    gapPerQueueDelay: 1,
    /**
     * The bound on unconfirmed rounds is as many gaps of at least `minGapMs` as fit in a round's time, plus a
     * few.
     */
    minGapMs: 0.5,
    extraRounds: 2,
    /**
     * Clients refuse a round that is further ahead than the protocol's limit, and an opening may go beyond
     * this one.
     */
    maxUnconfirmed: MAX_ROUNDS_IN_FLIGHT - 2,
    /** Rounds are spaced so that one base RTT holds at most this many. */
    maxRoundsPerRtt: MAX_ROUNDS_IN_FLIGHT / 2,
    /** With a flow open but quiet, rounds come at this share of the channel's idle interval. */
    openShareOfIdle: 1 / 2,
    /**
     * So many rounds of data go back to back, so that the relay makes one while the members work on another.
     */
    pipelinedRounds: 2,
  },

  /** A channel's `lanMbps` is enforced by a leaky bucket, which allows a burst of this length. */
  rateLimit: { burstMs: 10 },

  /**
   * Like a delayed ACK, a round waits briefly for the exit's reply: the queue delay over `divisor`, up to
   * `maxMs`.
   */
  replyWait: { divisor: 3, maxMs: 4 },

  aside: {
    /** Below this ordinary queue delay, an answer costs the members too little to be worth saving. */
    fromQueueDelayMs: 2,
    /** Larger data goes in a round that is answered, because only answers can steer the window. */
    largestPacket: 4 * KIB,
    recordBytes: 8 * KIB,
    /**
     * The next round waits this multiple of the queue delay, so that it finds the application's reaction
     * ready.
     */
    pausePerQueueDelay: 1.2,
    maxPauseMs: 20,
  },

  /**
   * A tail loss probe, as in RFC 8985. Its timeout is the minimum RTT, plus a multiple of the queue delay
   * (capped at `capPerMinRtt` times that RTT plus `capMs`), plus a margin.
   */
  tailLoss: { perQueueDelay: 4, capPerMinRtt: 2, capMs: 50, marginMs: 6 },

  /** The timeout for an answer grows with the slowest recent round, a peak that decays exponentially. */
  answerTimeout: { minMs: 1500, maxMs: 10_000, perPeak: 3, peakHalfLifeMs: 10_000 },

  /**
   * Every round waits for its slowest member. One whose RTT stays above this line for `forMs` is dropped. It is not
   * blamed for the time that the bytes in flight take at `leastMbps`, up to `mostExcusedMs`: the relay sent those.
   */
  slowMember: { perMedianRtt: 2, marginMs: 500, forMs: 5000, leastMbps: 0.5, mostExcusedMs: 10_000 },

  /**
   * So is one whose answers lie beyond this lower line for `mostMs` more than `share` of the time. Rounds with bulk do
   * not count: a member on a weak link queues them through no fault of its own.
   */
  stallingMember: { perMedianRtt: 2, marginMs: 100, share: 0.1, mostMs: 10_000 },
} as const;
