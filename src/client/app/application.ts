/**
 * The client's machine on the application thread: it opens records, feeds the tunnel and accuses jammers.
 * It has no way to send, close or ask for anything but through a slot, whatever a record holds (R9).
 */
import { eraseSecrets } from '../../protocol/crypto/secrets.js';
import { openRecord } from '../../protocol/dcnet/record.js';
import type { Association, AssociationEvents, Destination, Dialer } from '../../protocol/flows/dialer.js';
import type { Stream, StreamEvents } from '../../protocol/flows/dialer.js';
import type { Clock, Random } from '../../protocol/host/host.js';
import { ProtocolError } from '../../protocol/wire/errors.js';
import type { Round } from '../../protocol/wire/indices.js';
import { Mailbox, weightOf, type OwnerKeys, type ToApplication } from '../shared/mailbox.js';
import { Accuser } from './accuser.js';
import { CoverRequests } from './cover-requests.js';
import { requestTimeoutMs, withRequestTimeout } from './request-timeout.js';
import { ClientTunnel } from './tunnel.js';

export interface ApplicationOptions {
  readonly outboxMemory: SharedArrayBuffer;
  readonly mailboxMemory: SharedArrayBuffer;
  readonly clock: Clock;
  readonly random: Random;
  /** The user agrees to cover requests. */
  readonly coverRequests: boolean;
}

export class Application implements Dialer {
  private readonly tunnel: ClientTunnel;
  private readonly dialer: Dialer;
  private readonly mailbox: Mailbox;
  private readonly cover: CoverRequests | undefined;
  private owner: { keys: OwnerKeys; accuser: Accuser } | undefined;

  constructor(private readonly options: ApplicationOptions) {
    const { outboxMemory, mailboxMemory, clock, random } = options;
    this.tunnel = new ClientTunnel({ memory: outboxMemory, clock, random });
    this.dialer = withRequestTimeout(this.tunnel, clock, {
      rounds: () => this.mailbox.rounds,
      timeoutMs: () => requestTimeoutMs(this.owner?.keys.idlePaceMs ?? 0),
    });
    this.mailbox = new Mailbox(mailboxMemory);
    const activity = (): number => this.tunnel.activity;
    this.cover = options.coverRequests
      ? new CoverRequests({ dialer: this, activity, clock, random })
      : undefined;
  }

  get flowCount(): number {
    return this.tunnel.flowCount;
  }

  handle(message: ToApplication): void {
    switch (message.type) {
      case 'epoch': {
        const { keys } = message;
        eraseSecrets(this.owner?.keys);
        this.owner = keys && { keys, accuser: new Accuser(keys, this.mailbox, this.options.random) };
        this.tunnel.beginEpoch();
        break;
      }
      case 'gate':
        if (message.generation === undefined) this.tunnel.close();
        else this.tunnel.open(message.generation);
        break;
      case 'round':
        this.mailbox.release(weightOf(message));
        this.owner?.accuser.remember(message.sent);
        if (message.record) this.read(message.round, message.record);
        this.tunnel.pump();
        break;
      case 'destinations':
        this.mailbox.release(weightOf(message));
        this.cover?.offer(message.destinations);
    }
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
    this.cover?.stop();
    this.handle({ type: 'gate', generation: undefined });
    this.handle({ type: 'epoch', keys: undefined });
  }

  private read(round: Round, sealed: Uint8Array): void {
    if (!this.owner) return;
    try {
      const { echo, packet } = openRecord(this.owner.keys.recordSecret, round, sealed);
      if (packet.length > 0) this.tunnel.receive(packet, round);
      if (echo) this.owner.accuser.compare(echo, round);
    } catch (error) {
      // Junk is dropped in silence. If it stood for a packet, the tunnel sees the gap and resets its flows.
      if (!(error instanceof ProtocolError)) throw error;
    }
  }
}
