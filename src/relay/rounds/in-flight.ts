/**
 * The rounds that have left and not settled, and which member owes which answer. A round settles, in order,
 * once every member that is still here has answered it. So a member that continues into a later epoch holds
 * every round (R13).
 */
import { demand } from '../../protocol/wire/errors.js';
import type { Round } from '../../protocol/wire/indices.js';
import type { ChannelClient } from '../members/links.js';
import type { RelayEpoch } from './epoch.js';
import type { Tally } from './tally.js';

export interface Flight {
  readonly epoch: RelayEpoch;
  readonly tally: Tally;
  /**
   * The first round that an answer confirms: the aside just before this round if there was one, or else this
   * round.
   */
  readonly firstRound: Round;
  readonly sentAt: number;
  /** When its latest answer came, or when it left if none has. */
  readonly heardAt: number;
  /** The members that have not answered yet. */
  readonly awaited: ReadonlySet<ChannelClient>;
  /**
   * False once a member has left without answering, or has answered with nothing. The round then cannot be
   * decoded.
   */
  readonly whole: boolean;
  /** A member left without answering it. */
  readonly abandoned: boolean;
  /** A member's gap held it up, so the time that it took says nothing about congestion. */
  interrupted: boolean;
}

interface OpenFlight extends Flight {
  readonly awaited: Set<ChannelClient>;
  heardAt: number;
  whole: boolean;
  abandoned: boolean;
}

interface Place {
  /** The first round that this member has not confirmed. */
  next: Round;
  /** Whether the next opening marks it as continuing, or as new. */
  continues: boolean;
  /** After a notice of lateness it answers with nothing, up to the round that lists the notice. */
  listedIn: number;
  answeredAt: number;
}

export class RoundsInFlight {
  private readonly places = new Map<ChannelClient, Place>();
  private readonly flights: OpenFlight[] = [];
  /** The latest round, if that is an aside. */
  private aside: Round | undefined;
  /** Members may answer the rounds before this one with nothing. */
  private excusedBefore = 0;

  get oldest(): Flight | undefined {
    return this.flights[0];
  }

  /** The first round that some member may still lack, if there is one. */
  get firstUnconfirmed(): Round | undefined {
    return this.oldest?.firstRound ?? this.aside;
  }

  /** The clients that follow the history. */
  get members(): ChannelClient[] {
    return [...this.places.keys()];
  }

  has(client: ChannelClient): boolean {
    return this.places.has(client);
  }

  continues(client: ChannelClient): boolean {
    return this.places.get(client)?.continues ?? false;
  }

  awaits(client: ChannelClient): boolean {
    return this.flights.some(({ awaited }) => awaited.has(client));
  }

  /** When its latest answer came. */
  answeredAt(client: ChannelClient): number {
    return this.places.get(client)?.answeredAt ?? -Infinity;
  }

  admit(client: ChannelClient, next: Round): void {
    this.places.set(client, { next, continues: false, listedIn: 0, answeredAt: -Infinity });
  }

  markAll(mark: 'continuing' | 'new'): void {
    for (const place of this.places.values()) place.continues = mark === 'continuing';
  }

  excuseBefore(round: Round): void {
    this.excusedBefore = round;
  }

  excuseUntilListed(client: ChannelClient): void {
    const place = this.places.get(client);
    demand(place, 'out-of-turn', 'a notice of lateness from a client that has had no round');
    place.listedIn = Infinity;
  }

  /** This round lists all notices so far. */
  listed(round: Round): void {
    for (const place of this.places.values()) if (place.listedIn === Infinity) place.listedIn = round;
  }

  addAside(round: Round): void {
    this.aside = round;
  }

  add(epoch: RelayEpoch, tally: Tally, members: readonly ChannelClient[], sentAt: number): Flight {
    const firstRound = this.aside ?? tally.round;
    const flight = {
      epoch,
      tally,
      firstRound,
      sentAt,
      heardAt: sentAt,
      awaited: new Set(members),
      whole: true,
      abandoned: false,
      interrupted: false,
    };
    this.flights.push(flight);
    this.aside = undefined;
    return flight;
  }

  /**
   * Adds an answer to its round. Throws `ProtocolError` unless it is the member's next one, and of the right
   * length.
   */
  answer(client: ChannelClient, round: Round, bytes: Uint8Array, now: number): Flight {
    const place = this.places.get(client);
    const flight = this.flights.find(({ tally }) => tally.round === round);
    demand(place && round >= place.next, 'replayed', 'an answer to a round that is answered');
    const inOrder = place.next === round || place.next === flight?.firstRound;
    demand(inOrder && flight && flight.awaited.has(client), 'out-of-turn', 'an answer out of order');
    const { epoch, tally } = flight;
    if (bytes.length === 0 && (epoch.ended || round < Math.max(this.excusedBefore, place.listedIn))) {
      flight.whole = false;
    } else {
      const seat = epoch.seats.get(client);
      const fits = seat !== undefined && bytes.length === tally.layout.answerBytes;
      demand(fits, 'malformed', 'an answer of the wrong length');
      epoch.add(tally, seat, bytes);
    }
    place.next = (round + 1) as Round;
    place.answeredAt = flight.heardAt = now;
    flight.awaited.delete(client);
    return flight;
  }

  /** The rounds that this member has not answered can never be decoded, since its pads no longer cancel. */
  remove(client: ChannelClient): void {
    this.places.delete(client);
    for (const flight of this.flights)
      if (flight.awaited.delete(client)) [flight.whole, flight.abandoned] = [false, true];
  }

  /** Takes out the oldest round, if it awaits nobody. */
  takeSettled(): Flight | undefined {
    return this.oldest?.awaited.size === 0 ? this.flights.shift() : undefined;
  }
}
