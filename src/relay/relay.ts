/**
 * The relay's machine: its links, its group file and its verdicts. Each channel runs by itself beneath it.
 */
import { explain, shortChannels } from '../node/causes.js';
import { noTotals, type RelayStatus } from '../node/status.js';
import { describe, Verdicts, type Entry } from '../protocol/blame/verdicts.js';
import { channelsOpenTo, keepsLinks } from '../protocol/group/changes.js';
import type { Binding, Group, Party } from '../protocol/group/group.js';
import { weighOffer } from '../protocol/group/sync.js';
import type { Link, LinkEvents } from '../protocol/host/host.js';
import { Peer, type Host } from '../protocol/host/peer.js';
import { BindingLedger, type Refusal } from '../protocol/invitation/ledger.js';
import type { SessionLink } from '../protocol/session/listener.js';
import { at, equal, toHex } from '../protocol/wire/bytes.js';
import { encode } from '../protocol/wire/codec.js';
import { demand } from '../protocol/wire/errors.js';
import { FromClient, FromGuard, ToClient, ToGuard } from '../protocol/wire/messages.js';
import { RelayChannel, type ChannelContext } from './channel.js';
import { Backoff } from './members/backoff.js';
import { noteUnbound, offerBindings } from './members/bindings.js';
import { Calls } from './members/calls.js';
import { ExpectedReplies, type ChannelClient, type ClientLink, type GuardLink } from './members/links.js';
import { Waits } from './members/waits.js';
import type { Medium } from './rounds/downstream.js';
import type { Totals } from './totals.js';

/**
 * A node that connects is sent every verdict on itself, a guard or the relay, and of the others the latest so
 * many.
 */
const RECENT_VERDICTS = 8;

/** A client that accepts the group file joins its channels one round trip after it connects. */
const JOIN_MS = 2000;

export interface RelayHost
  extends
    Host,
    Pick<Medium, 'broadcast' | 'datagramSize' | 'largeDatagramSize'>,
    Pick<ChannelContext, 'dialer' | 'budget'> {
  /** Another group file is in force, or an invited place has been taken. */
  regrouped(): void;
}

export class Relay {
  readonly verdicts: Verdicts;
  readonly calls: Calls;
  private readonly ledger: BindingLedger;
  private readonly totals: Totals = noTotals();
  private readonly backoff = new Backoff();
  private readonly clients = new Map<string, ClientLink>();
  private readonly guards = new Map<string, GuardLink & { ready: boolean }>();
  private readonly channels: RelayChannel[] = [];
  private setups = 0;

  constructor(
    private readonly host: RelayHost,
    file: Group,
  ) {
    const ledger = (this.ledger = new BindingLedger(host, file));
    this.verdicts = new Verdicts(this.group, host.verdicts, host.saveVerdict);
    this.calls = new Calls({ host, ledger, weigh: this.weigh.bind(this), bind: this.bind.bind(this) });
    this.startChannels();
  }

  get group(): Group {
    return this.ledger.group;
  }

  admits(key: Uint8Array): boolean {
    return this.group.clients.some((client) => equal(client.key, key));
  }

  /**
   * The holder of `key` has opened a session. If that client already has one, it loses that, and its seat.
   */
  acceptClient(key: Uint8Array, raw: SessionLink): LinkEvents {
    const { host, backoff } = this;
    const id = toHex(key);
    const name = this.group.clients.find((client) => equal(client.key, key))?.name;
    this.clients.get(id)?.peer.close('the client has dialled again');
    const link: ClientLink = {
      name: name ?? '',
      key,
      peer: new Peer(
        host,
        raw,
        { in: FromClient, out: ToClient },
        {
          message: (message) => this.fromClient(link, message),
          closed: (reason) => this.clientLeft(link, reason),
        },
      ),
      expectedReplies: new ExpectedReplies(),
      waits: new Waits(host.clock, raw, () =>
        [...link.joined].flatMap(([index, client]) => this.channels[index]?.companyOf(client) ?? []),
      ),
      notBefore: backoff.joined(id, host.clock.now()),
      joinsBy: host.clock.now() + JOIN_MS,
      joined: new Map(),
      parted: new Set(),
      leaving: false,
      late: (reason) => this.dropLate(link, reason),
    };
    this.clients.set(id, link);
    host.log.info('a client connected', { client: link.name });
    if (name === undefined) link.peer.close('not on the roster');
    this.greet(link.peer, key);
    for (const channel of this.channels) channel.changed(link.joinsBy);
    return link.peer.events;
  }

