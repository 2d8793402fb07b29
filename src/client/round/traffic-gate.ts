/**
 * The gate between rounds and flows, on the round thread. Nothing reaches a slot or a wake bit except through it, and
 * only while a persona's lineage allows; otherwise the client sends cover. Nothing reaches the application thread
 * except through it, stamped with the time at which it may take effect (R19).
 *
 * It hands the client's pseudonyms out to its personas (R20). One is taken when a persona first has something to send
 * in an epoch, and no other persona uses that one.
 *
 * A channel that carries no traffic has a gate too, with no lineages, so that it does the same work (R14).
 */
import { eraseSecrets } from '../../protocol/crypto/secrets.js';
import type { RoundBody } from '../../protocol/dcnet/round.js';
import { TIME_GRAIN_MS } from '../../protocol/dcnet/times.js';
import type { Channel } from '../../protocol/group/group.js';
import type { Clock } from '../../protocol/host/host.js';
import { at } from '../../protocol/wire/bytes.js';
import type { Pseudonym, Round } from '../../protocol/wire/indices.js';
import type { OwnerKeys, SentSlot, ToApplication } from '../shared/mailbox.js';
import { createSharedMemory, type SharedMemory } from '../shared/memory.js';
import { ALL_PERSONAS, COVER_PERSONA, DEFAULT_PERSONA, PersonaDirectory } from '../shared/personas.js';
import { SlewedClock } from '../shared/slewed-clock.js';
import { stallMs, Stalls } from '../shared/stalls.js';
import { VitalSigns } from '../shared/vital-signs.js';
import type { Hold, Obstacle } from './lineage-state.js';
import type { Lineage, LineageHost, Membership } from './lineage.js';
import { PersonaGate } from './persona-gate.js';
import { PlaceWatch } from './place-watch.js';
import { CutoffClock } from './timing/cutoff-clock.js';
import type { Listed, LocalTimes } from './timing/timekeeper.js';

export interface ApplicationPort extends SharedMemory {
  /** Never waits. May take over the memory of a record or a slot, if that holds nothing else. */
  readonly post: (message: ToApplication) => void;
  /** After a failure: posts go to the thread that has run since this time, or nowhere if none runs yet. */
  readonly reconnect?: (runningSince: number | undefined) => void;
}

/** For a gate that no application stands behind. */
export const portToNowhere = (): ApplicationPort => ({
  ...createSharedMemory(),
  post: (message) => eraseSecrets(message.type === 'epoch' && message.keys),
});

export type LineageFactory = (
  host: Pick<LineageHost, 'clock' | 'kind' | 'changed'>,
  persona: number,
) => Lineage;

export class TrafficGate {
  readonly clock: SlewedClock;
  readonly directory: PersonaDirectory;
  readonly personas: readonly PersonaGate[];
  private readonly cutoffs: CutoffClock;
  private readonly stalls: Stalls;
  private readonly vitals: VitalSigns;
  private readonly places = new PlaceWatch();
  /** The personas whose entries have ever been assigned. */
  private used: readonly PersonaGate[] = [];
  /** For each of this epoch's own pseudonyms that has been taken: the persona that took it. */
  private takenBy: PersonaGate[] = [];
  private pseudonyms = 0;
  /** Set by an opening, until its pseudonyms have been handed out for the first time. */
  private fresh = false;
  private counting = false;
  /** Set from the first cut-off after a failure of the application thread until an opening finds a new one. */
  private failedAt: number | undefined;
  /** The latest round, while this client is in an epoch. */
  private times: LocalTimes | undefined;
  /** Whether that round is being worked on. Whatever else happens has no round's due time to go by. */
  private inRound = false;
  private stallMs = stallMs(0);
  private finishing = false;

