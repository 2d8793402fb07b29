/**
 * Which pseudonyms get a slot in the next round, and of how many cells. A wake bit earns a slot, and a slot
 * reports its owner's backlog. A pseudonym that is likely to send, by its tunnel's habit, has a standing grant the
 * size of its recent messages, which saves it the round trip of waking.
 *
 * Every member must send every granted cell, so grants are rationed. Backlogs share the round's budget by
 * max-min fairness, and standing grants share a smaller budget of their own.
 */
import { lockOf } from '../../protocol/dcnet/lock/lock.js';
import type { Grant } from '../../protocol/dcnet/round.js';
import { capacityOf, cellsFor } from '../../protocol/dcnet/slot.js';
import { KIB } from '../../protocol/flows/limits.js';
import { TOKEN_BYTES, TUNNEL_TAG_BYTES, UPSTREAM_HEADER_BYTES } from '../../protocol/flows/packets.js';
import type { Epoch } from '../../protocol/setup/schedule.js';
import { at } from '../../protocol/wire/bytes.js';
import type { Pseudonym } from '../../protocol/wire/indices.js';
import { MAX_GRANTED_BYTES, MAX_SLOT_BYTES } from '../../protocol/wire/limits.js';
import { Habit, REACTION_WINDOW_MS } from '../flows/habit.js';
import { FIRST_PAD_BYTES, RESERVE_PAD_BYTES, type PadUse } from '../pads/pad-orders.js';
import type { PadStore } from '../pads/pad-store.js';

/**
 * People pause between clicks. So the last few to fall silent with a flow open keep one cell for this long
 * after their last data.
 */
const LINGER_MS = 16_000;
const MAX_LINGERING = 2;
/** A wake bit does not say how much is waiting. It is granted this much, which holds most requests. */
const WAKE_BYTES = 900;
/** A tunnel whose messages are known to be smaller is granted this multiple of their size. */
const WAKE_HEADROOM = 1.15;
/** A packet that only resumes a tunnel under a new pseudonym. It does not show that anybody is at work. */
const RESUMPTION_BYTES = UPSTREAM_HEADER_BYTES + TOKEN_BYTES - TUNNEL_TAG_BYTES;
/**
 * What the standing grants of one round may cost the LAN, and the cells that they get however large the group
 * is.
 */
const STANDING_LAN_BYTES = 48 * KIB;
const MIN_STANDING_CELLS = 4;
/**
 * If senders could use over `demand` times those cells, a turn at them would seldom meet a message, and would delay
 * everybody's. Then only senders with a message for at least `leastChance` of the rounds get one.
 */
const CROWDED = { demand: 4, leastChance: 0.15 };
/**
 * What a slot for every pseudonym may cost the LAN in an opening round. More would take longer to send than the
 * round of waking that it saves.
 */
const OPENING_LAN_BYTES = 64 * KIB;
/** The time constant over which a sender's rate is averaged. */
const RATE_MS = 250;
/**
 * A sender with data in this share of the rounds is steady. It is granted `HEADROOM` times its rate in
 * advance.
 */
const STEADY = 0.45;
const STEADINESS_WEIGHT = 1 / 8;
const HEADROOM = 1.6;
const MAX_FORESEEN_BYTES = 16 * KIB;

/** What the scheduler asks of the flows, and tells the channel. */
export interface SchedulerHost {
  holdsFlows(pseudonym: Pseudonym): boolean;
  /** Undefined until the pseudonym has introduced a tunnel. */
  habitOf(pseudonym: Pseudonym): Habit | undefined;
  /** A pseudonym sent or received data. With `onBeat`, a steady beat foretold it. */
  onActivity(now: number, onBeat: boolean): void;
}

interface Sender {
  readonly pseudonym: Pseudonym;
  /** Packet bytes that it wants room for beyond its grants in flight. */
  demand: number;
  /** The packet bytes that its grants in flight can hold. */
  inFlight: number;
  /** The cut-offs of those grants, oldest first. */
  readonly cutoffs: number[];
  /** Its latest slot left a backlog, so the next holds no new message. */
  unfinished: boolean;
  lastGranted: number;
  habit: Habit;
  /** The share of the latest rounds in which it sent something. */
  steadiness: number;
  /** Packet bytes that it sent, and bytes that it was granted, in about the last `RATE_MS`. */
  sent: number;
  granted: number;
}

