/**
 * The relay's side of Setup (Protocol 1): tickets, each guard's shuffle in turn, the guards' signatures, and
 * the clients' checks. Clients and guards talk only through the relay. A client that fails its part loses its
 * link and leaves an absent seat, and the set-up goes on without it.
 */
import { verifySignature } from '../../protocol/crypto/identity.js';
import { eraseSecrets } from '../../protocol/crypto/secrets.js';
import { keysPerTicket, type Binding, type Group } from '../../protocol/group/group.js';
import type { Alarm } from '../../protocol/host/host.js';
import { startJob, type Host } from '../../protocol/host/peer.js';
import { bindingsIn } from '../../protocol/invitation/binding.js';
import { inputOf, type Step } from '../../protocol/setup/chain.js';
import { digestToSign, Schedule, scheduleId, type RelayKeys } from '../../protocol/setup/schedule.js';
import type { Scope } from '../../protocol/setup/scope.js';
import { keysIn, type Ticket } from '../../protocol/setup/ticket.js';
import { at, equal, toHex } from '../../protocol/wire/bytes.js';
import { decode, encode, type Of } from '../../protocol/wire/codec.js';
import { demand } from '../../protocol/wire/errors.js';
import { ToClient, type FromClient, type FromGuard } from '../../protocol/wire/messages.js';
import type { ChannelClient, GuardLink } from '../members/links.js';
import { SetupDeadline, type DeadlineContext } from './deadline.js';

/**
 * While rounds run, messages to the clients go this far apart, or closer if all would take longer than the
 * total below.
 */
const STAGGER_MS = 15;
const MAX_TOTAL_STAGGER_MS = 600;

/** A signed schedule that its clients have checked, and that no epoch has used. */
export interface UnusedSchedule {
  readonly setup: number;
  readonly group: Group;
  readonly id: Uint8Array;
  readonly content: Schedule;
  readonly keys: RelayKeys;
  /** By seat. */
  readonly seats: readonly ChannelClient[];
}

export interface SetupContext extends Pick<DeadlineContext, 'members'> {
  readonly host: Host;
  readonly group: Group;
  readonly scope: Scope;
  readonly channel: number;
  readonly setup: number;
  readonly guards: readonly GuardLink[];
  /** An epoch is running meanwhile, so it matters more not to delay its rounds than to be quick. */
  readonly leisurely: boolean;
  /** With no schedule if fewer than two clients gave a ticket. */
  done(schedule: UnusedSchedule | undefined): void;
}

/** The stages, in order. A set-up that is given up goes to `over` from any of them. */
type Stage =
  /** Protocol 1, step 1: each client sends fresh keys, signed by its identity. */
  | {
      readonly name: 'tickets';
      readonly awaited: Set<ChannelClient>;
      readonly given: Map<ChannelClient, Ticket>;
    }
  /**
   * Step 4: each guard shuffles. Its output goes on to the next guard while its proof is still being made.
   */
  | {
      readonly name: 'shuffles';
      readonly seats: readonly ChannelClient[];
      readonly tickets: Ticket[];
      readonly outputs: Omit<Step, 'proof'>[];
      /** By guard, the shuffles whose proofs have been checked. */
      readonly steps: Map<number, Step>;
      /** The relay's own keys, which can be made only on the last guard's output (R2). */
      keys: RelayKeys | undefined;
    }
  /**
   * Steps 2 and 3, and the guards' safety check: each gets the tickets, derives its shared secrets, and
   * signs.
   */
  | {
      readonly name: 'signatures';
      readonly schedule: UnusedSchedule;
      readonly chain: Step[];
      readonly bindings: readonly Binding[] | undefined;
      readonly signatures: Map<number, Uint8Array>;
    }
  /** The end of step 4, and the clients' safety checks and their half of step 3. */
  | { readonly name: 'checks'; readonly schedule: UnusedSchedule; readonly awaited: Set<ChannelClient> }
  | { readonly name: 'over' };

type StageNamed<Name extends Stage['name']> = Extract<Stage, { name: Name }>;

export class Setup {
  private stage: Stage;
  /** Invited clients that have left the channel since. */
  private readonly gone = new Set<ChannelClient>();
  private readonly keysEach: number;
  private readonly keysSeen = new Set<string>();
  private readonly deadline: SetupDeadline;
  private readonly staggered: Alarm[] = [];

  constructor(
    private readonly context: SetupContext,
    private readonly invited: readonly ChannelClient[],
  ) {
    this.keysEach = keysPerTicket(context.group, at(context.group.channels, context.channel));
    const { host, group, guards, members } = context;
    const channel = at(group.channels, context.channel).name;
    const nameOf = (guard: GuardLink): string => at(group.guards, guards.indexOf(guard)).name;
    this.deadline = new SetupDeadline({ clock: host.clock, log: host.log, channel, nameOf, members });
    const awaited = new Set(invited);
    this.stage = { name: 'tickets', awaited, given: new Map() };
    this.stagger(invited, ({ link }) => {
      link.expectedReplies.add('ticket', context.setup);
      link.peer.send({ type: 'askTicket', ...this.address });
    });
    this.deadline.forClients(awaited, this.invited.length);
  }