  acceptGuard(key: Uint8Array, raw: Link): LinkEvents {
    const id = toHex(key);
    this.guards.get(id)?.peer.close('the relay has dialled again');
    const closed = (reason: string): void => {
      this.host.log.warn('a guard is away', {
        guard: this.group.guards[this.guardNumber(key)]?.name ?? '',
        reason,
      });
      this.guards.delete(id);
      if (link.ready) for (const channel of this.channels) channel.guardLost();
    };
    const message = (received: FromGuard): void => this.fromGuard(key, link, received);
    const peer = new Peer(this.host, raw, { in: FromGuard, out: ToGuard }, { message, closed });
    const link: GuardLink & { ready: boolean } = {
      peer,
      expectedReplies: new ExpectedReplies(),
      unbound: new Set(),
      ready: false,
    };
    this.guards.set(id, link);
    if (this.guardNumber(key) < 0) peer.close('not in the group file');
    this.greet(peer, key);
    return peer.events;
  }

  /** A newer file takes effect at once and spreads. One that moves a channel starts all afresh. */
  regroup(file: Group): void {
    const afresh = !keepsLinks(this.group, file);
    for (const channel of this.channels.splice(afresh ? 0 : file.channels.length)) channel.stop();
    const group = this.ledger.regroup(file);
    this.verdicts.regroup(group);
    this.backoff.keepOnly(new Set(group.clients.map(({ key }) => toHex(key))));
    this.host.log.info('a new group file is in force', { serial: group.serial });
    for (const link of [...this.clients.values()]) {
      // A removed client is sent the file only after the next epoch has opened without it. It would stop
      // answering at once, and the others' traffic would pause until then.
      if (this.admits(link.key) || afresh) link.peer.send({ type: 'group', signed: group.signed });
      else this.dismiss(link);
    }
    for (const link of this.guards.values()) {
      link.peer.send({ type: 'group', signed: group.signed });
      if (link.ready) offerBindings(link, group);
    }
    if (afresh) this.closeAll('the channels have changed');
    for (const link of [...this.clients.values()]) this.leaveClosedChannels(link);
    for (const [id, { peer }] of [...this.guards]) {
      if (!group.guards.some(({ key }) => toHex(key) === id)) peer.close('not in the group file');
    }
    this.startChannels();
    for (const channel of this.channels) channel.regroup();
    this.host.regrouped();
  }

  stop(): void {
    for (const channel of this.channels) channel.stop();
    this.calls.stop();
    this.closeAll('the relay is stopping');
  }

  status(): Omit<RelayStatus, 'name'> {
    const { group, verdicts } = this;
    const halting = verdicts.halting();
    const halt = halting && explain('relay', 'convicted', describe(halting));
    const channels = this.channels.map((channel) => ({ ...channel.status(), ...halt }));
    const { state, cause, reason, nextStep, epoch, round, members } =
      channels.find((each) => each.state === 'ready') ?? at(channels, 0);
    const holdingBack = this.unjoined().filter(({ joinsBy }) => joinsBy <= this.host.clock.now()).length;
    return {
      role: 'relay',
      ...{ state, cause, reason, nextStep, epoch, round, members },
      hindrances: [
        ...(state === 'ready' && holdingBack > 0 ? [explain('relay', 'some-must-consent', holdingBack)] : []),
        ...shortChannels('relay', group, channels),
      ],
      group: group.name,
      serial: group.serial,
      channels,
      clients: group.clients.map((client) => ({
        name: client.name,
        state: this.stateOf(client),
        ...(client.binding && { invited: true }),
        heldUpSecondsAgo: this.backoff.secondsSinceLate(toHex(client.key), this.host.clock.now()),
      })),
      guards: group.guards.map(({ name, key }, guard) => ({
        name,
        state: verdicts.against(key)
          ? 'convicted'
          : this.guards.get(toHex(key))?.ready
            ? 'connected'
            : 'away',
        padBuffer: this.channels.reduce((total, channel) => total + channel.padBuffer(guard), 0),
      })),
      flows: this.channels.reduce((total, { flows }) => total + flows.flowCount, 0),
      verdicts: verdicts.status(),
      totals: { ...this.totals },
    };
  }

