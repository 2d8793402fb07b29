/**
 * One persona's flows, on the application thread. They all ride one tunnel. Whatever goes wrong with it, its
 * flows are reset and a fresh tunnel takes its place; nothing else happens (R9).
 */
import { AssociationFlow } from '../../protocol/flows/association.js';
import type {
  Association,
  AssociationEvents,
  Destination,
  Dialer,
  Stream,
  StreamEvents,
} from '../../protocol/flows/dialer.js';
import { fitsFrame } from '../../protocol/flows/frames.js';
import { MAX_FLOW_ID, MAX_FLOWS, MIB } from '../../protocol/flows/limits.js';
import { Multiplexer } from '../../protocol/flows/multiplexer.js';
import { downstreamCodec, nextNumber, tagOf, TOKEN_BYTES } from '../../protocol/flows/packets.js';
import type { Downstream } from '../../protocol/flows/packets.js';
import { PingFlow } from '../../protocol/flows/ping.js';
import { StreamFlow } from '../../protocol/flows/stream.js';
import { Pool } from '../../protocol/flows/window.js';
import type { Alarm, Clock, Random } from '../../protocol/host/host.js';
import { decode } from '../../protocol/wire/codec.js';
import { demand, ProtocolError } from '../../protocol/wire/errors.js';
import type { RecordTimes } from '../shared/mailbox.js';
import { type Description, type Progress, type OutboxRegion } from '../shared/outbox-memory.js';
import { Feeder } from './feeder.js';
import { OutboxWriter } from './outbox-writer.js';

const START_POOL = 48 * MIB;
const GROWTH_POOL = 32 * MIB;
const QUEUE_POOL = 256 * MIB;
/** How soon to publish again when the outbox's rate of snapshots was used up. */
const RETRY_MS = 1;

const NO_TOKEN = new Uint8Array(TOKEN_BYTES);

export interface ClientTunnelOptions {
  readonly memory: OutboxRegion;
  readonly clock: Clock;
  readonly random: Random;
  /** Whether an application holds a socket open. */
  readonly holding: () => boolean;
}

interface Tunnel {
  readonly feeder: Feeder;
  readonly multiplexer: Multiplexer;
  /** An epoch has begun since the relay's last packet, so the relay may have freed the tunnel. */
  unconfirmed: boolean;
  lastFlow: number;
  nextPacket: number;
}

export class ClientTunnel implements Dialer {
  private readonly outbox: OutboxWriter;
  private readonly clock: Clock;
  private readonly random: Random;
  private readonly holding: () => boolean;
  private tunnel: Tunnel | undefined;
  /** Of `tunnel`; while there is none, one without a generation. */
  private description: Description;
  private soon: Alarm | undefined;
  private retry: Alarm | undefined;

  constructor({ memory, clock, random, holding }: ClientTunnelOptions) {
    this.outbox = new OutboxWriter(memory, clock);
    this.clock = clock;
    this.random = random;
    this.holding = holding;
    this.description = this.outbox.describe(undefined, NO_TOKEN, undefined);
  }

  /** Streams and associations, from their request until their last frame is in the outbox. */
  get flowCount(): number {
    return this.tunnel?.multiplexer.flowCount ?? 0;
  }

  /** Rises with whatever an application asks for, writes or accepts. */
  get activity(): number {
    return this.outbox.activity;
  }

  get renewals(): number {
    return this.outbox.renewals;
  }

  get isOpen(): boolean {
    return this.tunnel !== undefined;
  }

  /** Starts carrying for `generation`, and resets the flows of any other. */
  open(generation: number): void {
    if (this.description.generation === generation) return;
    this.outbox.freeAll();
    this.replace(generation);
  }

  /** Resets every flow with no frame, and fails requests until `open`. */
  close(): void {
    this.replace(undefined);
  }

  /** Resets every flow with no frame, and goes on taking requests. */
  reset(): void {
    this.replace(this.description.generation);
  }

  /** The same, and the round thread then ends the lineage and gives up its pseudonym. */
  renew(): void {
    this.outbox.renewals++;
    this.reset();
  }

  /** The old epoch's records have all been received. */
  beginEpoch(): void {
    if (this.tunnel) this.tunnel.unconfirmed = true;
    this.pump();
  }

  /** Comes with each record, before its packet. */
  progressed(progress: Progress, times: RecordTimes): void {
    this.outbox.progressed(progress);
    this.tunnel?.feeder.progressed(progress, times, this.tunnel.multiplexer.waiting > 0);
  }

  pauseAging(until: number): void {
    if (this.tunnel) this.tunnel.multiplexer.agesFrom = until;
  }

  /** Whatever the client itself sends in reaction to this packet leaves from `due` on. */
  receive(packet: Uint8Array, due: number): void {
    const { tunnel } = this;
    // The relay has nothing to say about a tunnel that has not sent a byte.
    if (!tunnel || (tunnel.feeder.head === 0 && !this.restarted(tunnel))) return;
    try {
      this.handle(tunnel, decode(downstreamCodec, packet), due);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      if (this.tunnel === tunnel && tunnel.feeder.head > 0) {
        this.replace(tunnel.feeder.description.generation, due);
      }
    }
    this.pump();
  }

