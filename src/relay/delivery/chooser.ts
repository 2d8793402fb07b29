/** Picks the way that gets one round to all members soonest, by arithmetic on what has been measured. It has no state. */
import { HEADER_BYTES } from '../../protocol/dcnet/datagram.js';
import { allCopied, PLAIN, type Coding, type Route, type Traits } from './route.js';
import { DELIVERY } from './tuning.js';

export interface Lan {
  readonly datagramSize: number;
  readonly broadcastMsPerByte: number;
  /** For each copy. Copies share the medium, so their times add up. */
  readonly copyMsPerByte: number;
}

export interface Receiver<Member> {
  readonly member: Member;
  /** The share of broadcast datagrams that it loses. Undefined if it must not depend on them. */
  readonly loss: number | undefined;
  /** Its user asked for broadcast, so it listens whenever there is one, and nothing is added for its sake. */
  readonly insists?: boolean;
  /** Set if its own link is far slower than the others'. Broadcasts fill that link too, listened to or not. */
  readonly weakMsPerByte?: number | undefined;
  /** Broadcasts do not reach its link at all. */
  readonly outOfReach?: boolean;
}

const repeated = (most: number): Coding[] =>
  Array.from({ length: most }, (_, i) => ({ ...PLAIN, repeats: i + 1 }));
const SMALL_CODINGS = repeated(DELIVERY.small.maxRepeats);
const BULK_CODINGS = [
  ...repeated(DELIVERY.bulk.maxRepeats),
  ...DELIVERY.bulk.parityGroups.map((parityGroup) => ({ ...PLAIN, parityGroup })),
];

/** Where a weak link sets the pace, the way that leaves more of the shared medium free still wins a tie. */
const TIE_BREAK = 0.1;

const datagramsOf = (bytes: number, datagramSize: number): number =>
  Math.ceil(bytes / (datagramSize - HEADER_BYTES));

export const isSmall = (bytes: number, datagramSize: number): boolean =>
  datagramsOf(bytes, datagramSize) <= DELIVERY.small.datagrams;

/** How many times a round's own bytes its broadcast takes. */
export const expansionOf = ({ repeats, parityGroup }: Coding): number =>
  parityGroup > 0 ? 1 + 1 / parityGroup : repeats;

/** The chance that a datagram is lost and the coding does not make up for it, if losses are independent. */
const residualLoss = (loss: number, { repeats, parityGroup }: Coding): number =>
  parityGroup > 0 ? loss * (1 - (1 - loss) ** parityGroup) : loss ** repeats;

/**
 * Each member either listens or gets a copy, whichever is cheaper. So whatever a member claims about its losses, it
 * adds no more to a round's cost than one copy.
 */
export function choose<Member>(
  { bytes, unhurried }: Omit<Traits, 'opening'>,
  receivers: readonly Receiver<Member>[],
  lan: Lan,
): Route<Member> {
  const { overhead, small, bulk, weak } = DELIVERY;
  const datagrams = datagramsOf(bytes, lan.datagramSize);
  const urgent = isSmall(bytes, lan.datagramSize);
  const copyMs = overhead.copyMs + bytes * lan.copyMsPerByte;
  const onceMs =
    datagrams * overhead.datagramMs + (bytes + datagrams * overhead.datagramBytes) * lan.broadcastMsPerByte;
  const weakOnes = bytes < weak.fromBytes ? [] : receivers.filter(({ weakMsPerByte }) => weakMsPerByte);
  const timeOf = (sharedMs: number, expansion: number, listeners: readonly Member[]): number => {
    const ownMs = weakOnes.map(({ member, weakMsPerByte = 0, outOfReach }) => {
      const loads = (outOfReach ? 0 : expansion) + Number(!listeners.includes(member));
      return loads * bytes * weakMsPerByte;
    });
    return Math.max(sharedMs, ...ownMs) + TIE_BREAK * sharedMs;
  };

  const insisting = receivers.filter(({ insists }) => insists).length;
  // A few who insist must not hold everybody's download to a slow broadcast.
  const mustBroadcast = urgent ? insisting > 0 : 2 * insisting > receivers.length;
  let best = allCopied(receivers.map(({ member }) => member));
  let bestMs = mustBroadcast ? Infinity : timeOf(receivers.length * copyMs, 0, []);

  const bestFirst = [...receivers].sort((a, b) => (a.loss ?? 1) - (b.loss ?? 1));
  // Repeats save the LAN's time and cost every member bytes, which is a bad trade while the LAN is idle.
  const codings = !urgent ? BULK_CODINGS : unhurried ? [PLAIN] : SMALL_CODINGS;
  for (const coding of codings) {
    const listeners: Member[] = [];
    const copied: Member[] = [];
    let sharedMs = onceMs * expansionOf(coding);
    let risk = 0;
    for (const { member, loss, insists } of bestFirst) {
      const residual = insists ? 0 : residualLoss(loss ?? 1, coding);
      const misses = 1 - (1 - residual) ** datagrams;
      const repairMs = misses * bulk.repairMs + residual * bytes * lan.copyMsPerByte;
      const listens = urgent ? risk + misses <= small.risk : residual < 1 && repairMs < copyMs;
      (listens ? listeners : copied).push(member);
      sharedMs += listens ? repairMs : copyMs;
      if (listens) risk += misses;
    }
    const ms = timeOf(sharedMs + Math.min(1, risk) * bulk.stallMs, expansionOf(coding), listeners);
    if (listeners.length === 0 || ms >= bestMs) continue;
    best = { ...coding, listeners, copied, expectsRepair: risk > small.risk };
    bestMs = ms;
  }
  return best;
}
