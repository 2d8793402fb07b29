/**
 * The client's machine on the round thread. It takes part in all of its channels or in none: whatever makes it
 * stop carrying, other than its lineage, also closes its link. Otherwise the relay could stop one client's traffic
 * while it still counted as a member for the others, and watch which pseudonym falls silent (R14).
 */
import { explain, explainWaiting } from '../../node/causes.js';
import type { ChannelStatus, ClientStatus, Explanation } from '../../node/status.js';
import { checkEvidence } from '../../protocol/blame/evidence.js';
import { describe, Verdicts } from '../../protocol/blame/verdicts.js';
import {
  channelsOpenTo,
  keepsLinkOf,
  keepsOutsideLinkOf,
  openFromOutside,
} from '../../protocol/group/changes.js';
import { rosterOf, type Group } from '../../protocol/group/group.js';
import { fileDigest, weighOffer } from '../../protocol/group/sync.js';
import type { Link, LinkEvents } from '../../protocol/host/host.js';
import { Peer } from '../../protocol/host/peer.js';
import { withBindings } from '../../protocol/invitation/binding.js';
import { at, equal } from '../../protocol/wire/bytes.js';
import { demand } from '../../protocol/wire/errors.js';
import { FromClient, ToClient } from '../../protocol/wire/messages.js';
import { DEFAULT_NAME, DEFAULT_PERSONA } from '../shared/personas.js';
import type { DownstreamSetting } from './broadcast-meter.js';
import { ClientChannel } from './channel.js';
import type { Hold, Policy } from './lineage-state.js';
import { describeObstacle, describeWarning } from './lineage-text.js';
import { Lineage, type LineageHost } from './lineage.js';
import { personaStatuses } from './persona-status.js';
import { type RoundHost, Allowances } from './timing/allowances.js';
import { ReadPause } from './timing/hand-over.js';
import { TrafficGate, portToNowhere, type ApplicationPort } from './traffic-gate.js';

export interface ClientSettings extends Policy {
  readonly channel?: string | undefined;
  readonly coverChannels?: readonly string[] | undefined;
  readonly downstream: DownstreamSetting;
  readonly verifyShuffle: boolean;
}

export interface ClientHost extends RoundHost {
  readonly application: ApplicationPort;
  /** What is left of the holds from before the start, by the persona's name. */
  readonly holds: ReadonlyMap<string, Hold>;
  held(persona: string, hold: Parameters<LineageHost['held']>[0]): void;
  /** From the warm-up. A simulated machine has none, since its work takes no time. */
  readonly slowness?: number;
  /** Another group file is in force. */
  regrouped(): void;
}

const KEPT_FILES = 4;

export class Client {
  readonly verdicts: Verdicts;
  /** The file in force. If this client has only an invited place in it, it is a client here all the same. */
  group: Group;
  /** Why there is no link, in the dialler's words. */
  linkProblem = explain('client', 'connecting');
  /** The file that the relay last offered, if it waits for the user's consent (R1). */
  pending: Group | undefined;
  private readonly gate: TrafficGate;
  private readonly readPause: ReadPause;
  private readonly allowances: Allowances;
  private readonly channels = new Map<number, ClientChannel>();
  /** Channels that a new group file has taken this client out of. Messages for them may still be on their way. */
  private readonly parted = new Set<number>();
  private relay: Peer<ToClient, FromClient> | undefined;
  /** The relay's group file, as it last sent it on this link. */
  private offered: Uint8Array | undefined;
  private dispute: Explanation | undefined;
  /** The relay equivocated, and left no proof that could be saved. */
  private cheated = false;
  /** An earlier file of this run listed this client. */
  private wasListed = false;
  /** The latest group files, as signed. The relay may open an epoch under one that this client has just left behind. */
  private files: Group[];
  private left: (() => void) | undefined;
  /** Whether the latest link came from outside the office, and the same for the place that the user has agreed to. */
  private outside = false;
  private agreedOutside = false;
  /** Settled when a link begins. A file that ended the hold would let the relay choose when one client's traffic starts. */
  private moved = false;

