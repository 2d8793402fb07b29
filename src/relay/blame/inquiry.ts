/**
 * One run of Blame at the relay: Protocol 4 (steps 1 to 6 of Protocol 6) for a bit, or steps 7 to 10 of
 * Protocol 6 for a tag. Each party states what it shares with each other party at one position. The relay
 * checks each statement against what that party sent, then against the other parties' statements, and has a
 * pair that disagrees reveal its secret. A party is named for silence only if no proof against anybody turns
 * up in time.
 */
import { contradictsBatch, type Batch, type Finding } from '../../protocol/blame/evidence.js';
import {
  checkSigned,
  counterpartsOf,
  isGuard,
  statedParity,
  valueFor,
} from '../../protocol/blame/statement.js';
import type { Reveal, Signed, Statement } from '../../protocol/blame/statement.js';
import type { Warrant } from '../../protocol/blame/warrant.js';
import { locate } from '../../protocol/dcnet/layout.js';
import { TAG_BYTES } from '../../protocol/dcnet/lock/tags.js';
import type { Position } from '../../protocol/dcnet/pads.js';
import type { Alarm } from '../../protocol/host/host.js';
import type { JobInput, JobName, JobOutput } from '../../protocol/host/jobs.js';
import { startJob, type Host } from '../../protocol/host/peer.js';
import type { Epoch } from '../../protocol/setup/schedule.js';
import { at, bitAt, EMPTY, equal } from '../../protocol/wire/bytes.js';
import { demand, type ProtocolError } from '../../protocol/wire/errors.js';
import type { BlameRequest, FromWitness } from '../../protocol/wire/messages.js';
import type { ExpectedReplies } from '../members/links.js';
import type { Waits } from '../members/waits.js';
import type { Tally } from '../rounds/tally.js';
import { chooseSuspect, deservesMoreTime, replyTimeoutMs, type Suspect } from './silence.js';

/**
 * How often an inquiry checks whether its deadline has passed, or all whom it waits for have lost their
 * links.
 */
const WATCH_MS = 50;
/** A check that comes this late shows that the relay itself stood still. */
const STALL_MS = 250;

export interface WitnessLink {
  readonly peer: { readonly open: boolean; send(request: BlameRequest): void; close(reason: string): void };
  readonly expectedReplies: ExpectedReplies;
  /** Counts against a client's identity, and earns it a back-off. */
  late?(reason: string): void;
  readonly waits?: Pick<Waits, 'silent' | 'extendsDeadline'>;
}

export type Summons = { type: 'warrant'; warrant: Warrant } | { type: 'askTag'; position: Position };

export interface InquiryContext {
  readonly host: Host;
  readonly epoch: Epoch;
  readonly address: { readonly channel: number; readonly setup: number };
  readonly witnesses: ReadonlyMap<number, WitnessLink>;
  readonly tally: Tally;
  readonly summons: Summons;
}

export class Inquiry {
  private readonly position: Position;
  private readonly about: Statement['about'];
  private readonly unheard: Set<number>;
  private readonly statements = new Map<number, Signed>();
  /** The pair whose secret has been asked for. */
  private disputed: Signed[] | undefined;
  private jobs = 0;
  private deadline: number;
  private alarm: Alarm;
  private over = false;

  constructor(
    private readonly context: InquiryContext,
    private readonly done: (finding: Finding | undefined) => void,
  ) {
    const { witnesses, address, tally, summons } = context;
    this.position = summons.type === 'warrant' ? summons.warrant.position : summons.position;
    this.about = summons.type === 'warrant' ? 'bit' : 'tag';
    this.unheard = new Set(witnesses.keys());
    // Protocol 4, step 1: the warrant goes to every client and guard. For a tag, the request starts Protocol
    // 6, step 7.
    for (const { peer, expectedReplies } of witnesses.values()) {
      expectedReplies.add('statement', address.setup);
      peer.send({ ...summons, ...address, round: tally.round });
    }
    this.deadline = this.nextDeadline();
    this.alarm = this.watch();
  }

  hear(party: number, message: FromWitness): void {
    if (message.type === 'statement') this.examine(party, message.signed);
    else this.onReveal(party, message.reveal);
  }

  cancel(): void {
    this.over = true;
    this.alarm.cancel();
  }

