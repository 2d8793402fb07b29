/** Every message on a link, by direction. Each travels as one binary WebSocket message. */
import { Batch } from '../blame/evidence.js';
import { Reveal, Signed } from '../blame/statement.js';
import { Warrant } from '../blame/warrant.js';
import { AUTHENTICATOR_KEY_BYTES } from '../dcnet/authenticator.js';
import { MAX_PARTS, PartNumber, TrialLength } from '../dcnet/datagram.js';
import { PadCredit, Position } from '../dcnet/pads.js';
import { RoundNumber, RunId } from '../dcnet/round.js';
import { Lateness, RelayTime } from '../dcnet/times.js';
import { MAX_GROUP_FILE_BYTES, MAX_GUARDS } from '../group/group.js';
import { BindingCodec, BindingList } from '../invitation/binding.js';
import { Chain, MixCodec, ShuffleProof } from '../setup/chain.js';
import { FreshKey } from '../setup/fresh-key.js';
import { Members, Schedule } from '../setup/schedule.js';
import { Ticket } from '../setup/ticket.js';
import {
  blob,
  bytes32,
  bytes64,
  fixed,
  flag,
  list,
  oneOf,
  optional,
  rest,
  u16,
  u32,
  u8,
  union,
  Writer,
  type Value,
} from './codec.js';
import type { Round } from './indices.js';
import { MAX_EVIDENCE_BYTES } from './limits.js';

/** The channel's position in the group file. */
const channel = u8;
/** The relay's number for one set-up, and for the schedule and epoch that come of it. */
const setup = u32;
const round = RoundNumber;

/** How a client wants its rounds. With `auto` the relay chooses, by how well that client hears its trials. */
const Delivery = oneOf('broadcast', 'link', 'auto');
export type Delivery = Value<typeof Delivery>;

const Wait = oneOf('nothing', 'guard', 'members', 'back-off', 'place');

/** Those of a schedule's tickets whose keys no signed file holds yet. Absent if there are none. */
const bindings = optional(BindingList);

const both = { group: [1, { signed: blob(MAX_GROUP_FILE_BYTES) }] } as const;

const fromWitness = {
  statement: [2, { channel, setup, signed: Signed }],
  reveal: [3, { channel, setup, reveal: Reveal }],
} as const;

const toWitness = {
  warrant: [2, { channel, setup, round, warrant: Warrant }],
  askTag: [3, { channel, setup, round, position: Position }],
  confront: [4, { channel, setup, against: Signed }],
  verdict: [5, { evidence: blob(MAX_EVIDENCE_BYTES) }],
  discard: [6, { channel, setup }],
  /** Why the channel has no epoch, with the guard's number, the count of members who hold back, or the seconds of back-off. */
  waiting: [7, { channel, cause: Wait, detail: u16 }],
} as const;

const ANSWER = 19;

export const FromClient = union({
  ...both,
  ...fromWitness,
  join: [16, { channel, delivery: Delivery, wantsChain: flag }],
  ticket: [17, { channel, setup, ticket: Ticket }],
  prepared: [18, { channel, setup }],
  /**
   * `lag` is the time from the round's cut-off until this left, in whole milliseconds (R19). If the round follows an
   * aside, `asideLag` is the time from that one's cut-off until it had been read and checked.
   */
  answer: [ANSWER, { channel, round, lag: u16, asideLag: u8, bytes: rest }],
  /** Asks for the datagrams of a broadcast round that did not arrive. An empty list asks for the whole round. */
  repair: [20, { channel, round, parts: list(PartNumber, MAX_PARTS) }],
  /** How many datagrams of a trial came in time, and the mean time from one to the next, in tenths of a millisecond. */
  heard: [21, { channel, trial: u32, datagrams: TrialLength, spacing: u8 }],
  leave: [22, {}],
  /** A notice of lateness: all of this client's late rounds that no round has listed yet. */
  late: [23, { channel, notice: Lateness }],
  /** This round's broadcast fell short, and the relay's reminder made up for it. */
  missed: [24, { channel, round }],
});
export type FromClient = Value<typeof FromClient>;

/** The same bytes as `encode(FromClient, answer)`, written directly because this runs in every round. */
export function encodeAnswer(
  channel: number,
  round: Round,
  lag: number,
  asideLag: number,
  bytes: Uint8Array,
): Uint8Array {
  const message = Buffer.allocUnsafe(11 + bytes.length);
  const writer = new Writer(message);
  writer.uint(1, ANSWER);
  writer.uint(1, channel);
  writer.uint(6, round);
  writer.uint(2, lag);
  writer.uint(1, asideLag);
  writer.put(bytes);
  return message;
}

export const ToClient = union({
  ...both,
  ...toWitness,
  askTicket: [16, { channel, setup }],
  schedule: [
    17,
    {
      channel,
      setup,
      schedule: Schedule,
      signatures: list(bytes64, MAX_GUARDS),
      chain: optional(Chain),
      bindings,
    },
  ],
  /**
   * Tells a joining client its first round. That round opens an epoch in which the client is marked as new (R13).
   * `key` is that of its authenticators.
   */
  admit: [18, { channel, run: RunId, round, key: fixed(AUTHENTICATOR_KEY_BYTES) }],
  round: [19, { channel, round, signed: rest }],
  datagrams: [20, { channel, datagrams: list(blob(0xffff), MAX_PARTS) }],
  /** The relay's time, from which a client that is about to be marked new takes its offset. */
  probe: [21, { channel, time: RelayTime }],
  /** So many datagrams of a trial have just been broadcast. The client waits `waitMs` for them, and sends `heard`. */
  trial: [22, { channel, trial: u32, datagrams: TrialLength, waitMs: u8 }],
});
export type ToClient = Value<typeof ToClient>;

export const FromGuard = union({
  ...both,
  ...fromWitness,
  /** The guard holds the group file that the relay sent. */
  ready: [32, {}],
  shuffled: [33, { channel, setup, output: MixCodec, pad: FreshKey }],
  proof: [34, { channel, setup, proof: ShuffleProof }],
  signature: [35, { channel, setup, signature: bytes64 }],
  pads: [36, { channel, setup, batch: Batch }],
  /** The guard will sign no schedule in which this key has an invited place. */
  unbound: [37, { key: bytes32 }],
});
export type FromGuard = Value<typeof FromGuard>;

export const ToGuard = union({
  ...both,
  ...toWitness,
  shuffle: [32, { channel, setup, input: MixCodec }],
  sign: [33, { channel, setup, schedule: Schedule, chain: Chain, bindings }],
  activate: [34, { channel, setup, epoch: u32, members: Members }],
  credit: [35, { channel, setup, credit: PadCredit }],
  /** Sent before any set-up that needs it. The guard replies only if it refuses. */
  bind: [36, { binding: BindingCodec }],
});
export type ToGuard = Value<typeof ToGuard>;

export type FromWitness = Extract<FromClient, { type: keyof typeof fromWitness }>;
export type BlameRequest = Extract<ToClient, { type: 'warrant' | 'askTag' | 'confront' }>;
export type Waiting = Pick<Extract<ToClient, { type: 'waiting' }>, 'cause' | 'detail'>;
