/**
 * The guard's state machine. It erases every schedule when its link to the relay closes, so that a relay which
 * reconnects cannot have one used a second time (R4).
 */
import { explain, explainWaiting, shortChannels } from '../node/causes.js';
import type { ChannelStatus, Explanation, GuardStatus } from '../node/status.js';
import { describe, Verdicts } from '../protocol/blame/verdicts.js';
import { keepsLinks } from '../protocol/group/changes.js';
import { keysPerTicket, rosterOf, type Binding, type Group } from '../protocol/group/group.js';
import { weighOffer } from '../protocol/group/sync.js';
import type { Link, LinkEvents } from '../protocol/host/host.js';
import { Peer, type Host } from '../protocol/host/peer.js';
import { BindingLedger } from '../protocol/invitation/ledger.js';
import { scopeOf } from '../protocol/setup/scope.js';
import { at, equal } from '../protocol/wire/bytes.js';
import { demand } from '../protocol/wire/errors.js';
import { MAX_OPEN_SETUPS } from '../protocol/wire/limits.js';
import { FromGuard, ToGuard, type Waiting } from '../protocol/wire/messages.js';
import { NOT_WAITING } from '../protocol/wire/waiting.js';
import { GuardSchedule } from './schedule.js';

/**
 * At most two schedules are active: the running epoch's and the next. The relay must end one before it activates
 * another, so it cannot make a guard keep old secrets that a later seizure would expose (R3).
 */
const MAX_ACTIVE = 2;

interface ChannelState {
  readonly schedules: Map<number, GuardSchedule>;
  lastSetup: number;
  waiting: Waiting;
  latest: { epoch: number; members: number; schedule: GuardSchedule } | undefined;
}

const freshChannel = (): ChannelState => ({
  schedules: new Map(),
  lastSetup: -1,
  waiting: NOT_WAITING,
  latest: undefined,
});

function eraseSchedules(channels: readonly ChannelState[]): void {
  for (const { schedules } of channels) for (const schedule of schedules.values()) schedule.close();
}

export class Guard {
  readonly verdicts: Verdicts;
  private readonly ledger: BindingLedger;
  private relay: Peer<ToGuard, FromGuard> | undefined;
  private offered: Uint8Array | undefined;
  private rival = false;
  /** The relay has been sent a newer group file, and has not yet shown that it holds it. */
  private relayIsBehind = false;
  /** Empty until this guard and the relay hold the same group file. */
  private channels: ChannelState[] = [];

  constructor(
    private readonly host: Host,
    file: Group,
  ) {
    this.ledger = new BindingLedger(host, file);
    this.verdicts = new Verdicts(this.group, host.verdicts, host.saveVerdict);
  }

  get group(): Group {
    return this.ledger.group;
  }

  connect(link: Link): LinkEvents {
    this.relay?.close('the relay has dialled again');
    this.relay = new Peer(
      this.host,
      link,
      { in: ToGuard, out: FromGuard },
      { message: (message) => this.handle(message), closed: (reason) => this.disconnected(reason) },
    );
    this.host.log.info('the relay connected');
    return this.relay.events;
  }

  /** New set-ups go by the new file. A schedule that exists keeps its own guards until the relay discards it. */
  regroup(group: Group): void {
    const stays = keepsLinks(this.group, group);
    this.verdicts.regroup(this.ledger.regroup(group));
    if (!stays) this.relay?.close('the channels have changed');
    if (this.channels.length > 0 && this.place < 0) this.relay?.close('not in the group file');
    if (this.channels.length > 0) {
      eraseSchedules(this.channels.slice(group.channels.length));
      this.channels = group.channels.map((_, index) => this.channels[index] ?? freshChannel());
    }
    if (this.offered) this.onGroupOffer(this.offered);
  }

  stop(): void {
    this.relay?.close('the guard is stopping');
  }

  status(): Omit<GuardStatus, 'name'> {
    const { group } = this;
    const channels = group.channels.map(({ name }, index) => ({
      name,
      ...this.progress(this.channels[index]),
    }));
    const { state, cause, reason, nextStep, epoch, round, members } =
      channels.find((each) => each.state === 'ready') ?? at(channels, 0);
    return {
      role: 'guard',
      ...{ state, cause, reason, nextStep, epoch, round, members },
      channels,
      hindrances: shortChannels('guard', group, channels),
      group: group.name,
      serial: group.serial,
      verdicts: this.verdicts.status(),
    };
  }