  constructor(
    private readonly host: ClientHost,
    private readonly settings: ClientSettings,
    file: Group,
  ) {
    this.group = withBindings(file, host.bindings);
    const { random } = host;
    this.gate = new TrafficGate(host.application, host.clock, (own, persona) => {
      const held: LineageHost['held'] = (hold) => host.held(this.gate.directory.nameOf(persona), hold);
      return new Lineage(settings, { ...own, random, held });
    });
    for (const [name, hold] of host.holds) this.gate.restore(name, hold);
    this.readPause = new ReadPause(host);
    this.allowances = new Allowances(host, host.slowness ?? 1);
    this.files = [file];
    this.verdicts = new Verdicts(this.group, host.verdicts, host.saveVerdict);
  }

  /**
   * From `outside` the office it joins fewer channels, so another may carry. The relay can bring that about, and could
   * then read on one channel the reaction to what it did on the other (R14). So traffic waits for `acceptMove`. The
   * client joins and sends cover meanwhile, or the relay would see which channel it had carried on.
   */
  connect(link: Link, outside = false): LinkEvents {
    this.relay?.close('the client has another link');
    this.outside = outside;
    this.holdIfMoved();
    // A job that ends during a hand-over is heard of just after it, and its reply must not show when that was (R10).
    const compute: ClientHost['compute'] = (job, done) =>
      this.host.compute(job, (outcome) => this.readPause.after(() => done(outcome)));
    this.relay = new Peer(
      { ...this.host, compute },
      link,
      { in: ToClient, out: FromClient },
      {
        message: (message) => this.readPause.after(() => this.handle(message)),
        closed: (reason) => this.disconnected(reason),
      },
    );
    return this.relay.events;
  }

  /** For the session under the link: see `DiallerHost`. */
  readonly session = {
    evenly: (action: () => void): void => this.readPause.after(action),
    redialling: (): void => this.readPause.beStrict(),
  };

  /** A datagram from anyone on the LAN. */
  hear(channel: number, datagram: Uint8Array): void {
    this.readPause.after(() => this.relay?.onBehalf(() => this.channels.get(channel)?.hear(datagram)));
  }

  /** A newer file, from the relay or accepted by the user. */
  regroup(file: Group): void {
    const group = withBindings(file, this.host.bindings);
    const key = this.host.identity.publicKey;
    const stays =
      keepsLinkOf(key, this.group, group) && (!this.outside || keepsOutsideLinkOf(key, this.group, group));
    this.wasListed ||= this.listed;
    this.group = group;
    this.files = [...this.files, file].slice(-KEPT_FILES);
    this.verdicts.regroup(group);
    const wanted = this.wantedChannels();
    const lost = [...this.channels].filter(([index]) => !wanted.includes(index));
    // The relay takes a client out of a channel that no longer admits it. There is no other way to leave just one.
    const admitted = channelsOpenTo(group, key);
    if (
      !stays ||
      (lost.length > 0 && wanted.length === 0) ||
      lost.some(([index]) => admitted.includes(index))
    ) {
      this.relay?.close('the channels have changed');
    } else {
      for (const [index, channel] of lost) {
        channel.close();
        this.channels.delete(index);
        this.parted.add(index);
      }
    }
    this.host.regrouped();
    if (this.offered) this.weigh(this.offered);
  }

  /** The move that waits for the user's consent, if one does. `channel` is the one that would carry. */
  get pendingMove(): { readonly outside: boolean; readonly channel: string } | undefined {
    const { outside, group } = this;
    const [carrying] = this.wantedChannels();
    if (carrying === undefined || !this.moved) return undefined;
    return { outside, channel: at(group.channels, carrying).name };
  }

  /** Returns false, and accepts nothing, unless the move to this channel still waits. */
  acceptMove(channel: string): boolean {
    if (this.pendingMove?.channel !== channel) return false;
    this.agreedOutside = this.outside;
    this.holdIfMoved();
    return true;
  }