  /**
   * Protocol 4, step 3, and the first half of Protocol 6, step 8: checks a statement's signature and proof,
   * and that it accounts for what its party sent. That is a guard's signed batch of pads, or a client's
   * answer.
   */
  private examine(party: number, signed: Signed): void {
    const { epoch } = this.context;
    const { statement } = signed;
    const { stream, index, bit } = statement.position;
    const { position } = this;
    // A statement about something else is no fault. It may answer an earlier inquiry into tags, which a
    // warrant cut short.
    const relevant =
      statement.about === this.about &&
      stream === position.stream &&
      index === position.index &&
      bit === position.bit;
    if (!relevant || !this.unheard.has(party)) return;
    demand(statement.party === party, 'invalid', 'a statement is in another name');
    checkSigned(epoch, signed);
    this.unheard.delete(party);

    this.check(party, 'isSound', { epoch, statement }, (sound) => {
      if (!sound) {
        this.conclude({ type: 'unsound', signed });
      } else if (isGuard(epoch, party)) {
        const batch = this.batchOf(party);
        this.check(party, 'contradictsBatch', { epoch, statement, batch }, (contradicts) => {
          if (contradicts) this.conclude({ type: 'batch', signed, batch });
          else this.compare(signed);
        });
      } else if (this.matchesAnswer(statement)) {
        this.compare(signed);
      } else {
        this.conclude({ type: 'answer', signed });
      }
    });
  }

  private batchOf(guard: number): Batch {
    const { stream, index } = this.position;
    const chunks = (this.context.tally.chunks.get(stream) ?? []).filter(({ first }) => first <= index);
    return at(at(chunks, chunks.length - 1).batches, guard);
  }

  private matchesAnswer(statement: Statement): boolean {
    const { epoch, tally } = this.context;
    const { party, mask, claim } = statement;
    const answer = at(tally.answers, party - epoch.scope.guards.length);
    const place = locate(epoch.scope, tally.layout, this.position);
    if (!place) return true;
    if (claim) {
      const start = place.slot?.lock ?? 0;
      return (
        equal(claim.history, tally.history) && equal(claim.tag, answer.subarray(start, start + TAG_BYTES))
      );
    }
    const sameField = mask?.bit === place.maskBit && equal(mask?.history ?? tally.history, tally.history);
    return sameField && statedParity(statement) === bitAt(answer, place.bit);
  }

  /**
   * Protocol 4, step 4, and the second half of Protocol 6, step 8: two parties must state the same value for
   * the secret that they share. If they do not, each is sent the other's signed statement, which obliges it
   * to reveal it (R16).
   */
  private compare(signed: Signed): void {
    const { epoch, witnesses, address } = this.context;
    const { statement } = signed;
    this.statements.set(statement.party, signed);
    if (this.disputed) return;
    const rival = counterpartsOf(epoch, statement)
      .map((other, i) => ({ stated: at(statement.values, i), theirs: this.statements.get(other) }))
      .find(
        ({ stated, theirs }) =>
          theirs && !equal(stated, valueFor(epoch, theirs.statement, statement.party) ?? EMPTY),
      )?.theirs;
    if (!rival) {
      if (this.statements.size === witnesses.size) this.conclude(undefined);
      return;
    }
    this.disputed = [signed, rival];
    for (const [own, against] of [
      [signed, rival],
      [rival, signed],
    ] as const) {
      const witness = witnesses.get(own.statement.party);
      witness?.expectedReplies.add('reveal', address.setup);
      witness?.peer.send({ type: 'confront', ...address, against });
    }
    this.deadline = this.nextDeadline();
  }

  /**
   * Protocol 4, step 6, and Protocol 6, step 10: recomputes the value from the revealed secret, and finds who
   * lied.
   */
  private onReveal(party: number, reveal: Reveal): void {
    const { disputed: statements } = this;
    const pair = statements?.map(({ statement }) => statement.party) ?? [];
    if (!statements || !pair.includes(party)) return;
    const ours = reveal.party === party && reveal.other !== party && pair.includes(reveal.other);
    demand(ours, 'invalid', 'a pair secret is not the one asked for');
    this.check(party, 'findLie', { epoch: this.context.epoch, reveal, statements }, (signed) => {
      if (signed) this.conclude({ type: 'pair', signed, reveal });
    });
  }

