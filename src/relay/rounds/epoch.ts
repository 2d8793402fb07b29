/**
 * One epoch at the relay: it fills each round with records and grants, and acts on what the answers decode
 * to.
 */
import type { Batch } from '../../protocol/blame/evidence.js';
import type { Entry } from '../../protocol/blame/verdicts.js';
import { eraseSecrets, type Secret } from '../../protocol/crypto/secrets.js';
import { CellCounter, type PlacedSlot } from '../../protocol/dcnet/layout.js';
import { keyOf, WAKE, type Position } from '../../protocol/dcnet/pads.js';
import { sealRecord, type Echo } from '../../protocol/dcnet/record.js';
import { addAnswer, Revealer } from '../../protocol/dcnet/reveal.js';
import type { Grant, RoundBody } from '../../protocol/dcnet/round.js';
import { Accusation, readSlot } from '../../protocol/dcnet/slot.js';
import type { Host } from '../../protocol/host/peer.js';
import { epochOf, type Epoch } from '../../protocol/setup/schedule.js';
import type { Scope } from '../../protocol/setup/scope.js';
import { at, EMPTY } from '../../protocol/wire/bytes.js';
import { decode } from '../../protocol/wire/codec.js';
import { ProtocolError } from '../../protocol/wire/errors.js';
import type { Pseudonym, Round, Seat } from '../../protocol/wire/indices.js';
import type { FromWitness } from '../../protocol/wire/messages.js';
import { Blame } from '../blame/blame.js';
import type { Demand } from '../congestion/controller.js';
import type { EpochTunnels } from '../flows/epoch-tunnels.js';
import type { ChannelClient, GuardLink } from '../members/links.js';
import { PadOrders } from '../pads/pad-orders.js';
import { PadStore, sigmasAt } from '../pads/pad-store.js';
import type { UnusedSchedule } from '../setup/setup.js';
import type { Totals } from '../totals.js';
import type { Polling } from './polling.js';
import { Scheduler } from './scheduler.js';
import type { Tally } from './tally.js';

/** The bound on the echoes of damaged slots that one round carries. */
const MAX_ECHO_BYTES = 128 * 1024;

export interface EpochContext {
  readonly host: Host;
  readonly scope: Scope;
  readonly channel: number;
  readonly guards: readonly GuardLink[];
  readonly totals: Totals;
  readonly polling: Polling;
  /** The epoch has ended, or its blame is over. */
  changed(): void;
  convict(entry: Entry): void;
}

/** What an epoch holds from its opening until its last round has settled. */
interface Traffic {
  readonly flows: EpochTunnels;
  roundsInFlight: number;
}

/**
 * An epoch's life, in order. It skips `ended` if it is replaced in good order, and all but the last if it
 * never opens.
 */
type Life =
  /** The guards have been told its members, and its first pads are on their way. */
  | { readonly name: 'activated' }
  | { readonly name: 'running'; readonly traffic: Traffic }
  /**
   * Cut short by a lost member or guard, or by blame. It sends no more rounds, but keeps its secrets for
   * blame.
   */
  | { readonly name: 'ended'; readonly traffic: Traffic }
  /** The guards have erased it. The relay still decodes its rounds in flight. */
  | { readonly name: 'retired'; readonly traffic: Traffic; readonly cutShort: boolean }
  | { readonly name: 'erased' };

export class RelayEpoch implements Demand {
  readonly epoch: Epoch;
  /** The members. */
  readonly seats = new Map<ChannelClient, Seat>();
  private life: Life = { name: 'activated' };
  private readonly pads: PadStore;
  private readonly padOrders: PadOrders;
  private readonly scheduler: Scheduler;
  private readonly blame: Blame;
  private readonly counter: CellCounter;
  private readonly recordKeys: Secret[];
  private readonly revealer: Revealer;
  private readonly echoes = new Map<Pseudonym, Echo>();
  /** When the latest round left, or -Infinity if that is an aside. */
  private polledAt = -Infinity;