  /** Sequences what there is room for, and publishes the outbox as it now stands. */
  pump(): void {
    this.cancelAlarms();
    const { tunnel } = this;
    tunnel?.feeder.prune(tunnel.multiplexer);
    tunnel?.feeder.feed(tunnel.multiplexer);
    const busy = tunnel !== undefined && !isIdle(tunnel);
    const flows = { waiting: tunnel?.multiplexer.waiting ?? 0, busy, holding: busy && this.holding() };
    if (!this.outbox.publish(this.description, flows)) {
      this.retry = this.clock.after(RETRY_MS, () => this.pump());
    }
    tunnel?.multiplexer.settle();
  }

  connect(to: Destination, events: StreamEvents): Stream {
    const fits = fitsFrame(to);
    const tunnel = fits ? this.claim() : undefined;
    if (!tunnel) {
      const alarm = this.clock.after(0, () => events.failed(fits ? 'not-ready' : 'host-unreachable'));
      return { write: () => false, end: ignore, consumed: ignore, reset: () => alarm.cancel() };
    }
    const flow = tunnel.multiplexer.add(new StreamFlow(tunnel.lastFlow, tunnel.multiplexer, events));
    flow.request(to);
    return flow;
  }

  associate(events: AssociationEvents): Association {
    const tunnel = this.claim();
    if (!tunnel) {
      const alarm = this.clock.after(0, () => events.failed('not-ready'));
      return { send: ignore, close: () => alarm.cancel() };
    }
    const flow = tunnel.multiplexer.add(new AssociationFlow(tunnel.lastFlow, tunnel.multiplexer, events));
    flow.request();
    return flow;
  }

  /** Calls `done` once: with true when the relay has answered, with false if it cannot or does not in time. */
  ping(done: (ok: boolean) => void): void {
    const tunnel = this.claim();
    if (tunnel) tunnel.multiplexer.add(new PingFlow(tunnel.lastFlow, tunnel.multiplexer)).request(done);
    else this.clock.after(0, () => done(false));
  }

  /** Its empty introduction may be damaged, and must then go again. */
  private restarted(tunnel: Tunnel): boolean {
    return tunnel.feeder.description.restartAt !== undefined;
  }

  private handle(tunnel: Tunnel, packet: Downstream, due: number): void {
    const { feeder, multiplexer } = tunnel;
    const ours = packet.type !== 'rewind' && packet.tag === tagOf(feeder.description.token);
    if (packet.type === 'refusal') {
      demand(!ours, 'invalid', 'the relay refused the tunnel');
    } else if (packet.type === 'stream' && ours) {
      demand(packet.number === tunnel.nextPacket, 'out-of-turn', 'a downstream packet is missing');
      tunnel.unconfirmed = false;
      tunnel.nextPacket = nextNumber(packet.number);
      feeder.acknowledge(packet.offset, packet.credits);
      feeder.report(due, packet.rewind);
      multiplexer.receive(packet.bytes, due);
    } else if (packet.type === 'rewind' || packet.rewind) {
      // A rewind is addressed to the pseudonym: the damaged slot may have been the one that named the tunnel.
      feeder.report(due, true);
    }
  }

  /** A tunnel with a new flow number in `lastFlow`. One that had nothing to resume in this epoch gets a new token. */
  private claim(): Tunnel | undefined {
    const { tunnel } = this;
    if (!tunnel || tunnel.multiplexer.size >= MAX_FLOWS) return undefined;
    const exhausted = tunnel.lastFlow === MAX_FLOW_ID;
    if (isIdle(tunnel) && (exhausted || (tunnel.unconfirmed && tunnel.feeder.head > 0))) {
      this.reset();
      return this.claim();
    }
    if (exhausted) return undefined;
    tunnel.lastFlow++;
    this.outbox.activity++;
    return tunnel;
  }

  private replace(generation: number | undefined, restartAt?: number): void {
    const old = this.tunnel;
    const token = generation === undefined ? NO_TOKEN : this.random(TOKEN_BYTES);
    this.description = this.outbox.describe(generation, token, restartAt);
    this.tunnel =
      generation === undefined ? undefined : this.create(new Feeder(this.outbox, this.description));
    this.pump();
    // Last, since a user that hears of a reset may ask again at once.
    old?.multiplexer.abort();
  }

  private create(feeder: Feeder): Tunnel {
    const pumpSoon = (): void => {
      if (this.tunnel?.feeder === feeder) this.soon ??= this.clock.after(0, () => this.pump());
    };
    const multiplexer = new Multiplexer({
      clock: this.clock,
      pools: { start: new Pool(START_POOL), growth: new Pool(GROWTH_POOL), queue: new Pool(QUEUE_POOL) },
      changed: pumpSoon,
      sendCredit(flow, limit, due) {
        feeder.credit(flow, limit, due);
        pumpSoon();
      },
      active: () => {
        this.outbox.activity++;
        pumpSoon();
      },
    });
    return { feeder, multiplexer, unconfirmed: false, lastFlow: 0, nextPacket: 0 };
  }

  private cancelAlarms(): void {
    this.soon?.cancel();
    this.retry?.cancel();
    this.soon = this.retry = undefined;
  }
}

const isIdle = ({ multiplexer, feeder }: Tunnel): boolean =>
  multiplexer.size === 0 && multiplexer.waiting === 0 && feeder.allAcknowledged;

/** What can be done with a flow that never opens. */
const ignore = (): void => undefined;
