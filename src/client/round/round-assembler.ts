/**
 * Gathers every round whole, whoever its records are for, and hands them on in order. Anyone on the LAN can
 * forge a datagram, so one never causes an error: at worst it costs a signature check and a fetch over the link.
 */
import { Datagram, groupOf, readDatagram, recover, type Piece } from '../../protocol/dcnet/datagram.js';
import type { Alarm, Clock } from '../../protocol/host/host.js';
import { concat } from '../../protocol/wire/bytes.js';
import { decode } from '../../protocol/wire/codec.js';
import { demand } from '../../protocol/wire/errors.js';
import type { Round } from '../../protocol/wire/indices.js';
import { MAX_ROUND_BYTES, MAX_ROUNDS_IN_FLIGHT } from '../../protocol/wire/limits.js';
import type { BroadcastMeter } from './broadcast-meter.js';

/** How long a gap may be put down to reordering. */
const REORDER_MS = 2;
/** A repair request is put off while broadcasts keep arriving. Those may be forged, so only this many times. */
const MAX_POSTPONEMENTS = 25;
const MAX_BROADCAST_BYTES = 8 * 1024 * 1024;
const PART_COST = 256; // what a held datagram costs in memory beyond its bytes
const LONG_REQUEST = 16;

interface PartialRound {
  parts: (Uint8Array | undefined)[];
  held: number;
  /** Of the parts, and of all that is held with its cost in memory. */
  bytes: number;
  cost: number;
  /** Parts below this number have been asked for. */
  asked: number;
  /** At most one for each group of `size` parts, and each is used once. So forged ones cost a bounded effort. */
  parities: { readonly size: number; readonly byGroup: Map<number, Piece | 'used'> } | undefined;
  /** A repair has been asked for, so the relay knows that the broadcast fell short. */
  reported: boolean;
  /** Set once a datagram over the link has shown that the round exists. When it fires, all missing parts are asked for. */
  repairTimer: Alarm | undefined;
  /** Its parts failed the signature or did not fit together, so it needs a whole copy over the link. */
  spoiled: boolean;
  whole: Uint8Array | undefined;
}

export interface AssemblerHost {
  readonly clock: Clock;
  readonly meter: Pick<BroadcastMeter, 'listening' | 'onDatagram' | 'onCopy' | 'onRoundTaken' | 'onRescued'>;
  /**
   * Returns false if the bytes are not the relay's. `overLink`: they came in a `round` message, so every one of them
   * is known to be from the relay. It is false for a round that was joined from datagrams, repaired ones too.
   */
  take(round: Round, signed: Uint8Array, overLink: boolean): boolean;
  /** Another whole copy of a round that was taken. */
  again(round: Round, signed: Uint8Array): void;
  repair(round: Round, parts: number[]): void;
}

export class RoundAssembler {
  private readonly partials = new Map<Round, PartialRound>();
  private bytes = 0;
  private furthest = { round: -1, part: 0 };
  private alarm: Alarm | undefined;
  private paused = false;
  private closed = false;

  constructor(
    private readonly host: AssemblerHost,
    private readonly run: Uint8Array,
    private next: Round,
  ) {}

  fromBroadcast(bytes: Uint8Array): void {
    const { host } = this;
    const piece = readDatagram(bytes, this.run);
    if (!piece) return;
    host.meter.onDatagram(piece);
    const { round, part, parts } = piece;
    if (parts === 0 || piece.bytes.length === 0 || round >= this.next + MAX_ROUNDS_IN_FLIGHT) return;
    const single = parts === 1 && part === 0;
    if (round < this.next) {
      if (single) host.again(round, piece.bytes);
      return;
    }
    if (single && round === this.next && this.partials.size === 0 && !this.paused) {
      // Most rounds: nothing to gather, and nothing waits behind it.
      this.furthest = round > this.furthest.round ? { round, part } : this.furthest;
      if (!host.take(round, piece.bytes, false)) this.spoil(round, this.partialOf(round));
      else if (!this.closed) this.taken();
      return;
    }
    if (this.bytes > MAX_BROADCAST_BYTES && round !== this.next) return;
    if (part >= parts) return this.addParity(piece);
    const partial = this.partialOf(round);
    this.add(partial, piece);
    if (round > this.furthest.round || (round === this.furthest.round && part > this.furthest.part)) {
      this.furthest = { round, part };
    }
    this.advance();
    const gap = this.furthest.round > this.next || (round === this.next && partial.held <= part);
    if (gap && !this.closed && host.meter.listening) {
      this.alarm ??= host.clock.after(REORDER_MS, () => this.askForGaps());
    }
  }

