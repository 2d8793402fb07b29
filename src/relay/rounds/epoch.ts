/** One epoch at the relay: what each round says, and what its answers turn out to hold. */
import type { Entry } from '../../protocol/blame/verdicts.js';
import { eraseSecrets, type Secret } from '../../protocol/crypto/secrets.js';
import { CellCounter, type PlacedSlot } from '../../protocol/dcnet/layout.js';
import { keyOf, WAKE, type Position } from '../../protocol/dcnet/pads.js';
import { sealRecord, type Echo } from '../../protocol/dcnet/record.js';
import { addAnswer, Revealer } from '../../protocol/dcnet/reveal.js';
import type { Grant, RoundBody } from '../../protocol/dcnet/round.js';
import { Accusation, readSlot } from '../../protocol/dcnet/slot.js';
import type { EpochFlows } from '../../protocol/flows/ports.js';
import type { Host } from '../../protocol/host/peer.js';
import { epochOf, type Epoch } from '../../protocol/setup/schedule.js';
import type { Scope } from '../../protocol/setup/scope.js';
import { at, EMPTY } from '../../protocol/wire/bytes.js';
import { decode } from '../../protocol/wire/codec.js';
import { ProtocolError } from '../../protocol/wire/errors.js';
import type { Pseudonym, Round, Seat } from '../../protocol/wire/indices.js';
import { Blame } from '../blame/blame.js';
import type { ChannelClient, GuardLink } from '../members/links.js';
import { PadStore, sigmasAt } from '../pads/pad-store.js';
import type { UnusedSchedule } from '../setup/setup.js';
import type { Totals } from '../totals.js';
import { Scheduler } from './scheduler.js';
import type { Tally } from './tally.js';

const MAX_ECHO_BYTES = 128 * 1024;

export interface EpochContext {
  readonly host: Host;
  readonly scope: Scope;
  readonly channel: number;
  readonly guards: readonly GuardLink[];
  readonly totals: Totals;
  /** Blame has ended the epoch, or is over. */
  changed(): void;
  convict(entry: Entry): void;
}

export class RelayEpoch {
  readonly epoch: Epoch;
  readonly pads: PadStore;
  readonly scheduler: Scheduler;
  readonly blame: Blame;
  readonly seats = new Map<ChannelClient, Seat>();
  /** No more rounds are sent, and members may answer those in flight with nothing. */
  ended = false;
  private readonly counter: CellCounter;
  private readonly recordKeys: Secret[];
  private readonly revealer: Revealer;
  private readonly echoes = new Map<Pseudonym, Echo>();
  private flows: EpochFlows | undefined;
  private unsettled = 0;
  private retired = false;

  /** Activates the schedule at the guards, and orders its first pads. */
  constructor(
    private readonly context: EpochContext,
    readonly spare: UnusedSchedule,
    members: readonly ChannelClient[],
    readonly number: number,
    leisurely: boolean,
  ) {
    const { host, scope, channel, guards } = context;
    spare.seats.forEach(
      (attendee, seat) => members.includes(attendee) && this.seats.set(attendee, seat as Seat),
    );
    const epoch = (this.epoch = epochOf(scope, spare.schedule, [...this.seats.values()]));
    const address = { channel, setup: spare.setup };
    for (const { peer } of guards)
      peer.send({ type: 'activate', ...address, epoch: number, members: epoch.members });
    this.pads = new PadStore({ clock: host.clock, epoch, guards, address });
    this.scheduler = new Scheduler(epoch, this.pads, leisurely);
    this.counter = new CellCounter(epoch);
    this.recordKeys = spare.keys.recordSecrets.map((shared) => keyOf('record', epoch, shared));
    this.revealer = new Revealer(epoch, spare.keys.trapSecrets);
    this.blame = new Blame({ ...context, epoch, spare, halt: () => this.end() });
  }

  get canSend(): boolean {
    return !this.ended && this.pads.available(WAKE) > 0;
  }

  /** What the next round is needed for, from most pressing to least. */
  get need(): 'data' | 'standing' | 'open' | 'idle' {
    if (this.needsAnswers || this.flows?.urgent()) return 'data';
    if (this.scheduler.standing) return 'standing';
    return this.flows?.busy() ? 'open' : 'idle';
  }

  /** Whether something is pressing that only a round with grants can serve. */
  get needsAnswers(): boolean {
    return this.echoes.size > 0 || this.scheduler.pressing;
  }

  urgentBytes(largest?: number): number {
    return this.flows?.urgentBytes(largest) ?? 0;
  }

  get expectsReply(): boolean {
    return this.flows?.expectsReply() ?? false;
  }

  open(flows: EpochFlows): void {
    this.flows = flows;
  }

  planGrants(lanBytes: number, period: number, resuming: boolean): Grant[] {
    const { scheduler, context } = this;
    const opening = resuming ? scheduler.planOpening() : undefined;
    const holdsFlows = (pseudonym: Pseudonym): boolean => this.flows?.holdsFlows(pseudonym) ?? false;
    return opening ?? scheduler.plan(lanBytes, period, holdsFlows, context.host.clock.now());
  }

