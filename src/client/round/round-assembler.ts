/**
 * Gathers every round whole, whoever its records are for, and hands them on in order. Anyone on the LAN can
 * forge a datagram, so one never causes an error: at worst it costs a signature check and a fetch over the link.
 */
import { Datagram, runPrefix } from '../../protocol/dcnet/datagram.js';
import type { Alarm, Clock } from '../../protocol/host/host.js';
import { concat, equal } from '../../protocol/wire/bytes.js';
import { decode } from '../../protocol/wire/codec.js';
import { demand, ProtocolError } from '../../protocol/wire/errors.js';
import type { Round } from '../../protocol/wire/indices.js';
import { MAX_ROUND_BYTES, MAX_ROUNDS_IN_FLIGHT } from '../../protocol/wire/limits.js';
import type { DeliverySelector } from './delivery-selector.js';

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
  heard: number;
  bytes: number;
  /** Parts below this number have been asked for. */
  asked: number;
  /** Parts that came over the link, and may still be heard. */
  unheard: Set<number> | undefined;
  /** Set once a datagram over the link has shown that the round exists. When it fires, all missing parts are asked for. */
  repairTimer: Alarm | undefined;
  /** Its parts failed the signature or did not fit together, so it needs a whole copy over the link. */
  spoiled: boolean;
  whole: Uint8Array | undefined;
}

export interface AssemblerHost {
  readonly clock: Clock;
  readonly deliverySelector: DeliverySelector;
  /**
   * Returns false if the bytes are not the relay's. `overLink`: they came in a `round` message, so every one of them
   * is known to be from the relay. It is false for a round that was joined from datagrams, repaired ones too.
   */
  take(round: Round, signed: Uint8Array, overLink: boolean): boolean;
  /** Another whole copy of a round that was taken. */
  again(round: Round, signed: Uint8Array): void;
  repair(round: Round, parts: number[]): void;
}

function parse(bytes: Uint8Array): Datagram | undefined {
  try {
    const datagram = decode(Datagram, bytes);
    return datagram.part < datagram.parts ? datagram : undefined;
  } catch (error) {
    if (error instanceof ProtocolError) return undefined;
    throw error;
  }
}

export class RoundAssembler {
  private readonly prefix: Uint8Array;
  private readonly partials = new Map<Round, PartialRound>();
  private bytes = 0;
  private furthest = { round: -1, part: 0 };
  private alarm: Alarm | undefined;
  private paused = false;
  private closed = false;

  constructor(
    private readonly host: AssemblerHost,
    run: Uint8Array,
    private next: Round,
  ) {
    this.prefix = runPrefix(run);
  }

  fromBroadcast(bytes: Uint8Array): void {
    const datagram = parse(bytes);
    if (!datagram || !equal(datagram.run, this.prefix)) return;
    const { round, part, parts } = datagram;
    if (round < this.next) {
      this.host.deliverySelector.heardLate(round, parts, this.host.clock.now());
      if (parts === 1) this.host.again(round, datagram.bytes);
      return;
    }
    if (round >= this.next + MAX_ROUNDS_IN_FLIGHT) return;
    if (parts === 1 && round === this.next && this.partials.size === 0 && !this.paused) {
      // Most rounds: nothing to gather, and nothing waits behind it.
      this.furthest = round > this.furthest.round ? { round, part } : this.furthest;
      if (!this.host.take(round, datagram.bytes, false)) this.spoil(round, this.partialOf(round));
      else if (!this.closed)
        this.host.deliverySelector.completed(this.next++ as Round, 1, 1, this.host.clock.now());
      return;
    }
    if (this.bytes > MAX_BROADCAST_BYTES && round !== this.next) return;
    const partial = this.partialOf(round);
    if (this.add(partial, datagram) || partial.unheard?.delete(part)) partial.heard++;
    if (round > this.furthest.round || (round === this.furthest.round && part > this.furthest.part)) {
      this.furthest = { round, part };
    }
    this.advance();
    const gap = this.furthest.round > this.next || (round === this.next && partial.held <= part);
    if (gap && !this.closed && this.host.deliverySelector.delivery === 'broadcast') {
      this.alarm ??= this.host.clock.after(REORDER_MS, () => this.askForGaps());
    }
  }

  /** Repairs, or the relay's reminder: the last datagram of a round that it still waits for. */
  fromLink(datagrams: readonly Uint8Array[]): void {
    const parsed = datagrams.map((bytes) => decode(Datagram, bytes));
    const round = parsed[0]?.round;
    const sound = parsed.every((datagram) => datagram.round === round && datagram.part < datagram.parts);
    demand(round !== undefined && sound, 'malformed', 'repairs do not belong to one round');
    if (round < this.next) return;
    const partial = this.partialOf(this.inReach(round));
    for (const datagram of parsed) {
      if (this.add(partial, datagram)) (partial.unheard ??= new Set()).add(datagram.part);
    }
    const fit = parsed.every(({ part, parts }) => parts === partial.parts.length && partial.parts[part]);
    if (partial.spoiled || !fit) this.spoil(round, partial);
    else if (!partial.repairTimer) this.scheduleRepair(round, partial, MAX_POSTPONEMENTS);
    this.advance();
  }

  whole(round: Round, signed: Uint8Array): void {
    demand(signed.length <= MAX_ROUND_BYTES, 'oversized', 'a round is too large');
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
        heard: 0,
        bytes: 0,
        asked: 0,
        unheard: undefined,
        repairTimer: undefined,
        spoiled: false,
        whole: undefined,
      };
      this.partials.set(round, partial);
    }
    return partial;
  }

  private add(partial: PartialRound, { part, parts, bytes }: Datagram): boolean {
    if (partial.parts.length === 0) partial.parts = new Array<undefined>(parts).fill(undefined);
    const fits = partial.parts.length === parts && partial.bytes + bytes.length <= MAX_ROUND_BYTES;
    if (!fits || partial.spoiled || partial.parts[part]) return false;
    partial.parts[part] = bytes;
    partial.held++;
    partial.bytes += bytes.length;
    this.bytes += bytes.length + PART_COST;
    return true;
  }

  private advance(): void {
    while (!this.paused) {
      const round = this.next;
      const partial = this.partials.get(round);
      if (!partial) return;
      const { whole, parts, held, heard, spoiled } = partial;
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
      this.bytes -= partial.bytes + held * PART_COST;
      this.next++;
      this.host.deliverySelector.completed(
        round,
        spoiled ? 0 : heard,
        parts.length || undefined,
        this.host.clock.now(),
      );
    }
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
      const end = round < this.furthest.round ? partial.parts.length : this.furthest.part;
      if (partial.parts.length > 0) this.ask(round, partial, partial.asked, end);
      else if (partial.asked++ === 0) this.host.repair(round, []);
    }
  }

  private ask(round: Round, partial: PartialRound, from: number, end: number): void {
    const missing: number[] = [];
    for (let part = from; part < Math.min(end, partial.parts.length); part++) {
      if (!partial.parts[part]) missing.push(part);
    }
    partial.asked = Math.max(partial.asked, end);
    // One forged header can claim thousands of parts, and must not buy a request that lists them all.
    const most = missing.length > Math.max(LONG_REQUEST, partial.parts.length / 2);
    if (missing.length > 0) this.host.repair(round, most ? [] : missing);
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