  /** Repairs, or the relay's reminder: the last datagram of a round that it still waits for, or just its header. */
  fromLink(datagrams: readonly Uint8Array[]): void {
    const parsed = datagrams.map((bytes) => decode(Datagram, bytes));
    const round = parsed[0]?.round;
    const sound = parsed.every((datagram) => datagram.round === round && datagram.part < datagram.parts);
    demand(round !== undefined && sound, 'malformed', 'repairs do not belong to one round');
    if (round < this.next) return;
    const partial = this.partialOf(this.inReach(round));
    const { held } = partial;
    for (const datagram of parsed) this.add(partial, datagram);
    const fit = parsed.every(
      ({ part, parts, bytes }) =>
        parts === partial.parts.length && (bytes.length === 0 || partial.parts[part]),
    );
    if (partial.spoiled || !fit) this.spoil(round, partial);
    else if (!partial.repairTimer) this.scheduleRepair(round, partial, MAX_POSTPONEMENTS);
    const completed = held < partial.held && partial.held === partial.parts.length;
    if (completed && !partial.reported) this.host.meter.onRescued(round);
    this.advance();
  }

  whole(round: Round, signed: Uint8Array): void {
    demand(signed.length <= MAX_ROUND_BYTES, 'oversized', 'a round is too large');
    this.host.meter.onCopy(round);
    if (round < this.next) {
      this.host.again(round, signed);
      return;
    }
    this.partialOf(this.inReach(round)).whole = signed;
    this.advance();
  }