  /**
   * Runs a check off the main thread, and keeps its result even if the party's link closes. `Peer.work` would
   * drop the result then, and a liar could escape by leaving.
   */
  private check<J extends JobName>(
    party: number,
    name: J,
    input: JobInput<J>,
    done: (output: JobOutput<J>) => void,
  ): void {
    this.jobs++;
    const finished = (output: JobOutput<J>): void => {
      this.jobs--;
      if (!this.over) done(output);
    };
    const refused = (error: ProtocolError): void => {
      this.jobs--;
      this.context.witnesses.get(party)?.peer.close(error.message);
    };
    startJob(this.context.host, name, input, finished, refused);
  }

  private nextDeadline(): number {
    const { host, witnesses } = this.context;
    return host.clock.now() + replyTimeoutMs(witnesses.size);
  }

  private watch(): Alarm {
    const { clock } = this.context.host;
    const expected = clock.now() + WATCH_MS;
    return clock.after(WATCH_MS, () => {
      // While checks are running, or after the relay has stood still, replies may be waiting unread. Nobody
      // is judged then.
      const behind = this.jobs > 0 || clock.now() > expected + STALL_MS;
      this.alarm = this.watch();
      if (!behind) this.weighSilence(clock.now() - this.deadline);
    });
  }

  /**
   * Protocol 4, steps 2 and 5, and Protocol 6, steps 7 and 9: a party that does not comply is the disruptor.
   */
  private weighSilence(overdueMs: number): void {
    const { epoch, witnesses } = this.context;
    const { disputed } = this;
    const connected = (party: number): boolean => witnesses.get(party)?.peer.open === true;
    const silent = disputed?.map(({ statement }) => statement.party) ?? [...this.unheard];
    if (overdueMs < 0 && silent.some(connected)) return;

    const uncleared = silent.filter((party) => disputed ?? !this.isCleared(party));
    // A client in a gap gets the time that it would get in a round. After that it has gone, and has not refused.
    const links = uncleared.filter(connected).flatMap((party) => witnesses.get(party) ?? []);
    if (links.some(({ waits }) => waits?.extendsDeadline(overdueMs))) return;
    for (const link of links) if (link.waits?.silent) link.late?.('no answer in blame');
    if (this.over) return;

    const suspects = uncleared.map((party): Suspect => ({
      party,
      guard: isGuard(epoch, party),
      connected: connected(party),
    }));
    // A damaged slot does not show that anybody's tag was wrong, since its owner may have spoiled it. So if a
    // party leaves an inquiry into tags before any two statements conflict, nobody is named.
    const moot = this.about === 'tag' && !disputed && ![...witnesses.keys()].every(connected);
    if (!moot && deservesMoreTime(suspects, overdueMs)) return;
    const named = moot ? undefined : chooseSuspect(suspects);
    this.conclude(named && { type: 'silence', party: named.party, owed: disputed ? 'secret' : 'statement' });
    if (!named) for (const { party } of suspects) witnesses.get(party)?.late?.('no answer in blame');
  }

  /**
   * Whether all counterparts of a silent party have spoken, and what they state accounts for what it sent.
   */
  private isCleared(party: number): boolean {
    const { epoch, tally } = this.context;
    const { about, position } = this;
    const guard = isGuard(epoch, party);
    // The guards' statements cannot clear a client's tag. If it owns the slot, its tag rightly differs from
    // what they imply, and only its own proof covers both cases.
    if (about === 'tag' && !guard) return false;
    const bit = locate(epoch.scope, tally.layout, position)?.maskBit;
    const mask = guard || bit === undefined ? undefined : { history: tally.history, bit };
    const question = { party, about, position, mask };
    const others = counterpartsOf(epoch, question);
    const values = others.flatMap((other) => {
      const theirs = this.statements.get(other);
      return (theirs && valueFor(epoch, theirs.statement, party)) ?? [];
    });
    if (values.length < others.length) return false;
    const statement = { ...question, claim: undefined, values };
    return guard
      ? !contradictsBatch({ epoch, statement, batch: this.batchOf(party) })
      : this.matchesAnswer(statement);
  }

  private conclude(finding: Finding | undefined): void {
    this.cancel();
    this.done(finding);
  }
}
