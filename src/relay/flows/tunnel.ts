/**
 * The relay's end of one tunnel. Each upstream byte reaches the flows once and in order, however often it is
 * sent. Downstream bytes are never sent again, since a member holds every round, so packets are numbered but
 * not kept.
 */
import { MAX_FLOWS, MAX_UNACKNOWLEDGED_BYTES, MIB } from '../../protocol/flows/limits.js';
import { Multiplexer, type Request } from '../../protocol/flows/multiplexer.js';
import { DOWNSTREAM_HEADER_BYTES, downstreamCodec, nextNumber } from '../../protocol/flows/packets.js';
import type { Upstream } from '../../protocol/flows/packets.js';
import { PingFlow } from '../../protocol/flows/ping.js';
import { Pool } from '../../protocol/flows/window.js';
import type { Clock } from '../../protocol/host/host.js';
import { EMPTY } from '../../protocol/wire/bytes.js';
import { Writer } from '../../protocol/wire/codec.js';
import { demand } from '../../protocol/wire/errors.js';
import { MEMORY_COST, type Account } from '../budget/budget.js';
import type { ChargingDialer } from '../budget/dialer.js';
import type { Claim } from '../budget/resource.js';
import { bridgeAssociation, bridgeStream } from './bridges.js';
import { Habit } from './habit.js';

/**
 * So many bytes are acknowledged in the next round. A client puts more bytes in its outbox only when a record tells
 * it that earlier ones have left, so an upload needs a record in every round.
 */
const PROMPT_ACKNOWLEDGEMENT = 128;

/**
 * Windows are promises, and few are ever filled. So each tunnel has pools of its own, which no other can empty, and
 * the budget counts the bytes that have really come.
 */
const POOLS = { start: 16 * MIB, growth: 16 * MIB, queue: 256 * MIB };

export interface TunnelHost {
  readonly clock: Clock;
  readonly dialer: ChargingDialer;
  free(tunnel: RelayTunnel): void;
  /** The count of flows has changed by so many. */
  count(flows: number): void;
}

/** The pseudonym that a tunnel belongs to for now. */
export interface Holder {
  /** The ordinal of its epoch. */
  readonly epoch: number;
  /** `waiting` or `flowCount` may have changed. */
  changed(): void;
  /** The tunnel has moved on, or has been freed. */
  lost(): void;
  /** The tunnel is about to be freed, and its client should be told. */
  refuse(tag: number): void;
}

export class RelayTunnel {
  holder: Holder | undefined;
  flowCount = 0;
  readonly habit = new Habit();
  private readonly multiplexer: Multiplexer;
  /** For the tunnel's own objects and those of its requests. */
  private readonly memory: Claim;
  private offset = 0;
  private credits = 0;
  private acknowledged = 0;
  private packets = 0;
  private lastFlow = 0;

  constructor(
    readonly tag: number,
    private readonly host: TunnelHost,
    readonly account: Account,
  ) {
    const crowded = (): boolean => account.memory.crowded;
    this.memory = account.memory.claim(MEMORY_COST.tunnel, () => this.expel(), { lastResort: true });
    this.multiplexer = new Multiplexer({
      clock: host.clock,
      pools: {
        start: new Pool(POOLS.start, crowded),
        growth: new Pool(POOLS.growth, crowded),
        queue: new Pool(POOLS.queue),
      },
      request: (frame) => this.serve(frame),
      changed: () => {
        host.count(this.multiplexer.flowCount - this.flowCount);
        this.flowCount = this.multiplexer.flowCount;
        this.recount();
        this.holder?.changed();
      },
    });
  }

  get waiting(): number {
    return this.multiplexer.waiting;
  }

  get owesMuch(): boolean {
    return this.offset - this.acknowledged >= PROMPT_ACKNOWLEDGEMENT;
  }

  /**
   * A client resumes from an acknowledged offset. It cannot be further back than the client's buffer is long.
   */
  resumesAt(offset: number): boolean {
    return offset <= this.acknowledged && this.offset - offset <= MAX_UNACKNOWLEDGED_BYTES;
  }

  /** Returns false if something before this packet is missing. Throws `ProtocolError` for a bad frame. */
  receive({ offset, credits, bytes }: Upstream): boolean {
    const creditsFollow = !credits || credits.first <= this.credits;
    if (credits && creditsFollow) {
      for (const { flow, limit } of credits.entries) this.multiplexer.credit(flow, limit);
      this.credits = Math.max(this.credits, credits.first + credits.entries.length);
    }
    if (offset > this.offset) return false;
    const fresh = bytes.subarray(this.offset - offset);
    this.offset += fresh.length;
    this.multiplexer.receive(fresh);
    this.recount();
    this.account.settle();
    return creditsFollow;
  }

  /** The next packet, of at most `room` bytes, which must hold a header. */
  pull(room: number, rewind: boolean): Uint8Array {
    const packet = Buffer.allocUnsafe(Math.min(room, DOWNSTREAM_HEADER_BYTES + this.waiting));
    const { tag, offset, credits, packets: number } = this;
    const header = { type: 'stream', tag, number, offset, credits, rewind, bytes: EMPTY } as const;
    downstreamCodec.write(new Writer(packet), header);
    this.packets = nextNumber(number);
    this.acknowledged = offset;
    const length = this.multiplexer.read(packet.subarray(DOWNSTREAM_HEADER_BYTES));
    this.multiplexer.settle();
    this.recount();
    return packet.subarray(0, DOWNSTREAM_HEADER_BYTES + length);
  }

  /** Lets go of the holder and resets every flow. */
  free(): void {
    this.moveTo(undefined);
    this.multiplexer.abort();
    this.memory.release();
    this.account.setAbandoned(true);
  }

  /** Frees the tunnel, and has its client told. */
  expel(): void {
    this.holder?.refuse(this.tag);
    this.host.free(this);
  }

  moveTo(holder: Holder | undefined): void {
    const old = this.holder;
    this.holder = holder;
    if (old !== holder) old?.lost();
  }

  private recount(): void {
    const { size, buffered } = this.multiplexer;
    this.memory.resize(MEMORY_COST.tunnel + size * MEMORY_COST.request + buffered);
  }

  private serve(request: Request): void {
    const { multiplexer, host, account } = this;
    demand(request.flow > this.lastFlow, 'replayed', 'flow numbers must rise');
    // The multiplexer also holds refusals and ping replies until they are sent, hence twice the limit on
    // flows. An honest client counts those against its own limit, and never gets here.
    demand(multiplexer.size < 2 * MAX_FLOWS, 'oversized', 'too many requests');
    this.lastFlow = request.flow;
    const dialer = this.flowCount < MAX_FLOWS && account.memory.admits() ? host.dialer : undefined;
    if (request.type === 'open') bridgeStream(multiplexer, account, request, dialer);
    else if (request.type === 'associate') bridgeAssociation(multiplexer, account, request.flow, dialer);
    else multiplexer.add(new PingFlow(request.flow, multiplexer)).answer();
  }
}