  /** Rounds are still gathered and repaired, but none is handed on until `resume`. */
  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
    this.advance();
  }

  close(): void {
    this.closed = true;
    this.alarm?.cancel();
    for (const { repairTimer } of this.partials.values()) repairTimer?.cancel();
    this.partials.clear();
  }

  private inReach(round: Round): Round {
    demand(round < this.next + MAX_ROUNDS_IN_FLIGHT, 'out-of-turn', 'a round is too far ahead');
    return round;
  }

  private partialOf(round: Round): PartialRound {
    let partial = this.partials.get(round);
    if (!partial) {
      partial = {
        parts: [],
        held: 0,
        bytes: 0,
        cost: 0,
        asked: 0,
        parities: undefined,
        reported: false,
        repairTimer: undefined,
        spoiled: false,
        whole: undefined,
      };
      this.partials.set(round, partial);
    }
    return partial;
  }

  /** The first datagram of a round says how many parts it has, and any that disagrees is dropped. */
  private accepts(partial: PartialRound, { parts, bytes }: Piece): boolean {
    if (partial.parts.length === 0) partial.parts = new Array<undefined>(parts).fill(undefined);
    return partial.parts.length === parts && !partial.spoiled && bytes.length > 0;
  }

  private charge(partial: PartialRound, { length }: Uint8Array): void {
    partial.cost += length + PART_COST;
    this.bytes += length + PART_COST;
  }

  private add(partial: PartialRound, piece: Piece): void {
    const { part, bytes } = piece;
    if (!this.accepts(partial, piece) || partial.parts[part]) return;
    if (partial.bytes + bytes.length > MAX_ROUND_BYTES) return;
    partial.parts[part] = bytes;
    partial.held++;
    partial.bytes += bytes.length;
    this.charge(partial, bytes);
    if (partial.parities) this.useParity(partial, Math.floor(part / partial.parities.size));
  }

  private addParity(parity: Piece): void {
    const size = groupOf(parity);
    if (size === undefined || this.bytes > MAX_BROADCAST_BYTES) return;
    const partial = this.partialOf(parity.round);
    if (!this.accepts(partial, parity)) return;
    const parities = (partial.parities ??= { size, byGroup: new Map() });
    const group = parity.part - parity.parts;
    if (parities.size !== size || parities.byGroup.has(group)) return;
    parities.byGroup.set(group, parity);
    this.charge(partial, parity.bytes);
    this.useParity(partial, group);
    this.advance();
  }

  /** What a parity gives is trusted no more than any datagram: the round is checked as a whole. */
  private useParity(partial: PartialRound, group: number): void {
    const parity = partial.parities?.byGroup.get(group);
    const piece = typeof parity === 'object' && recover(parity, partial.parts);
    if (!piece) return;
    partial.parities?.byGroup.set(group, 'used');
    this.add(partial, piece);
  }

  private advance(): void {
    while (!this.paused) {
      const round = this.next;
      const partial = this.partials.get(round);
      if (!partial) return;
      const { whole, parts, held, spoiled } = partial;
      if (whole) {
        demand(this.host.take(round, whole, true), 'invalid', 'a round is not signed by the relay');
      } else {
        if (spoiled || held === 0 || held < parts.length) return;
        if (!this.host.take(round, (held === 1 && parts[0]) || concat(parts as Uint8Array[]), false)) {
          this.spoil(round, partial);
          return;
        }
      }
      if (this.closed) return;
      partial.repairTimer?.cancel();
      this.partials.delete(round);
      this.bytes -= partial.cost;
      this.taken();
    }
  }

  private taken(): void {
    this.next++;
    this.host.meter.onRoundTaken();
  }

  /**
   * A busy client may read the relay's reminder while the round's broadcasts still wait in its UDP socket. So it asks
   * for the missing parts only once broadcasts have stopped coming, or have gone past this round.
   */
  private scheduleRepair(round: Round, partial: PartialRound, postponements: number): void {
    const { next, furthest } = this;
    partial.repairTimer = this.host.clock.after(REORDER_MS, () => {
      const moved = this.next !== next || this.furthest !== furthest;
      const passed = this.furthest.round > round;
      if (moved && !passed && postponements > 0) this.scheduleRepair(round, partial, postponements - 1);
      else if (!partial.spoiled) this.ask(round, partial, 0, partial.parts.length);
    });
  }

  private askForGaps(): void {
    this.alarm = undefined;
    for (let round = this.next; round <= this.furthest.round; round++) {
      const partial = this.partialOf(round);
      if (partial.whole || partial.spoiled) continue;
      const end = round < this.furthest.round ? partial.parts.length : this.overdue(partial);
      if (partial.parts.length > 0) this.ask(round, partial, partial.asked, end);
      else if (partial.asked++ === 0) this.request(round, partial, []);
    }
  }

  /** In the furthest round, the parts below this number will not come any more, nor be made up for by a parity. */
  private overdue({ parities, parts }: PartialRound): number {
    const { part } = this.furthest;
    if (!parities?.byGroup.has(Math.floor(part / parities.size))) return part;
    const groupIsOver = (part + 1) % parities.size === 0 || part + 1 === parts.length;
    return groupIsOver ? part : part - (part % parities.size);
  }

  private ask(round: Round, partial: PartialRound, from: number, end: number): void {
    const missing: number[] = [];
    for (let part = from; part < Math.min(end, partial.parts.length); part++) {
      if (!partial.parts[part]) missing.push(part);
    }
    partial.asked = Math.max(partial.asked, end);
    // One forged header can claim thousands of parts, and must not buy a request that lists them all.
    const most = missing.length > Math.max(LONG_REQUEST, partial.parts.length / 2);
    if (missing.length > 0) this.request(round, partial, most ? [] : missing);
  }

  private request(round: Round, partial: PartialRound, parts: number[]): void {
    partial.reported = true;
    this.host.repair(round, parts);
  }

  /**
   * Asks for the whole round, and again at each reminder. A forged datagram can name a round that the relay has not
   * sent yet, and the relay ignores a request for that.
   */
  private spoil(round: Round, partial: PartialRound): void {
    partial.spoiled = true;
    if (!partial.whole) this.host.repair(round, []);
  }
}