  /** The connected clients that could join a channel, or the given one, and have joined none. */
  private unjoined(channel?: number): ClientLink[] {
    return [...this.clients.values()].filter(({ key, joined, leaving }) => {
      if (joined.size > 0 || leaving || this.verdicts.against(key)) return false;
      return channelsOpenTo(this.group, key).some((open) => open === (channel ?? open));
    });
  }

  private stateOf({ key }: Party): RelayStatus['clients'][number]['state'] {
    const link = this.clients.get(toHex(key));
    if (this.verdicts.against(key)) return 'convicted';
    if (!link) return 'away';
    if (link.notBefore > this.host.clock.now()) return 'backed-off';
    return [...link.joined].some(([index, each]) => this.channels[index]?.isMember(each))
      ? 'member'
      : 'joining';
  }

  /**
   * A client that has the new file answers no more on a channel that is gone or does not admit it. One that is off the
   * roster has not been sent the file, and is released from the remaining channels in the usual way.
   */
  private leaveClosedChannels(link: ClientLink): void {
    const open = this.admits(link.key) ? channelsOpenTo(this.group, link.key) : [...this.channels.keys()];
    for (const [index, client] of [...link.joined].filter(([each]) => !open.includes(each))) {
      link.joined.delete(index);
      link.parted.add(index);
      this.channels[index]?.remove(client);
      if (link.leaving) this.closeIfReleased(link);
    }
  }

  /** Starts each channel of the group file that is not running yet. */
  private startChannels(): void {
    const { host, verdicts, totals } = this;
    const { dialer, budget, broadcast, datagramSize, largeDatagramSize } = host;
    const readyLink = ({ key }: Party): GuardLink | undefined => {
      const link = this.guards.get(toHex(key));
      return link?.ready ? link : undefined;
    };
    for (const channel of this.group.channels.keys()) {
      this.channels[channel] ??= new RelayChannel({
        ...{ host, dialer, budget, broadcast, datagramSize, largeDatagramSize, verdicts, totals, channel },
        group: () => this.group,
        guards: () => this.group.guards.map(readyLink),
        unjoined: () => this.unjoined(channel),
        nextSetup: () => this.setups++,
        convict: (entry) => this.convict(entry),
        release: (client) => this.release(channel, client),
      });
    }
  }

  private guardNumber(key: Uint8Array): number {
    return this.group.guards.findIndex((guard) => equal(guard.key, key));
  }

  private greet(
    peer: { send(message: Extract<ToGuard, { type: 'group' | 'verdict' }>): void },
    key: Uint8Array,
  ): void {
    peer.send({ type: 'group', signed: this.group.signed });
    this.verdicts.all().forEach(({ conviction, evidence }, i, all) => {
      const concerns = conviction.role !== 'client' || equal(conviction.key, key);
      if (concerns || i >= all.length - RECENT_VERDICTS) peer.send({ type: 'verdict', evidence });
    });
  }

  private fromClient(link: ClientLink, message: FromClient): void {
    if (message.type === 'group') {
      this.weigh(message.signed);
    } else if (message.type === 'leave') {
      demand(!link.leaving || !this.admits(link.key), 'replayed', 'a second goodbye');
      this.dismiss(link);
    } else if (message.type === 'join') {
      const channel = this.channels[message.channel];
      demand(channel && !link.joined.has(message.channel), 'out-of-turn', 'no such channel, or joined twice');
      const client = { link, delivery: message.delivery, wantsChain: message.wantsChain };
      link.joined.set(message.channel, client);
      channel.join(client);
    } else {
      const client = link.joined.get(message.channel);
      if (!client && (link.leaving || link.parted.has(message.channel))) return;
      demand(client, 'out-of-turn', 'a message for a channel that was not joined');
      if ('setup' in message) link.expectedReplies.settle(message);
      at(this.channels, message.channel).fromClient(client, message);
    }
  }

