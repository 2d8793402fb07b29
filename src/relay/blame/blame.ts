/** One epoch's defence against jamming: it keeps damaged rounds, and starts an inquiry when it has the right to. */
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
  readonly spare: UnusedSchedule;
  /** A warrant is on its way, so the epoch must carry nothing more (R15). */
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

  trapSprung(tally: Tally, pseudonym: Pseudonym, position: Position): void {
    if (!this.takeWarrant()) return;
    const { host, epoch, spare } = this.context;
    const trap = { epoch, pseudonym, position, trapSecret: spare.keys.trapSecret };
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

  /** Counts only if the bit did arrive as 1, and the owner's signature holds. */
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
    // An owner that signs badly is not heard again in this epoch.
    startJob(host, 'checkWarrant', { epoch, warrant }, valid, () => undefined);
  }

  /** Forgets rounds well before the clients do. */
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

  /** Blame needs every party, so an epoch that one has left is not worth an inquiry. */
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

  private examineTags({ tally, slot }: Damage): void {
    const position = { stream: slot.pseudonym, index: slot.firstCell, bit: 0 };
    if (this.everyoneIsHere) this.inquire(tally, { type: 'askTag', position });
  }

  private witnesses(): Map<number, WitnessLink> {
    const { epoch, guards, spare } = this.context;
    const linkOf = (party: number): WitnessLink =>
      guards[party] ?? at(spare.seats, party - guards.length).link;
    return new Map(partiesOf(epoch).map((party) => [party, linkOf(party)]));
  }

  private inquire(tally: Tally, summons: Summons): void {
    const { host, epoch, channel, spare } = this.context;
    const address = { channel, setup: spare.setup };
    const context = { host, epoch, address, witnesses: this.witnesses(), tally, summons };
    this.inquiry = new Inquiry(context, (finding) => this.conclude(finding));
  }

  private conclude(finding: Finding | undefined): void {
    const { host, epoch, channel, spare } = this.context;
    this.inquiry = undefined;
    if (finding || this.state === 'warranted') {
      this.close();
      this.context.halt();
    } else {
      this.audit.fruitless();
    }
    if (finding) {
      const evidence = makeVerdict(spare.group, channel, epoch, finding, host.identity);
      this.context.convict({ conviction: summarise(spare.group, epoch, finding), evidence });
    }
    this.context.changed();
  }
}