  get number(): number {
    return this.context.setup;
  }

  get patienceSpentMs(): number {
    return this.deadline.patienceSpentMs;
  }

  fromClient(client: ChannelClient, message: Of<FromClient, 'ticket' | 'prepared'>): void {
    if (message.type === 'ticket') this.onTicket(client, message.ticket);
    else this.stopAwaiting(client);
  }

  fromGuard(guard: number, message: Of<FromGuard, 'shuffled' | 'proof' | 'signature'>): void {
    const { stage } = this;
    if (message.type === 'signature') {
      demand(stage.name === 'signatures', 'out-of-turn', 'a signature came before its schedule');
      this.onSignature(stage, guard, message.signature);
      return;
    }
    demand(stage.name === 'shuffles', 'out-of-turn', 'no shuffle is under way');
    if (message.type === 'shuffled') this.onShuffled(stage, guard, message);
    else this.onProof(stage, guard, message.proof);
  }

  /** This client has left the channel, though its link may live on for another channel. */
  remove(client: ChannelClient): void {
    this.gone.add(client);
    this.stopAwaiting(client);
  }

  abort(): void {
    const { stage } = this;
    this.end();
    if (stage.name === 'shuffles') eraseSecrets(stage.keys);
    else if ('schedule' in stage) eraseSecrets(stage.schedule.keys);
    for (const { link } of this.invited) link.peer.send({ type: 'discard', ...this.address });
    for (const { peer } of this.context.guards) peer.send({ type: 'discard', ...this.address });
  }

  private get address(): { channel: number; setup: number } {
    return { channel: this.context.channel, setup: this.context.setup };
  }

  /** Protocol 1, step 1. The link has already shown that the client is on the roster. */
  private onTicket(client: ChannelClient, ticket: Ticket): void {
    demand(equal(ticket.identity, client.link.key), 'invalid', 'a ticket is in another name');
    const checked = this.deadline.checking(client);
    client.link.peer.work('checkTicket', { scope: this.context.scope, ticket, count: this.keysEach }, () => {
      checked();
      if (this.stage.name !== 'tickets') return;
      this.refuseRepeats(...keysIn(ticket));
      this.stage.given.set(client, ticket);
      this.stopAwaiting(client);
    });
  }

  /** Moves on to the next stage if this was the last client that was awaited. */
  private stopAwaiting(client: ChannelClient): void {
    const { stage } = this;
    if (!('awaited' in stage) || !stage.awaited.delete(client) || stage.awaited.size > 0) return;
    if (stage.name === 'tickets') this.startShuffles(stage);
    else this.finish(stage.schedule);
  }

  /**
   * Guards refuse a schedule in which a key appears twice (R2). Whoever repeats a key loses its link here, so
   * that it cannot make the set-up fail for everybody.
   */
  private refuseRepeats(...keys: Uint8Array[]): void {
    const names = keys.map(toHex);
    demand(!names.some((name) => this.keysSeen.has(name)), 'replayed', 'a key appears twice');
    for (const name of names) this.keysSeen.add(name);
  }

  private startShuffles({ given }: StageNamed<'tickets'>): void {
    // Seats follow the order of the invitation. In the order of the replies they would publish each client's
    // speed.
    const entries = this.invited.flatMap((client) => {
      const ticket = given.get(client);
      return ticket && !this.gone.has(client) ? [{ client, ticket }] : [];
    });
    if (entries.length < 2) {
      this.abort();
      this.context.done(undefined);
      return;
    }
    const seats = entries.map(({ client }) => client);
    const tickets = entries.map(({ ticket }) => ticket);
    this.stage = { name: 'shuffles', seats, tickets, outputs: [], steps: new Map(), keys: undefined };
    this.passOn(0);
  }

  /**
   * Hands the keys, as shuffled so far, to this guard. After the last guard, the relay makes its own keys.
   */
  private passOn(guard: number): void {
    const { stage } = this;
    if (stage.name !== 'shuffles') return;
    const { host, scope, guards } = this.context;
    const input = inputOf(stage.tickets, stage.outputs, guard);
    const next = guards[guard];
    this.awaitGuards((each) => each <= guard && !stage.steps.has(each));
    if (next) {
      // Expect the proof from now on too. The guard sends it unasked, perhaps after this set-up has been
      // given up, and a reply that is not expected would cost the guard its link.
      next.expectedReplies.add('shuffled', this.number);
      next.expectedReplies.add('proof', this.number);
      next.peer.send({ type: 'shuffle', ...this.address, input });
      return;
    }
    const made = (keys: RelayKeys): void => {
      if (this.stage === stage) stage.keys = keys;
      else eraseSecrets(keys);
      this.askForSignatures();
    };
    startJob(host, 'makeRelayKeys', { scope, pseudonyms: input }, made, (error) => {
      throw error;
    });
  }

