/** The relay's end of sessions: one for each client's key, which any link that proves that key may resume. */
import { LeakyBucket } from '../dcnet/leaky-bucket.js';
import type { Alarm, Clock, Link, LinkEvents } from '../host/host.js';
import { copy, equal, toHex } from '../wire/bytes.js';
import { decode, encode, type Of } from '../wire/codec.js';
import { demand, ProtocolError } from '../wire/errors.js';
import { isSessionFrame, REPLACED, SessionFrame } from './frames.js';
import { Session } from './session.js';
import { RELAY_ACK_MS, RELAY_GIVES_UP_MS, SILENT_MS } from './timing.js';

/** Links of one key that have not yet sent their first message, and how long each may take. */
const MAX_UNDECIDED = 8;
const FIRST_MESSAGE_MS = 10_000;
/** Each resumption may make the relay send much again. An honest client needs at most one a second. */
const RESUMPTIONS = { burst: 16, perSecond: 1 };

/** What the relay knows of a client's gaps. */
export interface Presence {
  readonly heardAt: number;
  /** When its latest gap ended. */
  readonly returnedAt: number;
}

export type SessionLink = Link & Presence;

class ListenerSession extends Session implements Presence {
  returnedAt = -Infinity;
  private attempt = 0;
  private readonly resumptions = new LeakyBucket(RESUMPTIONS.perSecond / 1000);

  constructor(
    clock: Clock,
    carrier: Link,
    private readonly id: Uint8Array,
    private readonly forget: () => void,
  ) {
    super(clock, carrier);
  }

  start(link: Link, accept: (link: SessionLink) => LinkEvents): LinkEvents {
    this.begin(() => accept(this), RELAY_ACK_MS);
    return this.eventsOf(link);
  }

  /** Throws `ProtocolError` for a request that does not fit, and then leaves the session as it was. */
  resume(link: Link, { session, attempt, received }: Of<SessionFrame, 'resume'>): LinkEvents {
    const now = this.clock.now();
    demand(equal(session, this.id), 'invalid', 'it asks for a place that it does not hold');
    demand(attempt > this.attempt, 'replayed', 'a later link has taken this place');
    demand(this.isPossible(received), 'invalid', 'it asks to go on from the wrong message');
    demand(this.resumptions.levelAt(now) < RESUMPTIONS.burst, 'oversized', 'it dials again too often');
    this.resumptions.add(now);
    this.attempt = attempt;
    this.heardAt = this.returnedAt = now;
    link.send(encode(SessionFrame, { type: 'resumed', received: this.received }));
    this.switchTo(link, received);
    return this.eventsOf(link);
  }

  protected onTick(stalled: boolean): void {
    if (!stalled && this.clock.now() - this.heardAt >= RELAY_GIVES_UP_MS)
      this.end('the peer has gone silent');
    else this.acknowledge();
  }

  protected onHeard(now: number): void {
    if (now - this.heardAt >= SILENT_MS) this.returnedAt = now;
  }

  /**
   * The kernel of a killed process closes or resets its connection at once, and nobody should wait for that client. A
   * connection that breaks after a silence is the network's doing, as when another host has taken the old address.
   */
  protected onBroken(reason: string): void {
    if (this.clock.now() - this.heardAt < SILENT_MS) this.end(reason);
  }

  protected onShutDown(): void {
    this.forget();
  }
}

export class SessionListener {
  private readonly sessions = new Map<string, ListenerSession>();
  /** Oldest first. */
  private readonly undecided = new Map<Link, { owner: string; deadline: Alarm }>();

  /** `accept` is called for each new session, and not for one that is resumed. */
  constructor(
    private readonly clock: Clock,
    private readonly accept: (key: Uint8Array, link: SessionLink) => LinkEvents,
  ) {}

  /** The dialler has proved that it holds `key`. */
  acceptLink(key: Uint8Array, link: Link): LinkEvents {
    const owner = toHex(key);
    const [oldest, ...others] = [...this.undecided].filter(([, each]) => each.owner === owner);
    if (oldest && others.length + 1 >= MAX_UNDECIDED) this.turnAway(oldest[0], REPLACED);
    const deadline = this.clock.after(FIRST_MESSAGE_MS, () => this.turnAway(link, REPLACED));
    this.undecided.set(link, { owner, deadline });

    let events: LinkEvents | undefined;
    return {
      message: (message) => {
        if (events) events.message(message);
        else events = this.decide(key, link, message);
      },
      closed: (reason, abrupt) => {
        this.settle(link);
        events?.closed(reason, abrupt);
      },
    };
  }

  /** Closes the links that have no session yet. Sessions are closed by their user. */
  stop(): void {
    for (const link of this.undecided.keys()) this.turnAway(link, 'the relay is stopping');
  }

  private decide(key: Uint8Array, link: Link, first: Uint8Array): LinkEvents | undefined {
    this.settle(link);
    try {
      const frame = isSessionFrame(first) ? decode(SessionFrame, first) : undefined;
      if (frame?.type === 'open') return this.open(key, link, copy(frame.session));
      demand(frame?.type === 'resume', 'out-of-turn', 'a link must first open or resume a session');
      const session = this.sessions.get(toHex(key));
      if (session) return session.resume(link, frame);
      link.close('the relay no longer holds its place');
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      link.close(error.message);
    }
    return undefined;
  }

  private open(key: Uint8Array, link: Link, id: Uint8Array): LinkEvents {
    const owner = toHex(key);
    const session: ListenerSession = new ListenerSession(this.clock, link, id, () => {
      if (this.sessions.get(owner) === session) this.sessions.delete(owner);
    });
    const earlier = this.sessions.get(owner);
    this.sessions.set(owner, session);
    earlier?.end('the client has dialled again');
    return session.start(link, (opened) => this.accept(key, opened));
  }

  private settle(link: Link): void {
    this.undecided.get(link)?.deadline.cancel();
    this.undecided.delete(link);
  }

  private turnAway(link: Link, reason: string): void {
    this.settle(link);
    link.close(reason);
  }
}
