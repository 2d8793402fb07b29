/**
 * When Blame (Protocols 4 and 6) starts in an epoch, and what follows from it. Damaged rounds are kept, so
 * that a bit of them can be examined. Opening a bit takes a warrant (R15): the accusation of a slot's owner,
 * or the relay's proof that a trap bit was set. `Inquiry` carries out the protocols' steps.
 */
import { makeVerdict, summarise, type Finding } from '../../protocol/blame/evidence.js';
import { partiesOf } from '../../protocol/blame/statement.js';
import type { Entry } from '../../protocol/blame/verdicts.js';
import type { Warrant } from '../../protocol/blame/warrant.js';
import { locate, type PlacedSlot } from '../../protocol/dcnet/layout.js';
import { lockOf } from '../../protocol/dcnet/lock/lock.js';
import type { Position } from '../../protocol/dcnet/pads.js';
import { startJob, type Host } from '../../protocol/host/peer.js';
import type { Epoch } from '../../protocol/setup/schedule.js';
import { at, bitAt } from '../../protocol/wire/bytes.js';
import type { Pseudonym } from '../../protocol/wire/indices.js';
import { BLAME_WINDOW_ROUNDS } from '../../protocol/wire/limits.js';
import type { FromWitness } from '../../protocol/wire/messages.js';
import type { GuardLink } from '../members/links.js';
import type { Tally } from '../rounds/tally.js';
import type { UnusedSchedule } from '../setup/setup.js';
import { Inquiry, type Summons, type WitnessLink } from './inquiry.js';
import { TagAudit, type Damage } from './tag-audit.js';

const MAX_KEPT_ROUNDS = BLAME_WINDOW_ROUNDS / 4;
const MAX_KEPT_BYTES = 64 * 1024 * 1024;

export interface BlameContext {
  readonly host: Host;
  readonly channel: number;
  readonly guards: readonly GuardLink[];
  readonly epoch: Epoch;
  readonly schedule: UnusedSchedule;
  /**
   * Ends the epoch. Parties reveal one bit an epoch and then stop sending (R15), so a warrant is the end of
   * it.
   */
  halt(): void;
  changed(): void;
  convict(entry: Entry): void;
}

export class Blame {
  private state: 'watching' | 'warranted' | 'over' = 'watching';
  private kept: Tally[] = [];
  private inquiry: Inquiry | undefined;
  private readonly checking = new Set<Pseudonym>();
  private readonly audit: TagAudit;

  constructor(private readonly context: BlameContext) {
    this.audit = new TagAudit(context.host, (damage) => this.examineTags(damage));
  }

  /** While this holds, the epoch's secrets are needed and no other epoch may open. */
  get busy(): boolean {
    return this.state === 'warranted' || this.inquiry !== undefined;
  }

  /**
   * A bit that every honest client sends as 0 arrived as 1. The relay makes its own warrant for that
   * position.
   */
  trapSprung(tally: Tally, pseudonym: Pseudonym, position: Position): void {
    if (!this.takeWarrant()) return;
    const { host, epoch, schedule } = this.context;
    const trap = { epoch, pseudonym, position, trapSecret: schedule.keys.trapSecret };
    const made = (warrant: Warrant): void => {
      if (this.state === 'warranted') this.inquire(tally, { type: 'warrant', warrant });
    };
    startJob(host, 'makeTrapWarrant', trap, made, () => this.conclude(undefined));
  }

  slotDamaged(tally: Tally, slot: PlacedSlot): void {
    if (this.state !== 'watching') return;
    if (this.kept.at(-1) !== tally) this.keep(tally);
    if (lockOf(this.context.epoch.scope).tagged) this.audit.note({ tally, slot });
  }

