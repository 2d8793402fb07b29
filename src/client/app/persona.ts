/**
 * One persona on the application thread: it opens its records, feeds its tunnel and accuses jammers. It has no way to
 * send, close or ask for anything but through a slot, whatever a record holds (R9). It shares no queue, bound or
 * timer with another persona, so the relay cannot tie two together by loading one (R20).
 */
import { eraseSecrets } from '../../protocol/crypto/secrets.js';
import { openRecord } from '../../protocol/dcnet/record.js';
import type { Dialer } from '../../protocol/flows/dialer.js';
import type { Random } from '../../protocol/host/host.js';
import { at } from '../../protocol/wire/bytes.js';
import type { Of } from '../../protocol/wire/codec.js';
import { ProtocolError } from '../../protocol/wire/errors.js';
import { Mailbox, weightOf } from '../shared/mailbox.js';
import type { EpochNotification, OwnerKeys, PersonaNotification } from '../shared/mailbox.js';
import type { PersonaMemory } from '../shared/memory.js';
import type { SlewedClock } from '../shared/slewed-clock.js';
import type { Stalls } from '../shared/stalls.js';
import { Accuser } from './accuser.js';
import type { CoverRequests } from './cover-requests.js';
import { OpenSockets } from './open-sockets.js';
import { ReleaseQueue } from './release-queue.js';
import { withRequestTimeout } from './request-timeout.js';
import { ClientTunnel } from './tunnel.js';

type Notification = PersonaNotification | EpochNotification;

export interface PersonaContext {
  readonly clock: SlewedClock;
  readonly random: Random;
  readonly stalls: Stalls;
}

export class Persona {
  readonly dialer: Dialer;
  readonly tunnel: ClientTunnel;
  /** Only the persona for cover requests has these, and only if the user agrees to them. */
  cover: CoverRequests | undefined;
  private readonly queue: ReleaseQueue<Notification & { readonly due: number }>;
  private readonly mailbox: Mailbox;
  private keys: OwnerKeys | undefined;
  private accuser: { readonly binding: number; readonly accuser: Accuser } | undefined;
  /** The tunnel's activity when its lineage was last known not to have begun. */
  private idleAt: number | undefined;
  private finished = false;

  constructor(
    private readonly context: PersonaContext,
    memory: PersonaMemory,
  ) {
    const { clock, random, stalls } = context;
    const sockets = new OpenSockets();
    this.queue = new ReleaseQueue(clock, (message) => this.release(message));
    this.mailbox = new Mailbox(memory.mailbox);
    this.tunnel = new ClientTunnel({
      memory: memory.outbox,
      clock,
      random,
      holding: () => sockets.count > 0,
    });
    this.dialer = withRequestTimeout(
      sockets.watch(this.tunnel),
      clock,
      stalls,
      () => this.keys?.idlePaceMs ?? 0,
    );
  }

  /** It has had no traffic since its last lineage ended, and no cool-down or warning is left of that. So its entry may be given away. */
  get idle(): boolean {
    return this.idleAt === this.tunnel.activity;
  }

  receive(message: Notification & { readonly due: number }): void {
    this.queue.push(message);
  }

  /** Resets all flows with no frame. The next request begins a new lineage, under another pseudonym. */
  renew(): void {
    this.tunnel.renew();
    this.idleAt = this.tunnel.activity;
  }

  /** Resets all flows with no frame, and refuses every later request. */
  finish(): void {
    this.finished = true;
    this.cover?.forget();
    this.tunnel.close();
    this.renew();
  }

  stop(): void {
    eraseSecrets(this.queue.clear());
    this.tunnel.close();
    this.release({ type: 'epoch', keys: undefined, markedNew: true });
  }

  private release(message: Notification): void {
    if (message.type !== 'epoch') this.mailbox.release(weightOf(message));
    switch (message.type) {
      case 'epoch':
        eraseSecrets(this.keys);
        this.keys = message.keys;
        this.accuser = undefined;
        if (message.markedNew) this.cover?.forget();
        return this.tunnel.beginEpoch();
      case 'gate':
        this.idleAt = message.remembered ? undefined : this.tunnel.activity;
        if (message.generation === undefined || this.finished) return this.tunnel.close();
        return this.tunnel.open(message.generation);
      case 'record':
        // A record for the pseudonym from before a renewal must not touch the new tunnel, or it would link the two.
        if (message.owner.renewals !== this.tunnel.renewals) return;
        this.tunnel.progressed(message.progress, message.times);
        this.read(message);
        return this.tunnel.pump();
      case 'quiet':
        this.accuser?.accuser.abandon();
        return this.tunnel.pauseAging(message.until);
      case 'destinations':
        if (!this.finished) this.cover?.offer(message.destinations);
    }
  }

  private read({ round, record, times, owner, sent, accusationsTaken }: Of<Notification, 'record'>): void {
    if (!this.keys) return;
    const { clock, random } = this.context;
    const keys = { ...this.keys, ...at(this.keys.pseudonyms, owner.own), binding: owner.binding };
    if (this.accuser?.binding !== owner.binding) {
      this.accuser = { binding: owner.binding, accuser: new Accuser(keys, this.mailbox, random, clock) };
    }
    const { accuser } = this.accuser;
    accuser.remember(sent);
    try {
      const { echo, packet } = openRecord(keys.recordSecret, round, record);
      if (packet.length > 0) this.tunnel.receive(packet, times.reactAt);
      if (echo) accuser.compare(echo, round, times.accuseAt, accusationsTaken);
    } catch (error) {
      // Junk is dropped in silence. If it stood for a packet, the tunnel sees the gap and resets its flows.
      if (!(error instanceof ProtocolError)) throw error;
    }
  }
}
