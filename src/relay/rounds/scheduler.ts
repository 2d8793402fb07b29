/**
 * Who gets how many cells, and which pads to order for that. A wake bit earns a slot; a slot reports its owner's
 * backlog; a pseudonym that just sent or received keeps a standing grant of its messages' size. Every member pays
 * for every cell, so backlogs share one budget fairly, smallest first, and standing grants a smaller one.
 */
import { lockOf } from '../../protocol/dcnet/lock/lock.js';
import { WAKE } from '../../protocol/dcnet/pads.js';
import type { Grant } from '../../protocol/dcnet/round.js';
import { capacityOf, cellsFor } from '../../protocol/dcnet/slot.js';
import { KIB } from '../../protocol/flows/limits.js';
import type { Epoch } from '../../protocol/setup/schedule.js';
import { at } from '../../protocol/wire/bytes.js';
import type { Pseudonym } from '../../protocol/wire/indices.js';
import { MAX_GRANTED_BYTES, MAX_SLOT_BYTES } from '../../protocol/wire/limits.js';
import type { PadStore } from '../pads/pad-store.js';

const STANDING_MS = 1000;
/** After that, the latest few that have a flow open keep one cell at a slow pace: people pause between clicks. */
const LINGER_MS = 15_000;
const MAX_LINGERING = 2;
/** A wake bit says nothing of size; this much holds most requests. */
const WAKE_BYTES = 900;
const MAX_STANDING_BYTES = 4 * KIB;
/** What the standing grants of one round may cost the LAN, and the least that they get. */
const STANDING_LAN_BYTES = 48 * KIB;
const MIN_STANDING_CELLS = 4;
/** What the opening round's slots for everybody may cost the LAN. */
const OPENING_LAN_BYTES = 4096 * KIB;
const RATE_MS = 250;
const BURST_DECAY = 7 / 8;
/** A sender that sends in this share of rounds is granted its recent rate ahead, with some headroom. */
const STEADY = 0.45;
const STEADINESS_WEIGHT = 1 / 8;
const HEADROOM = 1.6;
const MAX_FORESEEN_BYTES = 16 * KIB;

/** Pads to hold for a stream: before the epoch opens, soon after, at rest, and in use. */
const FIRST_PADS = KIB;
const RESERVE_PADS = 2 * KIB;
const RESTING_PADS = 16 * KIB;
const ACTIVE_PADS = 32 * KIB;
const MAX_PADS = 4096 * KIB;
const MAX_PADS_IN_ALL = 32_768 * KIB;
const PRIMED_PADS_IN_ALL = 256 * KIB;
const FIRST_WAKE_ROUNDS = 128;
const WAKE_ROUNDS = 1024;

interface Sender {
  readonly pseudonym: Pseudonym;
  /** Packet bytes that it wants room for beyond its grants in flight. */
  demand: number;
  /** Room in its grants in flight. */
  inFlight: number;
  standsUntil: number;
  lastGranted: number;
  /** The size of its larger messages of late. */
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
  /** Those that were active last, in the order in which they fell silent. */
  private lingering: Sender[] = [];
  private readonly cellSize: number;
  private rounds = 0;
  private plannedAt = 0;
  private resting = 0;