  /**
   * Protocol 3, "if `m_k` is a Blame message": a slot's owner says that it sent this bit as 0. That is a
   * warrant only if the bit did arrive as 1, in a round that is still kept, and the pseudonym's signature
   * holds.
   */
  accused(warrant: Warrant): void {
    const { host, epoch } = this.context;
    const { position, pseudonym } = warrant;
    const tally = this.kept.find(({ layout, sum }) => {
      const place = locate(epoch.scope, layout, position);
      return place !== undefined && bitAt(sum, place.bit) === 1;
    });
    if (!tally || this.state !== 'watching' || this.checking.has(pseudonym)) return;
    this.checking.add(pseudonym);
    const valid = (): void => {
      this.checking.delete(pseudonym);
      if (this.kept.includes(tally) && this.takeWarrant()) this.inquire(tally, { type: 'warrant', warrant });
    };
    // After a bad signature the pseudonym stays in `checking`, so it cannot make the relay check any more in
    // this epoch.
    startJob(host, 'checkWarrant', { epoch, warrant }, valid, () => undefined);
  }

  /**
   * Forgets a round after half the time that clients keep it, so that no honest client is asked about one
   * that it lacks.
   */
  age(round: number): void {
    while (this.kept[0] && this.kept[0].round < round - BLAME_WINDOW_ROUNDS / 2) this.kept.shift();
    this.audit.forgetBefore(this.kept[0]?.round ?? round);
  }

  hear(party: number, message: FromWitness): void {
    this.inquiry?.hear(party, message);
  }

  close(): void {
    this.state = 'over';
    this.kept = [];
    this.stopInquiring();
  }

  private stopInquiring(): void {
    this.audit.close();
    this.inquiry?.cancel();
    this.inquiry = undefined;
  }

  private keep(tally: Tally): void {
    const { members } = this.context.epoch;
    this.kept.push(tally);
    let bytes = this.kept.reduce((total, { sum }) => total + sum.length * members.length, 0);
    while (this.kept.length > MAX_KEPT_ROUNDS || (bytes > MAX_KEPT_BYTES && this.kept.length > 1)) {
      bytes -= (this.kept.shift()?.sum.length ?? 0) * members.length;
    }
  }

  /** An inquiry needs a statement from every party, so none is started once a link has closed. */
  private get everyoneIsHere(): boolean {
    return [...this.witnesses().values()].every(({ peer }) => peer.open);
  }

  private takeWarrant(): boolean {
    if (this.state !== 'watching' || !this.everyoneIsHere) return false;
    this.state = 'warranted';
    this.stopInquiring();
    this.context.halt();
    return true;
  }

  /**
   * Protocol 6, steps 7 to 10. They reveal no bit of a pad, so they need no warrant and the epoch goes on
   * meanwhile.
   */
  private examineTags({ tally, slot }: Damage): void {
    const position = { stream: slot.pseudonym, index: slot.firstCell, bit: 0 };
    if (this.everyoneIsHere) this.inquire(tally, { type: 'askTag', position });
  }

  private witnesses(): Map<number, WitnessLink> {
    const { epoch, guards, schedule } = this.context;
    const linkOf = (party: number): WitnessLink =>
      guards[party] ?? at(schedule.seats, party - guards.length).link;
    return new Map(partiesOf(epoch).map((party) => [party, linkOf(party)]));
  }

  private inquire(tally: Tally, summons: Summons): void {
    const { host, epoch, channel, schedule } = this.context;
    const address = { channel, setup: schedule.setup };
    const context = { host, epoch, address, witnesses: this.witnesses(), tally, summons };
    this.inquiry = new Inquiry(context, (finding) => this.conclude(finding));
  }

  /**
   * The closing paragraph of Protocols 4 and 6: the disruptor is excluded, and everybody is sent the
   * evidence.
   */
  private conclude(finding: Finding | undefined): void {
    const { host, epoch, channel, schedule } = this.context;
    this.inquiry = undefined;
    if (finding || this.state === 'warranted') {
      this.close();
      this.context.halt();
    } else {
      this.audit.fruitless();
    }
    if (finding) {
      const evidence = makeVerdict(schedule.group, channel, epoch, finding, host.identity);
      this.context.convict({ conviction: summarise(schedule.group, epoch, finding), evidence });
    }
    this.context.changed();
  }
}
