/**
 * The client's flows, on the application thread. They all ride one tunnel. Whatever goes wrong with it, its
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
import type { Round } from '../../protocol/wire/indices.js';
import { OutboxMemory, REACTION_ROUNDS, Word } from '../shared/outbox-memory.js';
import { Feeder } from './feeder.js';

const START_POOL = 48 * MIB;
const GROWTH_POOL = 32 * MIB;
const QUEUE_POOL = 256 * MIB;
/** How soon to look again when the outbox was full. */
const RETRY_MS = 5;

export interface ClientTunnelOptions {
  readonly memory: SharedArrayBuffer;
  readonly clock: Clock;
  readonly random: Random;
}

interface Tunnel {
  readonly feeder: Feeder;
  readonly multiplexer: Multiplexer;
  /** As the round thread has been told. */
  busy: boolean;
  lastFlow: number;
  nextPacket: number;
}

export class ClientTunnel implements Dialer {
  private readonly memory: OutboxMemory;
  private readonly clock: Clock;
  private readonly random: Random;
  private tunnel: Tunnel | undefined;
  private traffic: number;
  private soon: Alarm | undefined;
  private retry: Alarm | undefined;

  constructor({ memory, clock, random }: ClientTunnelOptions) {
    this.memory = new OutboxMemory(memory);
    this.clock = clock;
    this.random = random;
    this.traffic = this.memory.load(Word.ACTIVITY);
  }

  /** Streams and associations, from their request until their last frame is in the outbox. */
  get flowCount(): number {
    return this.tunnel?.multiplexer.flowCount ?? 0;
  }

  /** Rises with any application traffic in either direction. */
  get activity(): number {
    return this.traffic;
  }

  /** Starts carrying for `generation`, and resets the flows of any other. */
  open(generation: number): void {
    if (this.tunnel?.feeder.description.generation !== generation) this.replace(generation);
  }

  /** Resets every flow with no frame, and fails requests until `open`. */
  close(): void {
    this.replace(undefined);
  }

  /** The old epoch's records have all been received. If they left nothing to resume, the token is dropped. */
  beginEpoch(): void {
    this.pump();
    const { tunnel } = this;
    if (tunnel && !tunnel.busy && tunnel.feeder.head > 0) this.replace(tunnel.feeder.description.generation);
  }

  receive(packet: Uint8Array, round: Round): void {
    const { tunnel } = this;
    // The relay has nothing to say about a tunnel that has not sent a byte.
    if (!tunnel || (tunnel.feeder.head === 0 && !this.restarted(tunnel))) return;
    try {
      this.handle(tunnel, decode(downstreamCodec, packet), round);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      if (this.tunnel === tunnel && tunnel.feeder.head > 0) {
        this.replace(tunnel.feeder.description.generation, round + REACTION_ROUNDS);
      }
    }
    this.pump();
  }

  /** The round thread has taken bytes, so more may be sequenced. */
  pump(): void {
    this.cancelAlarms();
    const { tunnel } = this;
    if (!tunnel) return;
    const { feeder, multiplexer } = tunnel;
    feeder.prune(multiplexer);
    if (!feeder.feed(multiplexer)) this.retry = this.clock.after(RETRY_MS, () => this.pump());
    if (tunnel.busy && multiplexer.size === 0 && multiplexer.waiting === 0 && feeder.allAcknowledged) {
      tunnel.busy = !this.memory.move(feeder.description.serial, 'busy', 'idle');
    }
    multiplexer.settle();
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
    return tunnel.feeder.description.restartRound !== undefined;
  }

  private handle(tunnel: Tunnel, packet: Downstream, round: Round): void {
    const { feeder, multiplexer } = tunnel;
    const ours = packet.type !== 'rewind' && packet.tag === tagOf(feeder.description.token);
    if (packet.type === 'refusal') {
      demand(!ours, 'invalid', 'the relay refused the tunnel');
    } else if (packet.type === 'stream' && ours) {
      demand(packet.number === tunnel.nextPacket, 'out-of-turn', 'a downstream packet is missing');
      tunnel.nextPacket = nextNumber(packet.number);
      feeder.acknowledge(packet.offset, packet.credits);
      feeder.report(round, packet.rewind);
      multiplexer.receive(packet.bytes, round);
    } else if (packet.type === 'rewind' || packet.rewind) {
      // A rewind is addressed to the pseudonym: the damaged slot may have been the one that named the tunnel.
      feeder.report(round, true);
    }
  }

  /** A tunnel that will be resumed if the epoch turns, with a new flow number in `lastFlow`. */
  private claim(): Tunnel | undefined {
    const { tunnel } = this;
    if (!tunnel || tunnel.multiplexer.size >= MAX_FLOWS) return undefined;
    const { serial, generation } = tunnel.feeder.description;
    const exhausted = tunnel.lastFlow === MAX_FLOW_ID;
    if (!tunnel.busy && (exhausted || !this.memory.move(serial, 'idle', 'busy'))) {
      this.replace(generation);
      return this.claim();
    }
    if (exhausted) return undefined;
    tunnel.busy = true;
    tunnel.lastFlow++;
    this.active();
    return tunnel;
  }

  private replace(generation: number | undefined, restartRound?: number): void {
    const old = this.tunnel;
    const token = generation === undefined ? new Uint8Array(TOKEN_BYTES) : this.random(TOKEN_BYTES);
    const feeder = new Feeder(this.memory, this.memory.describe(generation, token, restartRound));
    this.cancelAlarms();
    this.tunnel = generation === undefined ? undefined : this.create(feeder);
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
      sendCredit(flow, limit, round) {
        if (!feeder.credit(flow, limit, round)) pumpSoon();
      },
      active: () => this.active(),
    });
    return { feeder, multiplexer, busy: false, lastFlow: 0, nextPacket: 0 };
  }

  private active(): void {
    this.memory.store(Word.ACTIVITY, ++this.traffic);
  }

  private cancelAlarms(): void {
    this.soon?.cancel();
    this.retry?.cancel();
    this.soon = this.retry = undefined;
  }
}

/** What can be done with a flow that never opens. */
const ignore = (): void => undefined;