  constructor(
    private readonly epoch: Epoch,
    private readonly pads: PadStore,
    /** Another epoch runs meanwhile, so there is time to fetch what the first moments will need. */
    leisurely: boolean,
  ) {
    this.cellSize = epoch.scope.cellSize;
    this.senders = epoch.schedule.tickets.map((_, pseudonym) => ({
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
    // Several orders, so that an epoch that is needed at once can open on the first.
    const share = Math.min(
      RESTING_PADS,
      Math.max(2 * RESERVE_PADS, PRIMED_PADS_IN_ALL / this.senders.length),
    );
    for (const [bytes, rounds] of [
      [FIRST_PADS, FIRST_WAKE_ROUNDS],
      [2 * RESERVE_PADS, WAKE_ROUNDS / 2],
      ...(leisurely ? [[share, WAKE_ROUNDS] as const] : []),
    ] as const) {
      pads.order(WAKE, rounds - pads.expected(WAKE));
      for (const { pseudonym } of this.senders)
        pads.order(pseudonym, this.cells(bytes) - pads.expected(pseudonym));
      pads.flush();
    }
  }

  /** Some backlog could be served now. */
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

  /** The pseudonym sent or received data, so more is likely to follow. */
  touch(pseudonym: Pseudonym, now: number): void {
    const sender = at(this.senders, pseudonym);
    sender.standsUntil = now + STANDING_MS;
    if (!this.active.has(sender)) this.lingering = this.lingering.filter((other) => other !== sender);
    this.active.add(sender);
  }

  woke(pseudonym: Pseudonym, now: number): void {
    const sender = at(this.senders, pseudonym);
    if (sender.inFlight === 0) sender.demand = Math.max(sender.demand, WAKE_BYTES);
    this.touch(pseudonym, now);
  }

  /** A slot has come back, with so many packet bytes and a report of what is left. */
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

  /** A small slot for everybody, which saves resuming flows a round trip, where that is cheap enough. */
  planOpening(): Grant[] | undefined {
    const { scope, members } = this.epoch;
    const bytes = this.senders.length * this.cellSize;
    if (lockOf(scope).tagged || bytes > MAX_GRANTED_BYTES || bytes * members.length > OPENING_LAN_BYTES) {
      return undefined;
    }
    const cells = Math.min(
      this.cells(FIRST_PADS / 2),
      Math.ceil(OPENING_LAN_BYTES / 16 / bytes / members.length),
    );
    return this.senders.map((sender) => this.grant(sender, cells));
  }

  /** `lanBytes` is what the answers may cost the LAN, and `period` the time between rounds. */
  plan(
    lanBytes: number,
    period: number,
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

    // A stream, such as a call, would always be a round behind if it were granted only what it has reported.
    const foreseen = ({ steadiness, sent }: Sender): number =>
      steadiness < STEADY ? 0 : Math.min(MAX_FORESEEN_BYTES, (HEADROOM * sent * period) / RATE_MS);
    const claims = longestWaiting
      .filter((sender) => sender.demand + foreseen(sender) > 0 && this.pads.available(sender.pseudonym) > 0)
      .slice(0, Math.min(slots, cells))
      .map((sender) => ({ sender, wanted: this.fit(sender, sender.demand + foreseen(sender), 0) }))
      .sort((a, b) => a.wanted - b.wanted);
    claims.forEach(({ sender, wanted }, i) => {
      const share = Math.min(wanted, Math.floor(cells / (claims.length - i)));
      shares.set(sender, share);
      cells -= share;
    });

    // A claim that is smaller than the standing grant is made up to it.
    for (const sender of [...longestWaiting, ...this.lingering]) {
      const claimed = shares.get(sender) ?? 0;
      if (claimed === 0 && (sender.demand > 0 || shares.size >= slots)) continue;
      const usual = this.active.has(sender) ? sender.burst : 0;
      // The reserve stays, so that a wake bit never waits for a guard.
      const more = Math.min(mostStanding, this.fit(sender, usual, this.cells(RESERVE_PADS))) - claimed;
      if (more <= 0 || more > standingCells) continue;
      shares.set(sender, claimed + more);
      standingCells -= more;
    }
    return [...shares]
      .map(([sender, share]) => this.grant(sender, share))
      .sort((a, b) => a.pseudonym - b.pseudonym);
  }

  /** Orders pads: whatever keeps rounds and small flows going at once, and the rest as the links have room. */
  replenish(): void {
    const { pads } = this;
    if (pads.expected(WAKE) < (3 * WAKE_ROUNDS) / 4) pads.order(WAKE, WAKE_ROUNDS - pads.expected(WAKE));

    const ceiling = Math.min(MAX_PADS, Math.max(ACTIVE_PADS, MAX_PADS_IN_ALL / this.active.size));
    const hungry = [...this.active, ...this.lingering]
      .map(({ pseudonym, granted, demand }) => {
        const inUse = (2 * granted * pads.roundTrip) / RATE_MS;
        const target = this.cells(Math.min(ceiling, ACTIVE_PADS + inUse + 2 * demand));
        return { pseudonym, held: pads.expected(pseudonym), target };
      })
      .filter(({ held, target }) => held < (3 * target) / 4)
      .sort((a, b) => a.held - b.held);
    hungry.forEach(({ pseudonym, held, target }, i) => {
      const share = Math.floor(pads.room / (hungry.length - i) / this.cellSize);
      const vital = held < this.cells(2 * RESERVE_PADS) ? this.cells(2 * RESERVE_PADS) : 0;
      if (vital > 0 || share >= this.cells(RESERVE_PADS)) {
        pads.order(pseudonym, Math.max(vital, Math.min(share, target - held)));
      }
    });

    // One resting stream at a time, so that a first burst seldom waits either.
    const { pseudonym } = at(this.senders, this.resting);
    const lacking = this.cells(RESTING_PADS) - pads.expected(pseudonym);
    if (lacking <= 0) this.resting = (this.resting + 1) % this.senders.length;
    else if (hungry.length === 0 && pads.room >= 2 * RESERVE_PADS) {
      pads.order(pseudonym, Math.min(lacking, this.cells(pads.room)));
    }
    pads.flush();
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
