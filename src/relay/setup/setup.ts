/**
 * One set-up, as the relay drives it: tickets, each guard's shuffle in turn, signatures, then the clients'
 * checks. A client that fails its part loses its link and leaves an absent seat; the set-up goes on.
 */
import { verifySignature } from '../../protocol/crypto/identity.js';
import { eraseSecrets } from '../../protocol/crypto/secrets.js';
import type { Group } from '../../protocol/group/group.js';
import type { Alarm } from '../../protocol/host/host.js';
import { startJob, type Host } from '../../protocol/host/peer.js';
import { inputOf, type Step } from '../../protocol/setup/chain.js';
import { Schedule, scheduleId, type RelayKeys } from '../../protocol/setup/schedule.js';
import type { Scope } from '../../protocol/setup/scope.js';
import type { Ticket } from '../../protocol/setup/ticket.js';
import { at, equal, toHex } from '../../protocol/wire/bytes.js';
import { decode, encode, type Of } from '../../protocol/wire/codec.js';
import { demand } from '../../protocol/wire/errors.js';
import { ToClient, type FromClient, type FromGuard } from '../../protocol/wire/messages.js';
import type { ChannelClient, GuardLink } from '../members/links.js';

/** Generous, since curve work grows with the group and may run on a slow machine. */
const timeoutMs = (clients: number): number => 4000 + 150 * clients;
/** An alarm this late shows that the relay itself stood still. It then first reads what has come meanwhile. */
const OWN_STALL_MS = 100;
const CATCH_UP_MS = 2000;

const TURN_MS = 15;
const ALL_TURNS_MS = 600;

/** A signed schedule that its clients have checked, and that no epoch has used. */
export interface UnusedSchedule {
  readonly setup: number;
  readonly group: Group;
  readonly id: Uint8Array;
  readonly schedule: Schedule;
  readonly keys: RelayKeys;
  /** By seat. */
  readonly seats: readonly ChannelClient[];
}

export interface SetupContext {
  readonly host: Host;
  readonly group: Group;
  readonly scope: Scope;
  readonly channel: number;
  readonly setup: number;
  readonly guards: readonly GuardLink[];
  /** Rounds go on meanwhile, so it matters more not to disturb them than to be quick. */
  readonly leisurely: boolean;
  /** Without a spare if fewer than two clients gave a ticket. */
  done(spare: UnusedSchedule | undefined): void;
}

export class Setup {
  private stage: 'tickets' | 'shuffles' | 'signatures' | 'checks' | 'over' = 'tickets';
  private readonly awaited: Set<ChannelClient>;
  private readonly gone = new Set<ChannelClient>();
  private readonly given = new Map<ChannelClient, Ticket>();
  private readonly seen = new Set<string>();
  private seats: ChannelClient[] = [];
  private tickets: Ticket[] = [];
  private readonly outputs: Omit<Step, 'proof'>[] = [];
  private readonly steps = new Map<number, Step>();
  private readonly signatures = new Map<number, Uint8Array>();
  private keys: RelayKeys | undefined;
  private spare: UnusedSchedule | undefined;
  private alarm: Alarm | undefined;
  private turns: Alarm[] = [];

  constructor(
    private readonly context: SetupContext,
    readonly invited: readonly ChannelClient[],
  ) {
    this.awaited = new Set(invited);
    this.inTurn(invited, ({ link }) => {
      link.expectedReplies.add('ticket', context.setup);
      link.peer.send({ type: 'askTicket', ...this.address });
    });
    this.awaitClients();
  }

  get number(): number {
    return this.context.setup;
  }

  fromClient(attendee: ChannelClient, message: Of<FromClient, 'ticket' | 'prepared'>): void {
    if (message.type === 'prepared') {
      this.excuse(attendee);
      return;
    }
    const { ticket } = message;
    demand(equal(ticket.identity, attendee.link.key), 'invalid', 'a ticket is in another name');
    attendee.link.peer.work('checkTicket', { scope: this.context.scope, ticket }, () => {
      if (this.stage !== 'tickets') return;
      this.claim(ticket.shuffle.key, ticket.pad.key);
      this.given.set(attendee, ticket);
      this.excuse(attendee);
    });
  }

  fromGuard(guard: number, message: Of<FromGuard, 'shuffled' | 'proof' | 'signature'>): void {
    const { scope, guards } = this.context;
    const { peer } = at(guards, guard);
    if (message.type === 'shuffled') {
      const { output, pad } = message;
      this.claim(pad.key);
      this.outputs.push({ output, pad });
      peer.work('checkMix', { mix: output, size: this.tickets.length }, () => this.passOn(guard + 1));
    } else if (message.type === 'proof') {
      demand(guard < this.outputs.length, 'out-of-turn', 'a proof came before its shuffle');
      const step = { ...at(this.outputs, guard), proof: message.proof };
      peer.work(
        'checkStep',
        { scope, guard, input: inputOf(this.tickets, this.outputs, guard), step },
        () => {
          this.steps.set(guard, step);
          this.askForSignatures();
        },
      );
    } else {
      const signed = this.spare && verifySignature(at(scope.guards, guard), this.spare.id, message.signature);
      demand(signed, 'invalid', 'the signature on the schedule fails');
      this.signatures.set(guard, message.signature);
      if (this.signatures.size === guards.length) this.distribute();
    }
  }

  /** This client has left the channel, though its link may live on for another. */
  remove(attendee: ChannelClient): void {
    this.gone.add(attendee);
    this.excuse(attendee);
  }

  /** Nothing more is awaited from this client in this stage. */
  private excuse(attendee: ChannelClient): void {
    if (!this.awaited.delete(attendee) || this.awaited.size > 0) return;
    if (this.stage === 'tickets') this.shuffle();
    else if (this.stage === 'checks') this.finish(this.spare);
  }