  /** Returns false if no persona on the proxy port has this name. A command's persona is never renewed. */
  renew(name = DEFAULT_NAME): boolean {
    const { directory } = this.gate;
    const persona = directory.find(name);
    if (persona === undefined || directory.kindOf(persona) === 'command') return false;
    this.gate.renew(persona);
    return true;
  }

  /** Ends all personas for good. The client goes on with cover until it is told to leave. */
  finish(): void {
    this.gate.finish();
  }

  /** Drops the flows with no frame, and sends cover until the relay has opened an epoch without this client. */
  leave(done: () => void): void {
    this.left = done;
    this.gate.stop();
    if (this.channels.size > 0) this.relay?.send({ type: 'leave' });
    else this.stop();
  }

  stop(): void {
    this.gate.stop();
    this.relay?.close('the client is stopping');
    this.left?.();
  }

  /** The positions of the channels that this client joins; the first carries its traffic. */
  wantedChannels(outside = this.outside): number[] {
    const { group, settings, host } = this;
    const open = group.channels.filter((channel) =>
      rosterOf(group, channel).some(({ key }) => equal(key, host.identity.publicKey)),
    );
    const main = open.find(({ name }) => name === (settings.channel ?? name));
    const cover = open.filter(
      (channel) => channel !== main && settings.coverChannels?.includes(channel.name) !== false,
    );
    const wanted = main ? [main, ...cover].map((channel) => group.channels.indexOf(channel)) : [];
    return outside ? openFromOutside(group, wanted) : wanted;
  }

  status(): Omit<ClientStatus, 'name' | 'socks'> {
    const { group, settings, gate, pendingMove: move } = this;
    const wanted = this.wantedChannels();
    const channels = wanted.map((index) => this.channelStatus(index, index === wanted[0]));
    const { name, ...main } = channels[0] ?? {
      name: settings.channel ?? '',
      ...this.progress(undefined, true),
    };
    const meter = this.channels.get(wanted[0] ?? -1)?.meter;
    const personas = personaStatuses(gate, this.standstill(this.channels.get(wanted[0] ?? -1)));
    const { anonymitySet, lateRounds, warnings } = at(personas, 0);
    return {
      role: 'client',
      ...main,
      anonymitySet,
      minAnonymity: settings.minAnonymity,
      answerTiming: this.allowances.timing,
      lateRounds,
      personas,
      downstream: (meter?.listening ?? settings.downstream !== 'tcp') ? 'udp' : 'tcp',
      ...(meter?.unused && { broadcastUnused: true }),
      channel: name,
      ...(this.outside && { outside: true }),
      ...(move && { move }),
      channels,
      group: group.name,
      serial: group.serial,
      warnings: gate.placesLost ? [...warnings, describeWarning({ kind: 'places-lost' })] : warnings,
      verdicts: this.verdicts.status(),
    };
  }

  private holdIfMoved(): void {
    this.moved = this.wantedChannels()[0] !== this.wantedChannels(this.agreedOutside)[0];
    for (const { lineage } of this.gate.personas) lineage?.setMoved(this.moved);
  }

  private channelStatus(index: number, carries: boolean): ChannelStatus {
    return { name: at(this.group.channels, index).name, ...this.progress(this.channels.get(index), carries) };
  }

  private progress(channel: ClientChannel | undefined, carries: boolean): Omit<ChannelStatus, 'name'> {
    const own = carries ? this.gate.obstacle(DEFAULT_PERSONA) : undefined;
    const obstacle =
      this.standstill(channel) ??
      (own && describeObstacle(own)) ??
      (channel?.position.epoch ? undefined : explain('client', 'setting-up'));
    return { state: 'ready', ...obstacle, epoch: 0, round: 0, members: 0, ...channel?.position };
  }

