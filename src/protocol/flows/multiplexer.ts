/**
 * The flows of one end of a tunnel, as one byte stream each way. A frame takes its place in the stream only when
 * `read` has room for it, so an urgent frame can overtake bulk data that is still queued in its flow. Frames for
 * a flow that is not here are dropped unanswered: the peer may have sent them before it saw the reset.
 */
import type { Clock } from '../host/host.js';
import type { Of } from '../wire/codec.js';
import { misplaced, type FlowTunnel, type Flow } from './flow.js';
import { FRAME_HEADER_BYTES, FrameReader, type Frame } from './frames.js';
import { ByteQueue } from './queues.js';
import { FlowScheduler } from './scheduler.js';
import { StreamFlow } from './stream.js';
import type { Pools } from './window.js';

/** The least data that a frame is offered room for, even in a smaller packet. Smaller frames are mostly header. */
const MIN_DATA_BYTES = 256;

export type Request = Of<Frame, 'open' | 'associate' | 'ping'>;

export interface MultiplexerOptions {
  readonly clock: Clock;
  readonly pools: Pools;
  /** Called when `waiting` or `size` may have changed. */
  readonly changed: () => void;
  /** Handles the peer's request for a new flow. Only the relay has this; at a client a request is an error. */
  readonly request?: (frame: Request) => void;
  readonly sendCredit?: FlowTunnel['sendCredit'];
  readonly active?: () => void;
}

export class Multiplexer implements FlowTunnel {
  readonly clock: Clock;
  readonly pools: Pools;
  readonly sendCredit: FlowTunnel['sendCredit'];
  /** The number of streams and associations, without pings. */
  flowCount = 0;
  agesFrom = -Infinity;
  private readonly flows = new Map<number, Flow>();
  private readonly scheduler = new FlowScheduler();
  private readonly reader = new FrameReader();
  /** The rest of the frame that the last `read` cut. */
  private readonly sequenced = new ByteQueue();
  private deferred: (() => void)[] = [];
  private aborted = false;

  constructor(private readonly options: MultiplexerOptions) {
    this.clock = options.clock;
    this.pools = options.pools;
    this.sendCredit = options.sendCredit;
  }

  /** The number of flows, pings included. */
  get size(): number {
    return this.flows.size;
  }

  /** About how many bytes `read` could give now; 0 only if it would give none. */
  get waiting(): number {
    return this.sequenced.length + this.scheduler.waiting;
  }

  /** The bytes that it holds of frames that are partly sent or partly received. */
  get buffered(): number {
    return this.sequenced.length + this.reader.buffered;
  }

  has(id: number): boolean {
    return this.flows.has(id);
  }

  add<F extends Flow>(flow: F): F {
    this.flows.set(flow.id, flow);
    if (flow.kind !== 'ping') this.flowCount++;
    this.options.changed();
    return flow;
  }

  /** Writes the next bytes of the outgoing stream and returns their count. Raises no event: see `settle`. */
  read(target: Uint8Array): number {
    let length = 0;
    const put = (bytes: Uint8Array): void => {
      target.set(bytes, length);
      length += bytes.length;
    };
    while (length < target.length && this.waiting > 0) {
      const room = target.length - length;
      if (this.sequenced.length > 0) this.sequenced.take(room, put);
      else this.scheduler.serve(Math.max(MIN_DATA_BYTES, room - FRAME_HEADER_BYTES), this.sequenced);
    }
    return length;
  }

  /** Raises the events that `read` has caused. */
  settle(): void {
    const actions = this.deferred;
    this.deferred = [];
    for (const action of actions) action();
  }

  /** Takes the next bytes of the incoming stream. After a `ProtocolError`, only `abort` may follow. */
  receive(bytes: Uint8Array, due = 0): void {
    for (const frame of this.reader.read(bytes)) {
      if (this.aborted) return;
      if (frame.type === 'open' || frame.type === 'associate' || frame.type === 'ping') {
        if (!this.options.request) throw misplaced(frame);
        this.options.request(frame);
        continue;
      }
      const flow = this.flows.get(frame.flow);
      if (!flow) continue;
      flow.handle(frame, due);
    }
  }

  credit(id: number, limit: number): void {
    const flow = this.flows.get(id);
    if (flow instanceof StreamFlow) flow.credit(limit);
  }

  /** Ends every flow locally: its user sees a reset, and the peer is sent nothing. */
  abort(): void {
    this.aborted = true;
    for (const flow of this.flows.values()) flow.abort();
    this.settle();
  }

  changed(flow: Flow, hurry = false): void {
    this.scheduler.update(flow, hurry);
    this.options.changed();
  }

  remove(flow: Flow): void {
    this.flows.delete(flow.id);
    if (flow.kind !== 'ping') this.flowCount--;
    this.changed(flow);
  }

  later(action: () => void): void {
    this.deferred.push(action);
  }

  active(): void {
    this.options.active?.();
  }
}