  constructor(
    private readonly port: ApplicationPort,
    steady: Clock,
    lineageOf?: LineageFactory,
  ) {
    const clock = (this.clock = new SlewedClock(steady, port.clockMemory));
    const cutoffs = (this.cutoffs = new CutoffClock(clock.now()));
    const directory = (this.directory = new PersonaDirectory(port.directoryMemory));
    this.stalls = new Stalls(port.stallMemory);
    this.vitals = new VitalSigns(port.vitalsMemory);
    const context = {
      cutoffs,
      now: () => clock.now(),
      round: () => (this.inRound ? this.times : undefined),
      failed: () => this.failedAt !== undefined,
      counting: () => this.counting,
    };
    this.personas = port.personaMemory.map(
      (memory, persona) =>
        new PersonaGate(
          { ...context, post: (notification, due) => port.post({ ...notification, persona, due }) },
          memory,
          (changed) =>
            lineageOf?.({ clock: cutoffs, kind: () => directory.kindOf(persona), changed }, persona),
        ),
    );
  }

  /** Whether members keep losing their place without having been away. */
  get placesLost(): boolean {
    return this.places.suspicious(this.clock.now());
  }

  /** Takes up a hold from before this client's start. The application thread has had no request yet. */
  restore(name: string, hold: Hold): void {
    const { directory } = this;
    const persona = directory.find(name) ?? ALL_PERSONAS.find((each) => directory.kindOf(each) === 'unused');
    if (persona === undefined) return;
    if (persona !== DEFAULT_PERSONA) directory.assign(persona, 'named', name);
    at(this.personas, persona).lineage?.restore(hold);
  }

  /** Why a request that this persona makes now would not be carried. */
  obstacle(persona: number): Obstacle | undefined {
    if (!this.times) this.cutoffs.advance(this.clock.now());
    if (this.finishing) return { kind: 'finishing' };
    const obstacle = at(this.personas, persona).obstacle();
    const failed = (this.failedAt ?? this.vitals.failedAt) !== undefined;
    return failed && !at(this.personas, persona).lineage?.obstacle() ? { kind: 'proxy-failed' } : obstacle;
  }

  /** Tells the application thread that rounds go on. It is the same work for every client. */
  noteCutoff(cutoff: number): void {
    this.stalls.noteCutoff(cutoff, this.stallMs);
  }

  /**
   * The first call for each round. From here to `endRound`, it is the round's cut-off for timers and outboxes. An
   * aside leaves the outboxes where they are: no answer follows it, so no fixed time would hide that work (R10).
   */
  beginRound(times: LocalTimes, aside = false): void {
    this.times = times;
    this.inRound = true;
    this.cutoffs.advance(times.cutoff);
    if (aside) return;
    // An entry is assigned before its first request, so those beyond have had none by this cut-off either.
    const { entriesUsed } = this.directory;
    if (entriesUsed > this.used.length) this.used = this.personas.slice(0, entriesUsed);
    for (const persona of this.used) persona.moveTo(times.cutoff);
    this.noteFailure(times.cutoff);
  }

  beginEpoch(membership: Membership, keys: OwnerKeys): void {
    if (this.failedAt !== undefined) this.recover(this.failedAt);
    this.places.opened(membership, this.cutoffs.now());
    for (const { lineage } of this.personas) lineage?.opened(membership);
    this.stallMs = stallMs(keys.idlePaceMs);
    this.fresh = this.counting = true;
    this.turn(keys, membership.markedNew);
  }

  /** So many other members seem to have resumed flows under all of their pseudonyms. */
  counted(occupied: number): void {
    this.counting = false;
    for (const { lineage } of this.personas) lineage?.counted(occupied);
  }

  noticesListed(round: Round, listed: Listed, channel: Channel): void {
    for (const persona of this.personas) persona.noticesListed(round, listed, channel);
  }

  /** Before an answer is made. Flows that an earlier epoch carried come first, so a new persona disturbs none. */
  handOutPseudonyms(): void {
    if (this.fresh) this.handOut('resuming');
    this.handOut(undefined);
    if (this.fresh && this.takenBy.length < this.pseudonyms)
      for (const each of this.personas) each.stopRefusing();
    this.fresh = false;
  }

  /** Writes the plaintext of a slot of the own pseudonym `own`, or does the same work for a decoy (R10). */
  fill(plaintext: Uint8Array, own: number | undefined): void {
    const persona = this.personaAs(own);
    (persona ?? at(this.personas, DEFAULT_PERSONA)).fill(plaintext, persona !== undefined);
  }

  wantsSlot(own: number): boolean {
    return this.personaAs(own)?.wantsSlot() ?? false;
  }

  spokenAs(own: number): boolean {
    return this.personaAs(own)?.spoken ?? false;
  }