  /** Why this channel carries nothing for any persona. */
  private standstill(channel: ClientChannel | undefined): Explanation | undefined {
    const refusal = this.refusal();
    if (refusal) return refusal;
    if (channel) return explainWaiting('client', this.group, channel.waiting);
    return this.relay ? explain('client', 'connecting') : this.linkProblem;
  }

  private get listed(): boolean {
    return this.group.clients.some(({ key }) => equal(key, this.host.identity.publicKey));
  }

  /** Why this client takes part in nothing. */
  private refusal(): Explanation | undefined {
    const { verdicts, settings, host } = this;
    if (this.left) return explain('client', 'leaving');
    const conviction = verdicts.halting() ?? verdicts.against(host.identity.publicKey)?.conviction;
    if (conviction) return explain('client', 'convicted', describe(conviction));
    if (this.cheated) return explain('client', 'relay-cheated');
    if (!this.listed)
      return this.wasListed ? explain('client', 'removed') : explain('client', 'not-listed', 'client');
    if (this.wantedChannels().length === 0) return explain('client', 'no-channel', settings.channel);
    return this.dispute;
  }

  private handle(message: ToClient): void {
    if (message.type === 'group') {
      this.weigh((this.offered = message.signed));
    } else if (message.type === 'verdict') {
      const { evidence } = message;
      this.relay?.work('checkEvidence', evidence, (conviction) => {
        this.verdicts.add({ conviction, evidence });
        this.reconsider();
      });
    } else {
      const channel = this.channels.get(message.channel);
      if (!channel && this.parted.has(message.channel)) return;
      demand(channel, 'out-of-turn', 'a message for a channel that this client has not joined');
      channel.handle(message);
    }
  }

  private weigh(signed: Uint8Array): void {
    const offer = weighOffer(this.group, signed);
    this.pending = offer.verdict === 'drops-guard' ? offer.group : undefined;
    if (offer.verdict === 'drops-guard') this.dispute = explain('client', 'needs-consent');
    else this.dispute = offer.verdict === 'rival' ? explain('client', 'rival-file') : undefined;
    if (offer.verdict === 'older') this.relay?.send({ type: 'group', signed: this.group.signed });
    if (offer.verdict === 'newer') {
      this.host.saveGroup(offer.group);
      this.regroup(offer.group);
    }
    this.reconsider();
  }

  private reconsider(): void {
    const { host, relay, settings, channels, offered } = this;
    if (this.refusal()) {
      if (channels.size > 0 && !this.left) relay?.close('the client has stopped');
      return;
    }
    if (!relay || !offered || !equal(offered, this.group.signed)) return;
    const wanted = this.wantedChannels();
    // `wanted` starts with the channel that carries traffic. Joining in that order would show it to the relay (R14).
    for (const index of wanted.toSorted((a, b) => a - b)) {
      if (channels.has(index)) continue;
      const carries = index === wanted[0];
      const channel = new ClientChannel({
        host,
        relay,
        index,
        group: this.group,
        newestGroup: () => this.group,
        groupOf: (digest) => this.files.find((group) => equal(fileDigest(group), digest)),
        downstream: this.outside ? 'tcp' : settings.downstream,
        verifyShuffle: settings.verifyShuffle,
        buddies: settings.buddies,
        readPause: this.readPause,
        allowances: this.allowances,
        gate: carries ? this.gate : new TrafficGate(portToNowhere(), host.clock),
        equivocated: (evidence) => {
          relay.close(`the relay ${evidence ? 'signed' : 'sent'} two histories for one round`);
          if (evidence) this.verdicts.add({ conviction: checkEvidence(evidence), evidence });
          else this.cheated = true;
        },
      });
      channels.set(index, channel);
    }
  }

  private disconnected(reason: string): void {
    this.host.log.info('the link to the relay closed', { reason });
    this.linkProblem = explain('client', 'link-closed', reason);
    this.relay = this.offered = undefined;
    for (const channel of this.channels.values()) channel.close();
    this.channels.clear();
    this.parted.clear();
    this.left?.();
  }
}
