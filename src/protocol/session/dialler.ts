/**
 * The client's end of a session. It dials again when the relay's ACKs stop, and keeps the old link until the relay has
 * accepted a new one. It goes by ACKs and not by rounds, because rounds are rare on a slow channel and stop for
 * everybody while one member is silent.
 */
import type { Clock, Link, LinkEvents, Random } from '../host/host.js';
import { decode, encode } from '../wire/codec.js';
import { demand } from '../wire/errors.js';
import { Attempts, type Dial } from './attempts.js';
import { REPLACED, SESSION_ID_BYTES, SessionFrame } from './frames.js';
import { Session } from './session.js';
import { CLIENT_GIVES_UP_MS, CLIENT_TICK_MS, REDIAL_AFTER_MS } from './timing.js';

/** A confirmation needs a round trip as well, so it may take this much longer than an ACK. */
const CONFIRMATION_FACTOR = 1.5;
const LONGEST_TIMEOUT_MS = 16_000;

export interface DiallerHost {
  readonly clock: Clock;
  readonly random: Random;
  readonly dial: Dial;
  /**
   * Runs an action that the relay can time, once the time for handing over a round has passed. Sooner, it would show
   * whether that round had a record for this client (R10).
   */
  readonly evenly: (action: () => void) => void;
  /** The client has begun to dial again, or has stopped. */
  readonly redialling: (now: boolean) => void;
}

export class DiallerSession extends Session {
  private readonly id: Uint8Array;
  private readonly attempts: Attempts;
  private attempt = 0;
  private redialling = false;
  /** A new link on which the relay has been asked to resume. */
  private candidate: { link: Link; since: number } | undefined;
  /**
   * Doubles with each resumption, until all that was sent again has come through. A message that takes longer than this
   * on a slow link would otherwise be started again for ever.
   */
  private timeoutMs = REDIAL_AFTER_MS;
  private sentBeforeResuming = 0;
  private lastTick = { sent: 0, confirmed: 0 };
  /** Since when messages have waited with none being confirmed. */
  private stuckSince: number;

  private constructor(
    private readonly host: DiallerHost,
    first: Link,
  ) {
    super(host.clock, first);
    this.id = host.random(SESSION_ID_BYTES);
    this.stuckSince = this.heardAt;
    this.attempts = new Attempts(host.clock, host.dial, {
      accept: (link) => this.askToResume(link),
      failed: (refused) => {
        if (refused && !this.carrier) this.end('the connection was lost');
      },
    });
  }

  /** Opens a session on a new link. `accept` gets the session, and the result is for the link. */
  static open(host: DiallerHost, link: Link, accept: (session: Link) => LinkEvents): LinkEvents {
    const session = new DiallerSession(host, link);
    link.send(encode(SessionFrame, { type: 'open', session: session.id }));
    session.begin(() => accept(session), CLIENT_TICK_MS);
    return session.eventsOf(link);
  }

  protected onTick(stalled: boolean): void {
    const { sent, confirmed, lastTick } = this;
    const now = this.clock.now();
    if (confirmed > lastTick.confirmed || confirmed >= lastTick.sent) this.stuckSince = now;
    this.lastTick = { sent, confirmed };
    if (sent === lastTick.sent || this.unacknowledged.messages > 0) this.acknowledge();
    if (!stalled) this.host.evenly(() => this.checkCarrier(now));
  }

  protected onHeard(): void {
    if (this.confirmed >= this.sentBeforeResuming) this.timeoutMs = REDIAL_AFTER_MS;
  }

  protected onBroken(): void {
    this.host.evenly(() => this.checkCarrier(this.clock.now()));
  }

  protected onShutDown(reason: string): void {
    this.candidate?.link.close(reason);
    this.candidate = undefined;
    this.setRedialling(false);
  }

  /** Nothing is confirmed while the relay may be about to send it again, or it would have thrown that away. */
  protected override acknowledge(): void {
    if (!this.candidate) this.host.evenly(() => super.acknowledge());
  }

  private checkCarrier(now: number): void {
    const { candidate, timeoutMs } = this;
    const silentMs = now - this.heardAt;
    if (silentMs >= CLIENT_GIVES_UP_MS) return this.end('the peer has gone silent');
    if (candidate) {
      if (now - candidate.since < CONFIRMATION_FACTOR * timeoutMs) return;
      candidate.link.close(REPLACED);
      this.candidate = undefined;
      this.lengthenTimeout();
    }
    const stuck = now - this.stuckSince >= CONFIRMATION_FACTOR * timeoutMs;
    this.setRedialling(!this.carrier || silentMs >= timeoutMs || stuck);
    if (this.redialling) this.attempts.startAnother();
  }

  private askToResume(link: Link): LinkEvents {
    const { id: session, received } = this;
    this.candidate = { link, since: this.clock.now() };
    link.send(encode(SessionFrame, { type: 'resume', session, attempt: ++this.attempt, received }));
    const asCarrier = this.eventsOf(link);
    return {
      message: (message) => {
        if (link !== this.candidate?.link) asCarrier.message(message);
        else this.host.evenly(() => this.checking(() => this.onResumed(link, message, received)));
      },
      closed: (reason, abrupt) => {
        if (link !== this.candidate?.link) return asCarrier.closed(reason, abrupt);
        this.candidate = undefined;
        if (!abrupt && reason !== REPLACED) this.end(reason);
      },
    };
  }

  /** The relay goes on after `asked` messages. The old link may have brought more since. */
  private onResumed(link: Link, message: Uint8Array, asked: number): void {
    const frame = decode(SessionFrame, message);
    demand(frame.type === 'resumed', 'out-of-turn', 'no reply to the request to resume');
    this.switchTo(link, frame.received);
    this.candidate = undefined;
    this.duplicates = this.received - asked;
    this.heardAt = this.stuckSince = this.clock.now();
    this.sentBeforeResuming = this.sent;
    this.lengthenTimeout();
    this.setRedialling(false);
  }

  private lengthenTimeout(): void {
    this.timeoutMs = Math.min(LONGEST_TIMEOUT_MS, 2 * this.timeoutMs);
  }

  private setRedialling(redialling: boolean): void {
    if (redialling === this.redialling) return;
    this.redialling = redialling;
    if (!redialling) this.attempts.cancelAll();
    this.host.redialling(redialling);
  }
}
