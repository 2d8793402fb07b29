/**
 * One end of a session: a `Link` that outlives the links under it, its carriers. It keeps each message until the peer
 * confirms it, and sends the same bytes again on the next carrier. So a role sees every message once and in order, and
 * never computes an answer twice (R8). Nothing here reads a message, so nothing depends on whose data it holds (R9).
 */
import { Fifo } from '../flows/queues.js';
import { roughlyAfter, type Alarm, type Clock, type Link, type LinkEvents } from '../host/host.js';
import { decode, encode } from '../wire/codec.js';
import { demand, ProtocolError } from '../wire/errors.js';
import { isSessionFrame, REPLACED, SessionFrame } from './frames.js';

/** A peer that leaves more than this unconfirmed loses the session. */
export const MAX_UNCONFIRMED = { messages: 8192, bytes: 48 * 1024 * 1024 };
/** So much is confirmed without waiting for the timer, so that the peer's copies are short-lived. */
const ACK_AFTER = { messages: 128, bytes: 1024 * 1024 };

export abstract class Session implements Link {
  /** When the peer last sent anything. */
  heardAt: number;
  protected carrier: Link | undefined;
  protected ended = false;
  protected received = 0;
  protected confirmed = 0;
  /** What has come since the last ACK. */
  protected readonly unacknowledged = { messages: 0, bytes: 0 };
  /** So many messages on this carrier have already come on the one before. */
  protected duplicates = 0;
  private readonly kept = new Fifo<Uint8Array>();
  private keptBytes = 0;
  private sentCount = 0;
  private events: LinkEvents | undefined;
  private timer: Alarm | undefined;

  constructor(
    protected readonly clock: Clock,
    carrier: Link,
  ) {
    this.carrier = carrier;
    this.heardAt = clock.now();
  }

  send(message: Uint8Array): void {
    if (this.ended) return;
    this.kept.push(message);
    this.keptBytes += message.length;
    const unconfirmed = ++this.sentCount - this.confirmed;
    if (unconfirmed <= MAX_UNCONFIRMED.messages && this.keptBytes <= MAX_UNCONFIRMED.bytes) {
      this.carrier?.send(message);
      return;
    }
    const reason = 'too slow: too many messages wait for the peer';
    this.shutDown(reason);
    this.timer = this.clock.after(0, () => this.report(reason));
  }

  close(reason: string): void {
    this.events = undefined;
    this.shutDown(reason);
  }

  /** Ends the session, and tells its user. */
  end(reason: string): void {
    this.shutDown(reason);
    this.report(reason);
  }

  protected get sent(): number {
    return this.sentCount;
  }

  /** Hands the session to its user, who may already send on it or close it inside `accept`. */
  protected begin(accept: () => LinkEvents, tickMs: number): void {
    const tick = (): void => {
      const due = this.clock.now() + tickMs;
      this.timer = roughlyAfter(this.clock, tickMs, () => {
        tick();
        this.onTick(this.clock.now() - due > tickMs);
      });
    };
    tick();
    const events = accept();
    if (!this.ended) this.events = events;
  }

  /** With `stalled`, this machine stood still, so the peer's messages may be waiting unread. */
  protected abstract onTick(stalled: boolean): void;
  protected abstract onHeard(now: number): void;
  /** The carrier broke, and nobody gave a reason. */
  protected abstract onBroken(reason: string): void;
  protected abstract onShutDown(reason: string): void;

  /** What happens on a link counts only while it is the carrier. */
  protected eventsOf(link: Link): LinkEvents {
    return {
      message: (message) => {
        if (link === this.carrier) this.receive(message);
      },
      closed: (reason, abrupt) => {
        if (link !== this.carrier) return;
        this.carrier = undefined;
        if (abrupt) this.onBroken(reason);
        else if (reason !== REPLACED) this.end(reason);
      },
    };
  }

  /** Whether a peer can have had just so many messages. */
  protected isPossible(received: number): boolean {
    return received >= this.confirmed && received <= this.sent;
  }

  /** Goes on over `link`, from the first message that the peer lacks. */
  protected switchTo(link: Link, received: number): void {
    this.confirm(received);
    this.carrier?.close(REPLACED);
    this.carrier = link;
    for (let i = 0, message = this.kept.at(0); message; message = this.kept.at(++i)) link.send(message);
  }

  protected acknowledge(): void {
    this.unacknowledged.messages = this.unacknowledged.bytes = 0;
    this.carrier?.send(encode(SessionFrame, { type: 'ack', received: this.received }));
  }

  protected confirm(received: number): void {
    demand(this.isPossible(received), 'invalid', 'it confirms messages out of turn');
    for (; this.confirmed < received; this.confirmed++) this.keptBytes -= this.kept.shift()?.length ?? 0;
  }

  /** Runs `action`, and ends the session if it throws a `ProtocolError`. */
  protected checking(action: () => void): void {
    try {
      action();
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.end(error.message);
    }
  }

  private receive(message: Uint8Array): void {
    const now = this.clock.now();
    this.onHeard(now);
    this.heardAt = now;
    if (isSessionFrame(message)) {
      this.checking(() => {
        const frame = decode(SessionFrame, message);
        demand(frame.type === 'ack', 'out-of-turn', 'the session has already begun');
        this.confirm(frame.received);
      });
    } else if (this.duplicates > 0) {
      this.duplicates--;
    } else {
      const { unacknowledged } = this;
      this.received++;
      unacknowledged.messages++;
      unacknowledged.bytes += message.length;
      this.events?.message(message);
      if (unacknowledged.messages >= ACK_AFTER.messages || unacknowledged.bytes >= ACK_AFTER.bytes) {
        this.acknowledge();
      }
    }
  }

  private shutDown(reason: string): void {
    this.timer?.cancel();
    if (this.ended) return;
    this.ended = true;
    this.carrier?.close(reason);
    this.carrier = undefined;
    this.confirm(this.sent);
    this.onShutDown(reason);
  }

  private report(reason: string): void {
    const { events } = this;
    this.events = undefined;
    events?.closed(reason);
  }
}
