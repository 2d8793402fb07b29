/** The numbers by which the relay chooses how rounds travel. Anonymity rests on none of them. */
import { MAX_TRIAL_DATAGRAMS } from '../../protocol/dcnet/datagram.js';

const msPerByteAt = (mbps: number): number => 1 / (125 * mbps);

export const DELIVERY = {
  /**
   * Somebody waits for a round of up to so many datagrams, and every reply waits for the worst recent lag (R19). So
   * the chance that any member needs a repair of it must be below `risk`: once in 100 s at 100 rounds a second.
   */
  small: { datagrams: 4, risk: 1e-4, maxRepeats: 6 },
  /** No code makes repairs of a larger round that rare at a fair price, so they are weighed against the code's cost. */
  bulk: { parityGroups: [16, 8, 4, 2], maxRepeats: 2, repairMs: 0.4, stallMs: 2 },

  /** What a message costs beyond its bytes: a turn on the air, or a system call. */
  overhead: { copyMs: 0.15, datagramMs: 0.01, datagramBytes: 100 },
  /** Until a rate is measured. A LAN that loses broadcasts is taken for Wi-Fi, which sends them at its basic rate. */
  assumed: {
    lossyFrom: 0.002,
    lossyMsPerByte: msPerByteAt(6),
    cleanMsPerByte: msPerByteAt(100),
    copyMsPerByte: msPerByteAt(200),
  },
  /** The rate of copies is read off so many large rounds in a row that went as copies alone, and holds for a while. */
  copyRate: { rounds: 8, holdsMs: 20_000 },
  /** A member's link is weak if rounds of `fromBytes` or more take it so many times as long as the median member. */
  weak: { fromBytes: 1000, perMedian: 3, decay: 0.8, holdsMs: 5000 },
  /** A choice is made anew after this time, or on news. */
  choiceHoldsMs: 100,

  loss: {
    /** A member that loses more is sent copies whatever they cost. */
    most: 0.25,
    /** A member's estimate rests on about so many datagrams. */
    memory: 160,
    /** After so many flawless trials in a row, earlier losses are forgotten. */
    cleanAfter: 6,
  },
  /** Trials that a member must report before it depends on the broadcast. They double with each miss that is not rare. */
  probation: { trials: 3, mostTrials: 12, rareAfterMs: 60_000 },

  /** Bare headers, which measure loss. One that comes `waitMs` after the link's word counts as lost. */
  lossTrial: {
    datagrams: MAX_TRIAL_DATAGRAMS,
    waitMs: 8,
    /** No multiple of an access point's beacon interval, so two trials in a row cannot both just meet a beacon. */
    quickMs: 135,
    slowestMs: 60_000,
    /** Members' reports can bring on so many trials at once, and then one in each `everyMs`. */
    burst: 12,
    everyMs: 2000,
  },
  /** A train of full datagrams, whose spacing shows the broadcast's rate. Sent only beside large rounds. */
  rateTrial: { datagrams: 6, waitMs: 100, quickMs: 250, slowestMs: 60_000, growth: 4, surprise: 3 },
  /** One large datagram, sent only beside rounds of `fromBytes`. After each failure the next is `growth` times later. */
  largeTrial: { fromBytes: 8192, waitMs: 100, quickMs: 2500, slowestMs: 600_000, growth: 4 },
} as const;