export class Scheduler {
  private readonly senders: Sender[];
  /** Senders with a backlog, or whose last data may still prompt a reaction. */
  private readonly active = new Set<Sender>();
  /** Senders that are no longer active but keep one cell, in the order in which they fell silent. */
  private lingering: Sender[] = [];
  /** Senders that are no longer active, and whose steady beat foretells their next message. */
  private readonly beating = new Set<Sender>();
  private readonly cellSize: number;
  private rounds = 0;
  private plannedAt = 0;

  constructor(
    private readonly epoch: Epoch,
    private readonly pads: Pick<PadStore, 'available'>,
    private readonly host: SchedulerHost,
  ) {
    this.cellSize = epoch.scope.cellSize;
    this.senders = epoch.schedule.pseudonyms.keys.map((_, pseudonym) => ({
      pseudonym: pseudonym as Pseudonym,
      demand: 0,
      inFlight: 0,
      cutoffs: [],
      unfinished: false,
      lastGranted: -1,
      habit: new Habit(),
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
    return this.active.size + this.lingering.length + this.beating.size > 0;
  }

  /** Of all senders that may get a standing grant. */
  get habits(): Habit[] {
    return this.watched.map(({ habit }) => habit);
  }

  get shared(): boolean {
    return this.active.size > 1;
  }

  get padUse(): PadUse {
    return { streams: this.watched, overMs: RATE_MS, active: this.active.size };
  }

  /** The pseudonym was sent data, so a reaction may follow. */
  wasSent(pseudonym: Pseudonym, now: number): void {
    const sender = at(this.senders, pseudonym);
    this.host.onActivity(now, sender.habit.onRecord(now));
    this.activate(sender);
  }

  /**
   * Its wake bit was set. If it has a slot in flight, that will report its backlog, so no size is guessed.
   * One that wakes `atOpening` mostly resumes a tunnel, which takes one cell. Its few pads are kept for what follows.
   */
  woke(pseudonym: Pseudonym, atOpening = false): void {
    const sender = at(this.senders, pseudonym);
    const { sizeKnown, usualBytes } = sender.habit;
    const likelyBytes = Math.min(WAKE_BYTES, sizeKnown ? WAKE_HEADROOM * usualBytes : Infinity);
    if (sender.inFlight === 0) sender.demand = Math.max(sender.demand, atOpening ? 1 : likelyBytes);
    this.activate(sender);
  }

  /** A granted slot has been decoded. It held `bytes` of packet, and its owner has `backlog` more to send. */
  heard({ pseudonym, cells }: Grant, bytes: number, backlog: number, now: number): void {
    const sender = at(this.senders, pseudonym);
    const cutoff = sender.cutoffs.shift() ?? now;
    const { unfinished } = sender;
    sender.inFlight -= capacityOf(this.epoch.scope, cells);
    sender.demand = Math.max(0, backlog - sender.inFlight);
    sender.unfinished = backlog > 0;
    sender.sent += bytes;
    sender.steadiness += Math.sign(bytes) * STEADINESS_WEIGHT;
    if (bytes + backlog === 0) return;
    this.activate(sender);
    const habit = this.host.habitOf(pseudonym) ?? sender.habit;
    const resumesOnly = habit !== sender.habit && bytes + backlog === RESUMPTION_BYTES;
    sender.habit = habit;
    if (resumesOnly) return;
    if (unfinished) habit.onBacklog(bytes + backlog, cutoff);
    this.host.onActivity(now, !unfinished && habit.onMessage(bytes + backlog, cutoff));
  }

  /**
   * Grants for an opening round in which flows resume. The relay cannot tell which of the new pseudonyms own
   * them, so it grants each a small slot, which saves the round trip of waking. Undefined if that would cost
   * too much.
   */
  planOpening(now: number): Grant[] | undefined {
    const { scope, members } = this.epoch;
    const affordable = Math.floor(OPENING_LAN_BYTES / this.senders.length / members.length / this.cellSize);
    if (lockOf(scope).tagged || affordable === 0) return undefined;
    const cells = Math.min(this.cells(FIRST_PAD_BYTES / 2), affordable);
    return this.senders.map((sender) => this.grant(sender, cells, now));
  }

  /**
   * The next round's grants. `lanBytes` is what all answers may cost the LAN, and `periodMs` the time between
   * rounds.
   */
  plan(lanBytes: number, periodMs: number, now: number): Grant[] {
    const { scope, members } = this.epoch;
    this.rounds++;
    this.age(now);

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
    for (const { sender, bytes } of this.likelySenders(longestWaiting, mostStanding, periodMs, now)) {
      const claimed = shares.get(sender) ?? 0;
      if (claimed === 0 && (sender.demand > 0 || shares.size >= slots)) continue;
      const more = Math.min(mostStanding, this.fit(sender, bytes, this.cells(RESERVE_PAD_BYTES))) - claimed;
      if (more <= 0 || more > standingCells) continue;
      shares.set(sender, claimed + more);
      standingCells -= more;
    }
    return [...shares]
      .map(([sender, share]) => this.grant(sender, share, now))
      .sort((a, b) => a.pseudonym - b.pseudonym);
  }

  private get watched(): Sender[] {
    return [...this.active, ...this.beating, ...this.lingering];
  }

  private activate(sender: Sender): void {
    if (this.active.has(sender)) return;
    this.lingering = this.lingering.filter((other) => other !== sender);
    this.beating.delete(sender);
    this.active.add(sender);
  }

  /** Decays the rates, and moves senders on as their silence grows. */
  private age(now: number): void {
    const { active, beating, host } = this;
    const decay = Math.exp((this.plannedAt - now) / RATE_MS);
    this.plannedAt = now;
    for (const sender of active) {
      sender.steadiness *= 1 - STEADINESS_WEIGHT;
      sender.sent *= decay;
      sender.granted *= decay;
      if (now - sender.habit.activeAt <= REACTION_WINDOW_MS || sender.demand > 0) continue;
      active.delete(sender);
      beating.add(sender);
    }
    for (const sender of beating) {
      if (sender.habit.beatAfter(now) && host.holdsFlows(sender.pseudonym)) continue;
      beating.delete(sender);
      this.lingering.push(sender);
    }
    this.lingering = this.lingering
      .filter(({ pseudonym, habit }) => host.holdsFlows(pseudonym) && now - habit.activeAt < LINGER_MS)
      .sort((a, b) => a.habit.activeAt - b.habit.activeAt)
      .slice(-MAX_LINGERING);
  }

  /** Who should have a standing grant now and for how many bytes, in the order in which they share `cells`. */
  private likelySenders(
    active: readonly Sender[],
    cells: number,
    periodMs: number,
    now: number,
  ): { sender: Sender; bytes: number }[] {
    const wishes = [...active, ...this.beating]
      .filter(({ habit }) => now >= (habit.beatAfter(now)?.from ?? now))
      .map((sender) => ({ sender, bytes: sender.habit.usualBytes }));
    const wished = wishes.reduce((sum, { bytes }) => sum + cellsFor(this.epoch.scope, bytes), 0);
    if (wished <= CROWDED.demand * cells)
      return [...wishes, ...this.lingering.map((sender) => ({ sender, bytes: 0 }))];
    return wishes.filter(({ sender }) => periodMs / sender.habit.meanIntervalMs >= CROWDED.leastChance);
  }

  private cells(bytes: number): number {
    return Math.ceil(bytes / this.cellSize);
  }

  /** The cells for so many packet bytes, as far as the slot's bound and the pads above `reserve` allow. */
  private fit({ pseudonym }: Sender, bytes: number, reserve: number): number {
    const wanted = Math.max(1, cellsFor(this.epoch.scope, bytes));
    return Math.min(wanted, MAX_SLOT_BYTES / this.cellSize, this.pads.available(pseudonym) - reserve);
  }

  private grant(sender: Sender, cells: number, now: number): Grant {
    const room = capacityOf(this.epoch.scope, cells);
    sender.inFlight += room;
    sender.cutoffs.push(now);
    sender.demand = Math.max(0, sender.demand - room);
    sender.granted += cells * this.cellSize;
    sender.lastGranted = this.rounds;
    return { pseudonym: sender.pseudonym, cells };
  }
}