  /**
   * Passes on the records for this client's pseudonyms. That is work which only an owner does, so it comes after the
   * answer has left, and within a time that `HandOver` makes the same for all (R10).
   */
  deliver(
    records: RoundBody['records'],
    pseudonyms: readonly Pseudonym[],
    sent: readonly (SentSlot | undefined)[],
  ): void {
    for (let own = 0; own < pseudonyms.length; own++) {
      let record: Uint8Array | undefined;
      for (const each of records) if (each.pseudonym === pseudonyms[own]) record = each.sealed;
      this.personaAs(own)?.deliver(record, sent[own]);
    }
  }

  /** The relay's list for cover requests. It addresses every persona, or a listing would quiet those for cover alone. */
  offer(destinations: RoundBody['destinations']): void {
    for (const persona of this.personas) persona.addressed();
    at(this.personas, COVER_PERSONA).post({ type: 'destinations', destinations });
  }

  endRound(): void {
    this.inRound = false;
  }

  /** This client is out of the epoch, and the next one will mark it new. */
  disconnected(why: 'link-lost' | 'alone'): void {
    const now = this.clock.now();
    // Whatever was asked for until now counts as traffic, so that an application's retry meets the cool-down.
    if (this.times) {
      this.noteCutoff(now);
      this.beginRound({ ...this.times, cutoff: now, due: now });
    }
    this.endRound();
    this.times = undefined;
    for (const { lineage } of this.personas) lineage?.disconnected(why);
    if (why === 'link-lost') this.turn(undefined, false);
  }

  /** The user's command. The persona's flows are reset at once, and its next request takes another pseudonym. */
  renew(persona: number): void {
    this.port.post({ type: 'renew', persona });
    at(this.personas, persona).renew(this.times !== undefined);
  }

  /** The user's command. All personas end at once and none begins again, while the client goes on with cover. */
  finish(): void {
    this.finishing = true;
    this.port.post({ type: 'finish' });
  }

  stop(): void {
    for (const { lineage } of this.personas) lineage?.stop();
  }

  private personaAs(own: number | undefined): PersonaGate | undefined {
    const persona = own !== undefined && own < this.takenBy.length ? this.takenBy[own] : undefined;
    return persona?.own === own ? persona : undefined;
  }

  private handOut(only: 'resuming' | undefined): void {
    for (const persona of this.used) {
      const need = persona.needsPseudonym;
      if (!need || need !== (only ?? need)) continue;
      if (this.takenBy.length < this.pseudonyms) persona.take(this.takenBy.push(persona) - 1);
      else persona.wait();
    }
  }

  /**
   * The relay may be able to make the application thread fail, and only at the owner of a pseudonym. So a round does
   * no more about it than to fall back on cover (R9). All else waits for `recover`.
   */
  private noteFailure(cutoff: number): void {
    const { failedAt } = this.vitals;
    if (failedAt === undefined || failedAt >= cutoff - TIME_GRAIN_MS) return;
    this.failedAt ??= failedAt;
    for (const persona of this.personas) persona.suspend();
  }

  /**
   * Runs at an opening, for which every client sets aside the same time (R10). The generations end before the new
   * thread hears anything, so that thread writes to an outbox only when none of the old bytes can be sent.
   */
  private recover(failedAt: number): void {
    for (const persona of this.personas) persona.recover(failedAt);
    const since = this.vitals.acknowledge();
    const running = since !== undefined && since < this.cutoffs.now() - TIME_GRAIN_MS;
    this.port.reconnect?.(running ? since : undefined);
    if (!running) return;
    this.failedAt = undefined;
    if (this.finishing) this.finish();
  }

  private turn(keys: OwnerKeys | undefined, markedNew: boolean): void {
    const inRound = this.inRound ? this.times?.due : undefined;
    const due = inRound ?? Math.max(...this.personas.map(({ nextDue }) => nextDue));
    this.takenBy = [];
    this.pseudonyms = keys?.pseudonyms.length ?? 0;
    for (const persona of this.personas) persona.turn(due, markedNew);
    if (this.failedAt === undefined) this.port.post({ type: 'epoch', keys, markedNew, due });
    else eraseSecrets(keys);
  }
}