  abort(): void {
    this.end();
    eraseSecrets(this.keys);
    for (const { link } of this.invited) link.peer.send({ type: 'discard', ...this.address });
    for (const { peer } of this.context.guards) peer.send({ type: 'discard', ...this.address });
  }

  private get address(): { channel: number; setup: number } {
    return { channel: this.context.channel, setup: this.context.setup };
  }

  /** Guards refuse a schedule in which a key appears twice, so whoever repeats one is stopped here (R2). */
  private claim(...keys: Uint8Array[]): void {
    const names = keys.map(toHex);
    demand(!names.some((name) => this.seen.has(name)), 'replayed', 'a key appears twice');
    for (const name of names) this.seen.add(name);
  }

  private shuffle(): void {
    // The order of the invitation, not of the replies: a seat then says nothing about a client's speed.
    const entries = this.invited.flatMap((attendee) => {
      const ticket = this.given.get(attendee);
      return ticket && !this.gone.has(attendee) ? [{ attendee, ticket }] : [];
    });
    this.seats = entries.map(({ attendee }) => attendee);
    this.tickets = entries.map(({ ticket }) => ticket);
    if (entries.length < 2) {
      this.abort();
      this.context.done(undefined);
      return;
    }
    this.stage = 'shuffles';
    this.passOn(0);
  }

  private passOn(guard: number): void {
    if (this.stage !== 'shuffles') return;
    const { host, scope, guards } = this.context;
    const input = inputOf(this.tickets, this.outputs, guard);
    const next = guards[guard];
    this.awaitGuards((each) => each <= guard && !this.steps.has(each));
    if (next) {
      // Both now: the guard sends its proof unasked, perhaps after this set-up has been given up.
      next.expectedReplies.add('shuffled', this.number);
      next.expectedReplies.add('proof', this.number);
      next.peer.send({ type: 'shuffle', ...this.address, input });
      return;
    }
    const made = (keys: RelayKeys): void => {
      this.keys = keys;
      if (this.stage === 'over') eraseSecrets(keys);
      this.askForSignatures();
    };
    startJob(host, 'makeRelayKeys', { scope, pseudonyms: input }, made, (error) => {
      throw error;
    });
  }

  private get chain(): Step[] {
    return this.context.guards.flatMap((_, guard) => this.steps.get(guard) ?? []);
  }

  private askForSignatures(): void {
    const { keys, chain, tickets, seats } = this;
    const { group, scope, guards, setup } = this.context;
    if (this.stage !== 'shuffles' || !keys || chain.length < guards.length) return;
    this.stage = 'signatures';
    const { downstream, trap } = keys;
    const guardKeys = chain.map((step) => step.pad.key);
    const pseudonyms = at(chain, chain.length - 1).output;
    // Through its encoding, so that the schedule is one buffer and pins no message that its parts came in.
    const schedule = decode(Schedule, encode(Schedule, { tickets, guardKeys, pseudonyms, downstream, trap }));
    this.spare = { setup, group, id: scheduleId(scope, schedule), schedule, keys, seats };
    for (const { peer, expectedReplies } of guards) {
      expectedReplies.add('signature', setup);
      peer.send({ type: 'sign', ...this.address, schedule, chain });
    }
    this.awaitGuards((guard) => !this.signatures.has(guard));
  }

  private distribute(): void {
    const { spare, chain } = this;
    if (!spare) return;
    this.stage = 'checks';
    const signatures = chain.flatMap((_, guard) => this.signatures.get(guard) ?? []);
    const message = { type: 'schedule', ...this.address, schedule: spare.schedule, signatures } as const;
    const plain = encode(ToClient, { ...message, chain: undefined });
    for (const attendee of this.seats) if (!this.gone.has(attendee)) this.awaited.add(attendee);
    this.inTurn([...this.awaited], ({ link, wantsChain }) => {
      link.expectedReplies.add('prepared', this.number);
      link.peer.sendEncoded(wantsChain ? encode(ToClient, { ...message, chain }) : plain);
    });
    if (this.awaited.size === 0) this.finish(spare);
    else this.awaitClients();
  }

  private finish(spare: UnusedSchedule | undefined): void {
    this.end();
    this.context.done(spare);
  }

  private end(): void {
    this.stage = 'over';
    for (const alarm of [this.alarm, ...this.turns]) alarm?.cancel();
  }

  /** All at once, the messages and the work that they cause would hold up the rounds in flight. */
  private inTurn(attendees: readonly ChannelClient[], send: (attendee: ChannelClient) => void): void {
    const { host, leisurely } = this.context;
    if (!leisurely) {
      attendees.forEach(send);
      return;
    }
    const step = Math.min(TURN_MS, ALL_TURNS_MS / attendees.length);
    const later = attendees.map((attendee, i) =>
      host.clock.after(i * step, () => {
        if (!this.gone.has(attendee)) send(attendee);
      }),
    );
    this.turns.push(...later);
  }

  private setDeadline(expire: () => void, milliseconds = timeoutMs(this.invited.length)): void {
    const { clock } = this.context.host;
    const due = clock.now() + milliseconds;
    this.alarm?.cancel();
    this.alarm = clock.after(milliseconds, () => {
      if (clock.now() > due + OWN_STALL_MS) this.setDeadline(expire, CATCH_UP_MS);
      else expire();
    });
  }

  private awaitClients(): void {
    this.setDeadline(() => {
      for (const { link } of [...this.awaited]) link.late('late in set-up');
    });
  }

  private awaitGuards(owes: (guard: number) => boolean): void {
    this.setDeadline(() => {
      this.context.guards.find((_, guard) => owes(guard))?.peer.close('late in set-up');
    });
  }
}
