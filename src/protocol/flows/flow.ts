/**
 * The life cycle that streams, associations and pings share. A flow holds its own unsent frames, and stays in its
 * tunnel until the last has been sequenced (given its place in the tunnel's byte stream). So the limit on flows
 * also limits queued frames. The flow's user is told of its end at most once.
 */
import type { Clock } from '../host/host.js';
import { demand, ProtocolError } from '../wire/errors.js';
import type { Failure } from './dialer.js';
import { encodeFrame, type Frame } from './frames.js';
import { detached, type ByteQueue } from './queues.js';
import type { Pools } from './window.js';

/** What a flow needs of its tunnel. */
export interface FlowTunnel {
  readonly clock: Clock;
  readonly pools: Pools;
  /** Time before this does not count towards the age of what is queued. */
  readonly agesFrom: number;
  /** Set at a client, which sends credit in the packet's header. The relay has none, and sends credit as frames. */
  readonly sendCredit: ((flow: number, limit: number, due: number) => void) | undefined;
  /** `wanted` may have changed. With `hurry`, the flow's next frame should go before bulk. */
  changed(flow: Flow, hurry?: boolean): void;
  remove(flow: Flow): void;
  /** Raises an event once no call on a flow is under way. */
  later(action: () => void): void;
  /** Notes that the flow's user has just written or accepted bytes, so that the tunnel does not count as idle. */
  active(): void;
}

/** Counts the memory that one flow's queue holds. */
export interface Meter {
  charge(bytes: number): void;
  /** The flow is over. */
  release(): void;
}

/**
 * - `asking`: this end made the request and waits for the answer.
 * - `asked`: the peer made it, and this end owes the answer.
 * - `closing`: over for its user, with a last frame still to go.
 */
type Phase = 'asking' | 'asked' | 'open' | 'closing' | 'over';

export abstract class Flow {
  abstract readonly kind: 'stream' | 'association' | 'ping';
  meter: Meter | undefined;
  protected phase: Phase = 'asked';
  private first: Uint8Array | undefined;
  private last: Uint8Array | undefined;

  constructor(
    readonly id: number,
    protected readonly tunnel: FlowTunnel,
  ) {}

  /** About how many bytes of frames could go now. */
  get wanted(): number {
    if (this.phase === 'over') return 0;
    return (this.first?.length ?? 0) + (this.bodyWanted?.() ?? 0) + (this.last?.length ?? 0);
  }

  /** Sequences one frame, with at most `limit` bytes of stream data. Only while `wanted` is not 0. */
  next(limit: number, output: ByteQueue): void {
    if (this.first) {
      output.push(this.first);
      this.first = undefined;
    } else if (this.bodyWanted?.()) {
      this.nextBody?.(limit, output);
    } else if (this.last) {
      output.push(this.last);
      this.finish();
    }
  }

  handle(frame: Frame, due: number): void {
    if (frame.type === 'reset') this.abort();
    else if (this.phase === 'open') this.handleBody?.(frame, due);
    else if (this.phase !== 'closing') {
      demand(this.phase === 'asking' && !this.first, 'out-of-turn', 'a frame for a flow that is not open');
      this.handleAnswer(frame);
    }
  }

  /** Ends the flow here and now, tells its user, and sends nothing. */
  abort(): void {
    const { phase } = this;
    this.finish();
    if (phase === 'asking') this.failed('not-ready');
    else if (phase === 'asked' || phase === 'open') this.broken?.();
  }

  /** Frees the flow's queue now, and sends the peer a reset. Its user is told nothing. */
  shed(): void {
    if (this.phase === 'over') return;
    this.dropQueue?.();
    this.leave();
    this.tunnel.changed(this, true);
  }

  /** Answers the peer's request with a failure. */
  refuse(failure: Failure): void {
    if (this.phase === 'asked') this.leave({ type: 'failed', flow: this.id, failure });
  }

  /** The flow's queue has grown by so many bytes, or shrunk. */
  protected queued(bytes: number): void {
    this.tunnel.pools.queue.charge(bytes);
    this.meter?.charge(bytes);
  }

  protected ask(request: Frame): void {
    this.phase = 'asking';
    this.first = detached(encodeFrame(request));
    this.tunnel.changed(this);
  }

  protected agree(window: number): void {
    if (this.phase !== 'asked') return;
    this.phase = 'open';
    this.first = detached(encodeFrame({ type: 'opened', flow: this.id, window }));
    this.tunnel.changed(this);
  }

  protected leave(last: Frame = { type: 'reset', flow: this.id }): void {
    if (this.phase === 'closing' || this.phase === 'over') return;
    if (this.phase === 'asking' && this.first) {
      // The request is still queued, so the peer does not know this flow. Drop it without sending a reset.
      this.finish();
      return;
    }
    this.phase = 'closing';
    this.last = detached(encodeFrame(last));
    this.tunnel.changed(this, true);
  }

  protected finish(): void {
    if (this.phase === 'over') return;
    this.phase = 'over';
    this.dropQueue?.();
    this.release?.();
    this.meter?.release();
    this.tunnel.remove(this);
  }

  protected handleAnswer(frame: Frame): void {
    if (frame.type === 'opened') {
      this.phase = 'open';
      this.opened?.(frame.window);
    } else if (frame.type === 'failed') {
      this.finish();
      this.failed(frame.failure);
    } else throw misplaced(frame);
  }

  // Streams and associations implement these. A ping ends with its answer and is never open.
  protected opened?(window: number): void;
  protected bodyWanted?(): number;
  protected nextBody?(limit: number, output: ByteQueue): void;
  protected handleBody?(frame: Frame, due: number): void;
  protected broken?(): void;
  protected dropQueue?(): void;

  protected abstract failed(failure: Failure): void;
  /** Gives back whatever else the flow holds. */
  protected release?(): void;
}

export const misplaced = (frame: Frame): ProtocolError =>
  new ProtocolError('out-of-turn', `a ${frame.type} frame where none belongs`);