  /**
   * Activates the schedule at the guards, and orders its first pads. `running` is the epoch that it will
   * replace, if that still carries traffic.
   */
  constructor(
    private readonly context: EpochContext,
    readonly schedule: UnusedSchedule,
    members: readonly ChannelClient[],
    readonly number: number,
    running: RelayEpoch | undefined,
  ) {
    const { host, scope, channel, guards } = context;
    schedule.seats.forEach(
      (client, seat) => members.includes(client) && this.seats.set(client, seat as Seat),
    );
    const epoch = (this.epoch = epochOf(scope, schedule.content, [...this.seats.values()]));
    const address = { channel, setup: schedule.setup };
    for (const { peer } of guards)
      peer.send({ type: 'activate', ...address, epoch: number, members: epoch.members });
    this.pads = new PadStore({ clock: host.clock, epoch, guards, address }, running?.pads);
    this.padOrders = new PadOrders(epoch, this.pads, host.clock);
    this.padOrders.prime(running !== undefined);
    this.scheduler = new Scheduler(epoch, this.pads, {
      holdsFlows: (pseudonym) => this.flows?.holdsFlows(pseudonym) ?? false,
      habitOf: (pseudonym) => this.flows?.habitOf(pseudonym),
      onActivity: (now, onBeat) => context.polling.onActivity(now, onBeat),
    });
    this.counter = new CellCounter(epoch);
    this.recordKeys = schedule.keys.recordSecrets.map((shared) => keyOf('record', epoch, shared));
    this.revealer = new Revealer(epoch, schedule.keys.trapSecrets);
    this.blame = new Blame({ ...context, epoch, schedule, halt: () => this.end() });
  }

  /** It was cut short, so members may answer its rounds in flight with nothing. */
  get ended(): boolean {
    const { life } = this;
    return life.name === 'ended' || (life.name === 'retired' && life.cutShort);
  }

  /** Every round needs pads for the wake field, even if it grants no slot. */
  get canSend(): boolean {
    const { name } = this.life;
    return (name === 'activated' || name === 'running') && this.pads.available(WAKE) > 0;
  }

  get hasAllOrderedPads(): boolean {
    return this.pads.settled;
  }

  /** While this holds, the epoch's secrets are needed and no other epoch may open. */
  get inBlame(): boolean {
    return this.blame.busy;
  }

  get need(): Demand['need'] {
    if (this.needsAnswers || this.flows?.urgent()) return 'data';
    if (this.scheduler.standing) return 'standing';
    return this.flows?.busy() ? 'open' : 'idle';
  }

  /** The next round need not leave before this. An aside is followed at once, since only that shows its loss. */
  get nextPollAt(): number {
    const { polledAt, scheduler } = this;
    if (this.need === 'data' || polledAt === -Infinity) return -Infinity;
    return this.context.polling.nextAt(polledAt, Boolean(this.flows?.busy()), scheduler.habits);
  }

  /**
   * An echo needs an answered round as a backlog does, since its owner's accusation must travel in a slot.
   */
  get needsAnswers(): boolean {
    return this.echoes.size > 0 || this.scheduler.pressing;
  }

  urgentBytes(largest?: number): number {
    return this.flows?.urgentBytes(largest) ?? 0;
  }

  get expectsReply(): boolean {
    return this.flows?.expectsReply() ?? false;
  }

  get shared(): boolean {
    return this.scheduler.shared;
  }

  /** Bytes of pads from this guard that no round has used. */
  padBuffer(guard: number): number {
    return this.pads.buffered(guard);
  }

  open(flows: EpochTunnels): void {
    this.life = { name: 'running', traffic: { flows, roundsInFlight: 0 } };
  }

  /** Returns whether more pads can now be used, which takes the same batch from every guard. */
  onPads(guard: number, batch: Batch): boolean {
    this.context.totals.padBytes += batch.spans.length;
    if (!this.pads.receive(guard, batch)) return false;
    if (this.life.name === 'running') this.padOrders.replenish(this.scheduler.padUse);
    return true;
  }

  onGuardTestimony(guard: number, message: FromWitness): void {
    this.blame.hear(guard, message);
  }

