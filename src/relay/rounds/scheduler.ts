/**
 * Which pseudonyms get a slot in the next round, and of how many cells. A wake bit earns a slot, and a slot
 * reports its owner's backlog. A pseudonym that just sent or received data keeps a standing grant the size of
 * its recent messages, which saves it the round trip of waking.
 *
 * Every member must send every granted cell, so grants are rationed. Backlogs share the round's budget by
 * max-min fairness, and standing grants share a smaller budget of their own.
 */
import { lockOf } from '../../protocol/dcnet/lock/lock.js';
import type { Grant } from '../../protocol/dcnet/round.js';
import { capacityOf, cellsFor } from '../../protocol/dcnet/slot.js';
import { KIB } from '../../protocol/flows/limits.js';
import type { Epoch } from '../../protocol/setup/schedule.js';
import { at } from '../../protocol/wire/bytes.js';
import type { Pseudonym } from '../../protocol/wire/indices.js';
import { MAX_GRANTED_BYTES, MAX_SLOT_BYTES } from '../../protocol/wire/limits.js';
import { FIRST_PAD_BYTES, RESERVE_PAD_BYTES, type PadUse } from '../pads/pad-orders.js';
import type { PadStore } from '../pads/pad-store.js';

/** A pseudonym is active, and holds a standing grant, for this long after its last data. */
const STANDING_MS = 1000;
/**
 * People pause between clicks. So the last few to fall silent with a flow open keep one cell for this much
 * longer.
 */
const LINGER_MS = 15_000;
const MAX_LINGERING = 2;
/** A wake bit does not say how much is waiting. It is granted this much, which holds most requests. */
const WAKE_BYTES = 900;
const MAX_STANDING_BYTES = 4 * KIB;
/**
 * What the standing grants of one round may cost the LAN, and the cells that they get however large the group
 * is.
 */
const STANDING_LAN_BYTES = 48 * KIB;
const MIN_STANDING_CELLS = 4;
/**
 * What a slot for every pseudonym may cost the LAN in an opening round. More would take longer to send than the
 * round of waking that it saves.
 */
const OPENING_LAN_BYTES = 64 * KIB;
/** The time constant over which a sender's rate is averaged. */
const RATE_MS = 250;
/** Each smaller message shrinks the remembered size of a sender's messages by this factor. */
const BURST_DECAY = 7 / 8;
/**
 * A sender with data in this share of the rounds is steady. It is granted `HEADROOM` times its rate in
 * advance.
 */
const STEADY = 0.45;
const STEADINESS_WEIGHT = 1 / 8;
const HEADROOM = 1.6;
const MAX_FORESEEN_BYTES = 16 * KIB;

interface Sender {
  readonly pseudonym: Pseudonym;
  /** Packet bytes that it wants room for beyond its grants in flight. */
  demand: number;
  /** The packet bytes that its grants in flight can hold. */
  inFlight: number;
  standsUntil: number;
  lastGranted: number;
  /** A decaying maximum of the sizes of its messages, which is the size of its standing grant. */
  burst: number;
  /** The share of the latest rounds in which it sent something. */
  steadiness: number;
  /** Packet bytes that it sent, and bytes that it was granted, in about the last `RATE_MS`. */
  sent: number;
  granted: number;
}

export class Scheduler {
  private readonly senders: Sender[];
  private readonly active = new Set<Sender>();
  /** Senders that are no longer active but keep one cell, in the order in which they fell silent. */
  private lingering: Sender[] = [];
  private readonly cellSize: number;
  private rounds = 0;
  private plannedAt = 0;

  constructor(
    private readonly epoch: Epoch,
    private readonly pads: Pick<PadStore, 'available'>,
  ) {
    this.cellSize = epoch.scope.cellSize;
    this.senders = epoch.schedule.pseudonyms.keys.map((_, pseudonym) => ({
      pseudonym: pseudonym as Pseudonym,
      demand: 0,
      inFlight: 0,
      standsUntil: -Infinity,
      lastGranted: -1,
      burst: 0,
      steadiness: 0,
      sent: 0,
      granted: 0,
    }));
  }

  /** Some pseudonym has a backlog, and the pads for granting it a slot have arrived. */
  get pressing(): boolean {
    for (const { demand, pseudonym } of this.active)
      if (demand > 0 && this.pads.available(pseudonym) > 0) return true;
    return false;
  }

  get standing(): boolean {
    return this.active.size > 0;
  }

  get shared(): boolean {
    return this.active.size > 1;
  }

  get padUse(): PadUse {
    return { streams: [...this.active, ...this.lingering], overMs: RATE_MS, active: this.active.size };
  }

  /** The pseudonym sent or received data, so more is likely to follow. */
  touch(pseudonym: Pseudonym, now: number): void {
    const sender = at(this.senders, pseudonym);
    sender.standsUntil = now + STANDING_MS;
    if (!this.active.has(sender)) this.lingering = this.lingering.filter((other) => other !== sender);
    this.active.add(sender);
  }

  /**
   * Its wake bit was set. If it has a slot in flight, that will report its backlog, so no size is guessed.
   * One that wakes `atOpening` mostly resumes a tunnel, which takes one cell. Its few pads are kept for what follows.
   */
  woke(pseudonym: Pseudonym, now: number, atOpening = false): void {
    const sender = at(this.senders, pseudonym);
    if (sender.inFlight === 0) sender.demand = Math.max(sender.demand, atOpening ? 1 : WAKE_BYTES);
    this.touch(pseudonym, now);
  }