  planRecords(round: Round, budget: number, largest?: number): RoundBody['records'] {
    const now = this.context.host.clock.now();
    const packets = new Map<Pseudonym, Uint8Array>();
    for (const { pseudonym, packet, data } of this.flows?.pull(budget, largest) ?? []) {
      packets.set(pseudonym, packet);
      this.context.totals.downstreamBytes += packet.length;
      if (data) this.scheduler.touch(pseudonym, now);
    }
    const addressees = [...new Set([...packets.keys(), ...this.echoes.keys()])].sort((a, b) => a - b);
    const records = addressees.map((pseudonym) => {
      const record = { echo: this.echoes.get(pseudonym), packet: packets.get(pseudonym) ?? EMPTY };
      return { pseudonym, sealed: sealRecord(at(this.recordKeys, pseudonym), round, record) };
    });
    this.echoes.clear();
    return records;
  }

  /** Once the round has left: combines the guards' pads, so that only the answers remain to be added. */
  expect(round: Round, history: Uint8Array, grants: readonly Grant[]): Tally {
    const layout = this.counter.place(grants);
    const sum = Buffer.allocUnsafe(layout.slots.at(-1)?.end ?? layout.wakeBytes).fill(0);
    const chunks = new Map([[WAKE, this.pads.take(WAKE, sum.subarray(0, layout.wakeBytes))]]);
    for (const { pseudonym, start, end } of layout.slots) {
      chunks.set(pseudonym, this.pads.take(pseudonym, sum.subarray(start, end)));
    }
    this.scheduler.replenish();
    this.blame.age(round);
    this.unsettled++;
    return { round, history, layout, sum, answers: [], chunks };
  }

  add(tally: Tally, seat: Seat, answer: Uint8Array): void {
    tally.answers[seat] = answer;
    addAnswer(tally.sum, answer);
  }

  /** Nobody owes this round an answer any more. It decodes only if it is `whole`. */
  settle(tally: Tally, whole: boolean): void {
    if (whole && this.flows) {
      for (const slot of tally.layout.slots) this.readSlot(this.flows, tally, slot);
      this.readWakeField(tally);
    }
    this.unsettled--;
    this.closeIfDone();
  }

  end(): void {
    if (this.ended) return;
    this.ended = true;
    this.context.changed();
  }

  /** Has every guard erase the epoch, and does so itself once the last round has settled (R3). */
  retire(): void {
    const { channel, guards } = this.context;
    this.retired = true;
    this.blame.close();
    this.pads.close();
    for (const { peer } of guards) peer.send({ type: 'discard', channel, setup: this.spare.setup });
    this.closeIfDone();
  }

  private closeIfDone(): void {
    if (!this.retired || this.unsettled > 0) return;
    this.flows?.close();
    this.flows = undefined;
    this.revealer.close();
    eraseSecrets([this.recordKeys, this.spare.keys]);
  }

  private readWakeField(tally: Tally): void {
    const { layout, sum } = tally;
    for (const { pseudonym, sprungTrap } of this.revealer.revealWakeField(sum, layout)) {
      if (sprungTrap) this.blame.trapSprung(tally, pseudonym, sprungTrap);
      else if (!layout.slots.some((slot) => slot.pseudonym === pseudonym)) {
        this.scheduler.woke(pseudonym, this.context.host.clock.now());
      }
    }
  }

  private readSlot(flows: EpochFlows, tally: Tally, slot: PlacedSlot): void {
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
      return;
    }

    if (sprungTrap) this.blame.trapSprung(tally, pseudonym, sprungTrap);
    if (!plaintext) {
      totals.damagedSlots++;
      this.scheduler.heard(slot, 0, 1, now);
      flows.damaged(pseudonym);
      this.echo(pseudonym, { firstCell, wire });
      this.blame.slotDamaged(tally, slot);
      return;
    }

    const content = understand(plaintext);
    this.scheduler.heard(slot, content?.packet.length ?? 0, content?.backlog ?? 0, now);
    if (content?.accusation) {
      const { cell, bit, proof } = content.accusation;
      const position: Position = { stream: pseudonym, index: cell, bit };
      this.blame.accused({ position, pseudonym, trap: undefined, proof });
    } else if (content) {
      totals.upstreamBytes += content.packet.length;
      flows.receive(pseudonym, content.packet);
    }
  }

  private echo(pseudonym: Pseudonym, echo: Echo): void {
    const bytes = [...this.echoes.values()].reduce(
      (total, { wire }) => total + wire.length,
      echo.wire.length,
    );
    if (bytes <= MAX_ECHO_BYTES) this.echoes.set(pseudonym, echo);
  }
}

/** Undefined for a slot that its owner filled with nonsense, which is nobody else's concern (R9). */
function understand(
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