  private progress(channel: ChannelState | undefined): Omit<ChannelStatus, 'name'> {
    const latest = channel?.latest?.schedule.active ? channel.latest : undefined;
    const position = {
      epoch: latest?.epoch ?? 0,
      round: latest?.schedule.rounds ?? 0,
      members: latest?.members ?? 0,
    };
    const obstacle = this.obstacle(channel) ?? (latest ? undefined : explain('guard', 'admitting-members'));
    return { state: 'ready', ...obstacle, ...position };
  }

  private obstacle(channel: ChannelState | undefined): Explanation | undefined {
    const conviction = this.verdicts.halting();
    if (conviction) return explain('guard', 'convicted', describe(conviction));
    if (this.place < 0) return explain('guard', 'not-listed', 'guard');
    if (!channel) return explain('guard', this.rival ? 'rival-file' : 'no-relay');
    return explainWaiting('guard', this.group, channel.waiting);
  }

  private get place(): number {
    return this.group.guards.findIndex(({ key }) => equal(key, this.host.identity.publicKey));
  }

  private handle(message: ToGuard): void {
    if (message.type === 'group') {
      this.onGroupOffer((this.offered = message.signed));
    } else if (message.type === 'bind') {
      this.bind(message.binding);
    } else if (message.type === 'verdict') {
      const { evidence } = message;
      this.relay?.work('checkEvidence', evidence, (conviction) =>
        this.verdicts.add({ conviction, evidence }),
      );
    } else {
      const state = this.channels[message.channel];
      demand(state && this.relay, 'out-of-turn', 'a message for no channel');
      this.handleOnChannel(this.relay, state, message);
    }
  }

  private handleOnChannel(
    relay: Peer<ToGuard, FromGuard>,
    state: ChannelState,
    message: Extract<ToGuard, { channel: number }>,
  ): void {
    if (message.type === 'waiting') {
      state.waiting = message;
      return;
    }
    const { group } = this;
    const { channel, setup } = message;
    const { schedules } = state;
    const settings = at(group.channels, channel);
    const schedule = schedules.get(setup);
    if (message.type === 'shuffle') {
      demand(!this.verdicts.halting(), 'out-of-turn', 'the network is halted by a verdict');
      demand(setup > state.lastSetup, 'replayed', 'a second shuffle for one set-up');
      demand(schedules.size < MAX_OPEN_SETUPS, 'oversized', 'too many schedules at once');
      state.lastSetup = setup;
      const turn = { scope: scopeOf(group, settings), guard: this.place, input: message.input };
      schedules.set(setup, new GuardSchedule(this.host, relay, turn, { channel, setup }));
    } else if (message.type === 'discard') {
      schedule?.close();
      schedules.delete(setup);
    } else {
      demand(schedule, 'out-of-turn', 'a message for no schedule');
      if (message.type === 'sign') {
        const roster = rosterOf(group, settings).map(({ key }) => key);
        const count = keysPerTicket(group, settings);
        // An honest relay gives this set-up up once the newer file arrives. Refusing it would stop the network.
        const outdated = this.relayIsBehind && message.schedule.tickets[0]?.shuffle.length !== count;
        if (outdated) return;
        const held = (message.bindings ?? []).every((binding) => this.ledger.holds(binding));
        demand(held, 'invalid', 'a schedule has a binding that this guard has not accepted');
        schedule.sign(message, roster, count);
      } else if (message.type === 'activate') {
        const active = [...schedules.values()].filter((each) => each.active);
        demand(active.length < MAX_ACTIVE, 'out-of-turn', 'an older epoch was not ended');
        schedule.activate(message);
        state.latest = { epoch: message.epoch, members: message.members.length, schedule };
      } else {
        schedule.serve(message);
      }
    }
  }

  private bind(binding: Binding): void {
    const why = this.ledger.offer(binding);
    if (why) this.relay?.send({ type: 'unbound', key: binding.key });
    else this.verdicts.regroup(this.group);
  }

  private onGroupOffer(signed: Uint8Array): void {
    const offer = weighOffer(this.group, signed);
    this.rival = offer.verdict === 'rival';
    this.relayIsBehind = offer.verdict === 'older';
    if (offer.verdict === 'older') {
      this.relay?.send({ type: 'group', signed: this.group.signed });
    } else if ('group' in offer) {
      this.host.saveGroup(offer.group);
      this.regroup(offer.group);
    } else if (offer.verdict === 'same' && this.channels.length === 0 && this.place >= 0) {
      this.channels = this.group.channels.map(freshChannel);
      this.relay?.send({ type: 'ready' });
    }
  }

  private disconnected(reason: string): void {
    this.host.log.info('the link to the relay closed', { reason });
    eraseSchedules(this.channels);
    this.channels = [];
    this.relay = this.offered = undefined;
  }
}