  private fromGuard(key: Uint8Array, link: GuardLink & { ready: boolean }, message: FromGuard): void {
    if (message.type === 'group') {
      this.weigh(message.signed);
    } else if (message.type === 'ready') {
      demand(!link.ready, 'replayed', 'ready twice');
      link.ready = true;
      offerBindings(link, this.group);
      this.host.log.info('a guard connected', { guard: at(this.group.guards, this.guardNumber(key)).name });
      for (const channel of this.channels) channel.changed();
    } else if (message.type === 'unbound') {
      if (noteUnbound(link, this.group, message.key)) for (const channel of this.channels) channel.regroup();
    } else {
      link.expectedReplies.settle(message);
      // The reply may be to a channel that a new group file has removed since.
      this.channels[message.channel]?.fromGuard(key, message);
    }
  }

  private weigh(signed: Uint8Array): void {
    const offer = weighOffer(this.group, signed);
    if (!('group' in offer)) return;
    this.host.saveGroup(offer.group);
    this.regroup(offer.group);
  }

  private bind(binding: Binding): Refusal | undefined {
    if (this.ledger.holds(binding)) return undefined;
    const refusal = this.ledger.offer(binding);
    if (refusal) return refusal;
    this.host.log.info('an invitation was taken up', { client: this.group.clients.at(-1)?.name ?? '' });
    this.verdicts.regroup(this.group);
    for (const { ready, peer } of this.guards.values()) if (ready) peer.send({ type: 'bind', binding });
    this.host.regrouped();
    return undefined;
  }

  private dismiss(link: ClientLink): void {
    link.leaving = true;
    for (const channel of this.channels) channel.changed();
    this.closeIfReleased(link);
  }

  private release(channel: number, client: ChannelClient): void {
    client.link.joined.delete(channel);
    at(this.channels, channel).remove(client);
    this.closeIfReleased(client.link);
  }

  private closeIfReleased({ joined, peer, key }: ClientLink): void {
    if (joined.size > 0) return;
    const removed = !this.admits(key);
    if (removed) peer.send({ type: 'group', signed: this.group.signed });
    peer.close(removed ? 'not on the roster' : 'goodbye');
  }

  /**
   * An outage that outlasts the wait costs all who are silent in it their places at once, and nobody a back-off. One
   * by one, those that are left would no longer look like most of the members.
   */
  private dropLate(link: ClientLink, reason: string): void {
    // A client that has closed its link to dodge blame earns the back-off too.
    if (!link.peer.open || !link.waits.inOutage) {
      this.backoff.late(toHex(link.key), this.host.clock.now());
      link.peer.close(reason);
      return;
    }
    const lost = [...this.clients.values()].filter((each) => each === link || each.waits.lostInOutage);
    for (const { key, peer } of lost) {
      this.backoff.excuse(toHex(key));
      peer.close(reason);
    }
  }

  private clientLeft(link: ClientLink, reason: string): void {
    this.host.log.info('a client left', { client: link.name, reason });
    this.clients.delete(toHex(link.key));
    for (const [channel, client] of link.joined) this.channels[channel]?.remove(client);
    if (link.joined.size === 0) for (const channel of this.channels) channel.changed();
  }

  /**
   * The end of Protocols 4 and 6: keeps the verdict and sends it to everyone. The group file stays as it is,
   * since only the administrator can sign one. Each channel consults the verdicts when it chooses members.
   */
  private convict(entry: Entry): void {
    const { conviction, evidence } = entry;
    if (!this.verdicts.add(entry)) return;
    this.host.log.warn(`the ${describe(conviction)}`);
    const message = encode(ToClient, { type: 'verdict', evidence });
    for (const { peer } of [...this.clients.values(), ...this.guards.values()]) peer.sendEncoded(message);
    this.clients.get(toHex(conviction.key))?.peer.close('convicted of jamming');
    for (const channel of this.channels) channel.changed();
  }

  private closeAll(reason: string): void {
    for (const { peer } of [...this.clients.values(), ...this.guards.values()]) peer.close(reason);
  }
}
