/**
 * The client's machine on the application thread: it opens records, feeds the tunnel and accuses jammers.
 * It has no way to send, close or ask for anything but through a slot, whatever a record holds (R9).
 */
import { eraseSecrets } from '../../protocol/crypto/secrets.js';
import { openRecord } from '../../protocol/dcnet/record.js';
import type { Association, AssociationEvents, Destination, Dialer } from '../../protocol/flows/dialer.js';
import type { Stream, StreamEvents } from '../../protocol/flows/dialer.js';
import type { Clock, Random } from '../../protocol/host/host.js';
import { at } from '../../protocol/wire/bytes.js';
import type { Of } from '../../protocol/wire/codec.js';
import { ProtocolError } from '../../protocol/wire/errors.js';
import {
  Mailbox,
  weightOf,
  type OwnerKeys,
  type ToApplication,
  type Notification,
} from '../shared/mailbox.js';
import type { SharedMemory } from '../shared/memory.js';
import { SlewedClock } from '../shared/slewed-clock.js';
import { Accuser } from './accuser.js';
import { CoverRequests } from './cover-requests.js';
import { ReleaseQueue } from './release-queue.js';
import { withRequestTimeout } from './request-timeout.js';
import { ClientTunnel } from './tunnel.js';

export interface ApplicationOptions extends SharedMemory {
  /** The same steady clock as the round thread's. */
  readonly clock: Clock;
  readonly random: Random;
  /** The user agrees to cover requests. */
  readonly coverRequests: boolean;
}

export class Application implements Dialer {
  /** Every timer of this thread runs on it, so that none depends on how far this machine's clock drifts (R19). */
  readonly clock: SlewedClock;
  private readonly queue: ReleaseQueue<Notification & { due: number }>;
  private readonly tunnel: ClientTunnel;
  private readonly dialer: Dialer;
  private readonly mailbox: Mailbox;
  private readonly cover: CoverRequests | undefined;
  private owner: { keys: OwnerKeys; accuser: Accuser } | undefined;

  constructor(private readonly options: ApplicationOptions) {
    const { outboxMemory, mailboxMemory, random } = options;
    const clock = (this.clock = new SlewedClock(options.clock, options.clockMemory));
    this.queue = new ReleaseQueue(clock, (message) => this.release(message));
    this.mailbox = new Mailbox(mailboxMemory);
    this.tunnel = new ClientTunnel({ memory: outboxMemory, clock, random });
    this.dialer = withRequestTimeout(
      this.tunnel,
      clock,
      this.mailbox,
      () => this.owner?.keys.idlePaceMs ?? 0,
    );
    const activity = (): number => this.tunnel.activity;
    this.cover = options.coverRequests
      ? new CoverRequests({ dialer: this, activity, clock, random })
      : undefined;
  }

  get flowCount(): number {
    return this.tunnel.flowCount;
  }

  handle(message: ToApplication): void {
    if (message.type === 'reset') this.tunnel.close();
    else this.queue.push(message);
  }

  connect(to: Destination, events: StreamEvents): Stream {
    return this.dialer.connect(to, events);
  }

  associate(events: AssociationEvents): Association {
    return this.dialer.associate(events);
  }

  ping(done: (ok: boolean) => void): void {
    this.tunnel.ping(done);
  }

  stop(): void {
    eraseSecrets(this.queue.clear());
    this.release({ type: 'gate', generation: undefined });
    this.release({ type: 'epoch', keys: undefined, markedNew: true });
  }

  private release(message: Notification): void {
    this.mailbox.release(weightOf(message));
    switch (message.type) {
      case 'epoch': {
        const { keys } = message;
        eraseSecrets(this.owner?.keys);
        this.owner = keys && {
          keys,
          accuser: new Accuser(keys, this.mailbox, this.options.random, this.clock),
        };
        if (message.markedNew) this.cover?.forget();
        return this.tunnel.beginEpoch();
      }
      case 'gate':
        return message.generation === undefined ? this.tunnel.close() : this.tunnel.open(message.generation);
      case 'record':
        this.tunnel.progressed(message.progress, message.times);
        this.read(message);
        return this.tunnel.pump();
      case 'quiet':
        this.owner?.accuser.abandon();
        return this.tunnel.pauseAging(message.until);
      case 'destinations':
        return this.cover?.offer(message.destinations);
    }
  }

  private read({ round, record, times, sent, accusationsTaken }: Of<Notification, 'record'>): void {
    if (!this.owner) return;
    const { keys, accuser } = this.owner;
    accuser.remember(sent);
    try {
      const { echo, packet } = openRecord(at(keys.pseudonyms, 0).recordSecret, round, record);
      if (packet.length > 0) this.tunnel.receive(packet, times.reactAt);
      if (echo) accuser.compare(echo, round, times.accuseAt, accusationsTaken);
    } catch (error) {
      // Junk is dropped in silence. If it stood for a packet, the tunnel sees the gap and resets its flows.
      if (!(error instanceof ProtocolError)) throw error;
    }
  }
}