  /** A granted slot has been decoded. It held `bytes` of packet, and its owner has `backlog` more to send. */
  heard({ pseudonym, cells }: Grant, bytes: number, backlog: number, now: number): void {
    const sender = at(this.senders, pseudonym);
    sender.inFlight -= capacityOf(this.epoch.scope, cells);
    sender.demand = Math.max(0, backlog - sender.inFlight);
    sender.sent += bytes;
    sender.steadiness += Math.sign(bytes) * STEADINESS_WEIGHT;
    if (bytes + backlog === 0) return;
    sender.burst = Math.min(MAX_STANDING_BYTES, Math.max(bytes + backlog, BURST_DECAY * sender.burst));
    this.touch(pseudonym, now);
  }

  /**
   * Grants for an opening round in which flows resume. The relay cannot tell which of the new pseudonyms own
   * them, so it grants each a small slot, which saves the round trip of waking. Undefined if that would cost
   * too much.
   */
  planOpening(): Grant[] | undefined {
    const { scope, members } = this.epoch;
    const affordable = Math.floor(OPENING_LAN_BYTES / this.senders.length / members.length / this.cellSize);
    if (lockOf(scope).tagged || affordable === 0) return undefined;
    const cells = Math.min(this.cells(FIRST_PAD_BYTES / 2), affordable);
    return this.senders.map((sender) => this.grant(sender, cells));
  }

  /**
   * The next round's grants. `lanBytes` is what all answers may cost the LAN, and `periodMs` the time between
   * rounds.
   */
  plan(
    lanBytes: number,
    periodMs: number,
    holdsFlows: (pseudonym: Pseudonym) => boolean,
    now: number,
  ): Grant[] {
    const { scope, members } = this.epoch;
    const decay = Math.exp((this.plannedAt - now) / RATE_MS);
    this.plannedAt = now;
    this.rounds++;
    for (const sender of this.active) {
      sender.steadiness *= 1 - STEADINESS_WEIGHT;
      sender.sent *= decay;
      sender.granted *= decay;
      if (sender.standsUntil >= now || sender.demand > 0) continue;
      this.active.delete(sender);
      this.lingering.push(sender);
    }
    const lingers = (sender: Sender): boolean =>
      holdsFlows(sender.pseudonym) && now < sender.standsUntil + LINGER_MS;
    this.lingering = this.lingering.filter(lingers).slice(-MAX_LINGERING);

    const cellsOn = (bytes: number): number => Math.floor(bytes / members.length / this.cellSize);
    const most = MAX_GRANTED_BYTES / this.cellSize;
    const mostStanding = Math.min(most / 2, Math.max(MIN_STANDING_CELLS, cellsOn(STANDING_LAN_BYTES)));
    let standingCells = mostStanding;
    let cells = Math.min(most - standingCells, Math.max(this.cells(KIB), cellsOn(lanBytes)));
    const slots = lockOf(scope).maxSlots / 2;
    const shares = new Map<Sender, number>();
    const longestWaiting = [...this.active].sort((a, b) => a.lastGranted - b.lastGranted);

    // A steady sender, such as a call, is granted in advance what it will have by then. A report describes
    // the past, so with that alone it would always be a round behind.
    const foreseen = ({ steadiness, sent }: Sender): number =>
      steadiness < STEADY ? 0 : Math.min(MAX_FORESEEN_BYTES, (HEADROOM * sent * periodMs) / RATE_MS);
    const claims = longestWaiting
      .filter((sender) => sender.demand + foreseen(sender) > 0 && this.pads.available(sender.pseudonym) > 0)
      .slice(0, Math.min(slots, cells))
      .map((sender) => ({ sender, wanted: this.fit(sender, sender.demand + foreseen(sender), 0) }))
      .sort((a, b) => a.wanted - b.wanted);
    // Smallest claim first, so that what one leaves of its equal share goes to the larger ones.
    claims.forEach(({ sender, wanted }, i) => {
      const share = Math.min(wanted, Math.floor(cells / (claims.length - i)));
      shares.set(sender, share);
      cells -= share;
    });

    // Standing grants. A sender whose claim was smaller than its standing grant gets the difference.
    for (const sender of [...longestWaiting, ...this.lingering]) {
      const claimed = shares.get(sender) ?? 0;
      if (claimed === 0 && (sender.demand > 0 || shares.size >= slots)) continue;
      const usual = this.active.has(sender) ? sender.burst : 0;
      const more = Math.min(mostStanding, this.fit(sender, usual, this.cells(RESERVE_PAD_BYTES))) - claimed;
      if (more <= 0 || more > standingCells) continue;
      shares.set(sender, claimed + more);
      standingCells -= more;
    }
    return [...shares]
      .map(([sender, share]) => this.grant(sender, share))
      .sort((a, b) => a.pseudonym - b.pseudonym);
  }

  private cells(bytes: number): number {
    return Math.ceil(bytes / this.cellSize);
  }

  /** The cells for so many packet bytes, as far as the slot's bound and the pads above `reserve` allow. */
  private fit({ pseudonym }: Sender, bytes: number, reserve: number): number {
    const wanted = Math.max(1, cellsFor(this.epoch.scope, bytes));
    return Math.min(wanted, MAX_SLOT_BYTES / this.cellSize, this.pads.available(pseudonym) - reserve);
  }

  private grant(sender: Sender, cells: number): Grant {
    const room = capacityOf(this.epoch.scope, cells);
    sender.inFlight += room;
    sender.demand = Math.max(0, sender.demand - room);
    sender.granted += cells * this.cellSize;
    sender.lastGranted = this.rounds;
    return { pseudonym: sender.pseudonym, cells };
  }
}