  private onShuffled(
    stage: StageNamed<'shuffles'>,
    guard: number,
    { output, pad }: Omit<Step, 'proof'>,
  ): void {
    const link = at(this.context.guards, guard);
    this.refuseRepeats(pad.key);
    stage.outputs.push({ output, pad });
    const checked = this.deadline.checking(link);
    link.peer.work('checkMix', { mix: output, size: stage.tickets.length * this.keysEach }, () => {
      checked();
      this.passOn(guard + 1);
    });
  }

  private onProof(
    { tickets, outputs, steps }: StageNamed<'shuffles'>,
    guard: number,
    proof: Step['proof'],
  ): void {
    const { scope, guards } = this.context;
    demand(guard < outputs.length, 'out-of-turn', 'a proof came before its shuffle');
    const step = { ...at(outputs, guard), proof };
    const input = inputOf(tickets, outputs, guard);
    const link = at(guards, guard);
    const checked = this.deadline.checking(link);
    link.peer.work('checkStep', { scope, guard, input, step }, () => {
      checked();
      steps.set(guard, step);
      this.askForSignatures();
    });
  }

  /** Does nothing until every proof has been checked and the relay's keys are made. */
  private askForSignatures(): void {
    const { stage } = this;
    const { group, scope, guards, setup } = this.context;
    if (stage.name !== 'shuffles' || !stage.keys || stage.steps.size < guards.length) return;
    const { keys, tickets, seats, steps } = stage;
    const { downstream, trap } = keys;
    const chain = guards.flatMap((_, guard) => steps.get(guard) ?? []);
    const guardKeys = chain.map((step) => step.pad.key);
    const pseudonyms = at(chain, chain.length - 1).output;
    // Encoding and decoding copies the parts into one buffer. As views, they would keep alive every message
    // that they came in, for as long as the schedule lasts.
    const content = decode(Schedule, encode(Schedule, { tickets, guardKeys, pseudonyms, downstream, trap }));
    const schedule = { setup, group, id: scheduleId(scope, content), content, keys, seats };
    const signatures = new Map<number, Uint8Array>();
    const seated = new Set(tickets.map(({ identity }) => toHex(identity)));
    const needed = bindingsIn(group).filter(({ key }) => seated.has(toHex(key)));
    const bindings = needed.length > 0 ? needed : undefined;
    this.stage = { name: 'signatures', schedule, chain, bindings, signatures };
    for (const { peer, expectedReplies } of guards) {
      expectedReplies.add('signature', setup);
      peer.send({ type: 'sign', ...this.address, schedule: content, chain, bindings });
    }
    this.awaitGuards((guard) => !signatures.has(guard));
  }

  private onSignature(stage: StageNamed<'signatures'>, guard: number, signature: Uint8Array): void {
    const { scope, guards } = this.context;
    const digest = digestToSign(stage.schedule.id, stage.bindings);
    const signed = verifySignature(at(scope.guards, guard), digest, signature);
    demand(signed, 'invalid', 'the signature on the schedule fails');
    stage.signatures.set(guard, signature);
    if (stage.signatures.size === guards.length) this.distribute(stage);
  }

  /**
   * The end of Protocol 1, step 4: clients get the schedule with every guard's signature, and the proofs if
   * they ask.
   */
  private distribute({ schedule, chain, bindings, signatures: byGuard }: StageNamed<'signatures'>): void {
    const awaited = new Set(schedule.seats.filter((client) => !this.gone.has(client)));
    this.stage = { name: 'checks', schedule, awaited };
    const signatures = chain.flatMap((_, guard) => byGuard.get(guard) ?? []);
    const message = {
      type: 'schedule',
      ...this.address,
      schedule: schedule.content,
      signatures,
      bindings,
    } as const;
    const plain = encode(ToClient, { ...message, chain: undefined });
    this.stagger([...awaited], ({ link, wantsChain }) => {
      link.expectedReplies.add('prepared', this.number);
      link.peer.sendEncoded(wantsChain ? encode(ToClient, { ...message, chain }) : plain);
    });
    if (awaited.size === 0) this.finish(schedule);
    else this.deadline.forClients(awaited, this.invited.length);
  }

  private finish(schedule: UnusedSchedule): void {
    this.end();
    this.context.done(schedule);
  }

  private end(): void {
    this.stage = { name: 'over' };
    for (const alarm of [this.deadline, ...this.staggered]) alarm.cancel();
  }

  /**
   * While rounds run, sends to one client at a time. All at once, the messages and their work would delay the
   * rounds.
   */
  private stagger(clients: readonly ChannelClient[], send: (client: ChannelClient) => void): void {
    const { host, leisurely } = this.context;
    if (!leisurely) {
      clients.forEach(send);
      return;
    }
    const step = Math.min(STAGGER_MS, MAX_TOTAL_STAGGER_MS / clients.length);
    const later = clients.map((client, i) =>
      host.clock.after(i * step, () => {
        if (!this.gone.has(client)) send(client);
      }),
    );
    this.staggered.push(...later);
  }

  private awaitGuards(owes: (guard: number) => boolean): void {
    const owing = (): GuardLink[] => this.context.guards.filter((_, guard) => owes(guard));
    this.deadline.forGuards(owing, this.invited.length * this.keysEach);
  }
}