  /** Blame numbers its parties with the guards first, and then the seats. */
  onClientTestimony(client: ChannelClient, message: FromWitness): void {
    const seat = this.seats.get(client);
    if (seat !== undefined) this.blame.hear(this.context.scope.guards.length + seat, message);
  }

  planGrants(lanBytes: number, periodMs: number, resuming: boolean): Grant[] {
    const { scheduler, context } = this;
    const now = (this.polledAt = context.host.clock.now());
    const opening = resuming ? scheduler.planOpening(now) : undefined;
    return opening ?? scheduler.plan(lanBytes, periodMs, now);
  }

  /**
   * Downstream of Protocol 2 and Downstream2 of Protocol 3: one record for each pseudonym that has bytes
   * waiting or a damaged slot to be echoed, encrypted to that pseudonym. Packets above `largest` are left for
   * a later round.
   */
  planRecords(round: Round, budget: number, largest?: number): RoundBody['records'] {
    const now = this.context.host.clock.now();
    this.polledAt = -Infinity;
    const packets = new Map<Pseudonym, Uint8Array>();
    for (const { pseudonym, packet, data } of this.flows?.pull(budget, largest) ?? []) {
      packets.set(pseudonym, packet);
      this.context.totals.downstreamBytes += packet.length;
      if (data) this.scheduler.wasSent(pseudonym, now);
    }
    const addressees = [...new Set([...packets.keys(), ...this.echoes.keys()])].sort((a, b) => a - b);
    const records = addressees.map((pseudonym) => {
      const record = { echo: this.echoes.get(pseudonym), packet: packets.get(pseudonym) ?? EMPTY };
      return { pseudonym, sealed: sealRecord(at(this.recordKeys, pseudonym), round, record) };
    });
    this.echoes.clear();
    return records;
  }

  /**
   * Called once a round has left. XORs the guards' pads now, so that only the answers remain for DCNet-Reveal
   * to add.
   */
  expect(round: Round, history: Uint8Array, grants: readonly Grant[]): Tally {
    const layout = this.counter.place(grants);
    const sum = Buffer.allocUnsafe(layout.slots.at(-1)?.end ?? layout.wakeBytes).fill(0);
    const chunks = new Map([[WAKE, this.pads.take(WAKE, sum.subarray(0, layout.wakeBytes))]]);
    for (const { pseudonym, start, end } of layout.slots) {
      chunks.set(pseudonym, this.pads.take(pseudonym, sum.subarray(start, end)));
    }
    this.padOrders.replenish(this.scheduler.padUse);
    this.blame.age(round);
    if (this.traffic) this.traffic.roundsInFlight++;
    return { round, history, layout, sum, answers: [], chunks };
  }

  add(tally: Tally, seat: Seat, answer: Uint8Array): void {
    tally.answers[seat] = answer;
    addAnswer(tally.sum, answer);
  }

  /**
   * The round awaits no more answers. It is decoded only if it is `whole`: without every answer the pads do
   * not cancel.
   */
  settle(tally: Tally, whole: boolean): { upstreamBytes: number } {
    const { traffic } = this;
    let upstreamBytes = 0;
    if (!traffic) return { upstreamBytes };
    if (whole) {
      for (const slot of tally.layout.slots) upstreamBytes += this.readSlot(traffic.flows, tally, slot);
      this.readWakeField(tally);
    } else {
      // Whatever the slots held is sent again, so their owners may want new ones.
      const now = this.context.host.clock.now();
      for (const slot of tally.layout.slots) this.scheduler.heard(slot, 0, 1, now);
    }
    this.context.totals.upstreamBytes += upstreamBytes;
    traffic.roundsInFlight--;
    if (this.life.name === 'retired' && traffic.roundsInFlight === 0) this.erase();
    return { upstreamBytes };
  }

  /** Cuts a running epoch short. */
  end(): void {
    if (this.life.name !== 'running') return;
    this.life = { name: 'ended', traffic: this.life.traffic };
    this.context.changed();
  }

  /** Has every guard erase the epoch, and does so itself once the last round has settled (R3). */
  retire(): void {
    const { channel, guards } = this.context;
    const { traffic, ended } = this;
    if (traffic) this.life = { name: 'retired', traffic, cutShort: ended };
    this.blame.close();
    this.pads.close();
    for (const { peer } of guards) peer.send({ type: 'discard', channel, setup: this.schedule.setup });
    if (!traffic || traffic.roundsInFlight === 0) this.erase();
  }

  private get traffic(): Traffic | undefined {
    return 'traffic' in this.life ? this.life.traffic : undefined;
  }

  private get flows(): EpochTunnels | undefined {
    return this.traffic?.flows;
  }

  private erase(): void {
    this.flows?.close();
    this.life = { name: 'erased' };
    this.revealer.close();
    eraseSecrets([this.recordKeys, this.schedule.keys]);
  }

  private readWakeField(tally: Tally): void {
    const { layout, sum } = tally;
    for (const { pseudonym, sprungTrap } of this.revealer.revealWakeField(sum, layout)) {
      if (sprungTrap) this.blame.trapSprung(tally, pseudonym, sprungTrap);
      else if (!layout.slots.some((slot) => slot.pseudonym === pseudonym)) {
        this.scheduler.woke(pseudonym, layout.epochRound === 0);
      }
    }
  }

  /** What the relay does with `m_k` in Protocols 3 and 5. Returns the bytes that it passed to the flows. */
  private readSlot(flows: EpochTunnels, tally: Tally, slot: PlacedSlot): number {
    const { host, totals } = this.context;
    const { pseudonym, firstCell } = slot;
    const now = host.clock.now();
    const { wire, absent, plaintext, sprungTrap } = this.revealer.revealSlot(tally.sum, slot, {
      history: tally.history,
      slot,
      answers: () => this.epoch.members.map((seat) => at(tally.answers, seat)),
      sigmas: () => sigmasAt(at(tally.chunks.get(pseudonym) ?? [], 0), firstCell),
    });
    totals.slotBytes += wire.length;
    if (absent) {
      this.scheduler.heard(slot, 0, 0, now);
      return 0;
    }

    if (sprungTrap) this.blame.trapSprung(tally, pseudonym, sprungTrap);
    if (!plaintext) {
      totals.damagedSlots++;
      // Assume a backlog, so that the owner is granted another slot in which to send again or to accuse.
      this.scheduler.heard(slot, 0, 1, now);
      flows.damaged(pseudonym);
      this.echo(pseudonym, { firstCell, wire });
      this.blame.slotDamaged(tally, slot);
      return 0;
    }

    const content = parseSlot(plaintext);
    if (content?.accusation) {
      const { cell, bit, proof } = content.accusation;
      const position: Position = { stream: pseudonym, index: cell, bit };
      this.blame.accused({ position, pseudonym, trap: undefined, proof });
    } else if (content) {
      flows.receive(pseudonym, content.packet);
    }
    // After the flows, which by now know whose tunnel the packet belongs to.
    this.scheduler.heard(slot, content?.packet.length ?? 0, content?.backlog ?? 0, now);
    return content?.packet.length ?? 0;
  }

  /**
   * Downstream2 of Protocol 3: the owner gets its slot back as it arrived, and can then find a flipped bit to
   * accuse with. The paper has the owner ask for this after a wrong hash. Here the relay sees the damage
   * itself (R7).
   */
  private echo(pseudonym: Pseudonym, echo: Echo): void {
    const bytes = [...this.echoes.values()].reduce(
      (total, { wire }) => total + wire.length,
      echo.wire.length,
    );
    if (bytes <= MAX_ECHO_BYTES) this.echoes.set(pseudonym, echo);
  }
}

/**
 * Undefined if the slot is intact but malformed. Only its owner can have done that, so it is dropped without
 * blame.
 */
function parseSlot(
  plaintext: Uint8Array,
): { backlog: number; packet: Uint8Array; accusation?: Accusation } | undefined {
  try {
    const { kind, backlog, payload } = readSlot(plaintext);
    return kind === 'packet'
      ? { backlog, packet: payload }
      : { backlog, packet: EMPTY, accusation: decode(Accusation, payload) };
  } catch (error) {
    if (error instanceof ProtocolError) return undefined;
    throw error;
  }
}
