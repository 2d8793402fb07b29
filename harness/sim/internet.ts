/** What lies beyond the simulated relay, and traffic that checks every byte that it gets back. */
import { Destination } from '../../src/protocol/flows/dialer.js';
import { randomFrom } from './clock.js';

export const PORTS = { closed: 1, echo: 7, discard: 9, download: 19, endless: 20, source: 21 };
const DOWNLOAD_FACTOR = 1024;
const CHUNK = new Uint8Array(65_536);

/**
 * Every destination echoes what it gets, except on some `PORTS`: `download` returns 1 KiB a byte, `endless` never ends,
 * and `source` sends as fast as it is read.
 */
export class Internet {
  /** The destination of every connection that was asked for, and the flows that are open now. */
  visits = [];
  open = new Set();
  /** The bytes that `discard` has swallowed, by host. */
  discarded = {};

  /** The sockets of a process that was killed are closed for it. */
  abandon(life) {
    for (const flow of this.open) if (flow.life === life) this.open.delete(flow);
  }

  dialer(life) {
    const flow = (events) => {
      const state = { life, events };
      this.open.add(state);
      state.soon = (action) => life.clock.after(0.1, () => this.open.has(state) && action());
      state.close = () => this.open.delete(state);
      return state;
    };
    return {
      connect: (to, events) => {
        const { soon, close } = flow(events);
        let unconsumed = 0;
        let blocked = false;
        this.visits.push({ host: to.host, port: to.port, at: life.clock.now() });
        soon(() =>
          to.port === PORTS.closed ? (close(), events.failed('connection-refused')) : events.opened(),
        );
        const pour = () => {
          for (; unconsumed < 8 * CHUNK.length; unconsumed += CHUNK.length) events.data(CHUNK);
        };
        if (to.port === PORTS.source) soon(pour);
        const { discarded } = this;
        return {
          write(bytes) {
            if (to.port === PORTS.discard) {
              discarded[to.host] = (discarded[to.host] ?? 0) + bytes.length;
              return true;
            }
            const reply =
              to.port === PORTS.download ? Buffer.alloc(DOWNLOAD_FACTOR * bytes.length, bytes) : bytes;
            unconsumed += reply.length;
            soon(() => events.data(reply));
            return !(blocked ||= unconsumed > 256 * 1024);
          },
          consumed(count) {
            unconsumed -= count;
            if (to.port === PORTS.source) soon(pour);
            if (!blocked || unconsumed > 128 * 1024) return;
            blocked = false;
            soon(() => events.drain());
          },
          end: () => to.port !== PORTS.endless && soon(() => (close(), events.ended())),
          reset: close,
        };
      },
      associate: (events) => {
        const { soon, close } = flow(events);
        soon(() => events.opened());
        return { send: (to, bytes) => soon(() => events.datagram(to, bytes)), close };
      },
    };
  }
}

/**
 * A TCP flow to an echoing destination. `state` goes from `opening` to `open` to `whole`, or to `failed`, `reset`
 * or `altered`. Every byte that comes back is held against the one that was sent.
 */
export class Echo {
  state = 'opening';
  failure;
  sent = 0;
  received = 0;
  #expected = [];
  #unsent = [];
  #ending = false;
  #blocked = true;
  #stream;
  #random;

  /** `dialer` is a persona's, from `application.named` or `application.openCommand`. */
  constructor(client, { host = 'echo.test', port = 7, dialer = client.application } = {}) {
    this.#random = randomFrom(client.network.chance());
    const unblock = () => {
      this.#blocked = false;
      this.#flush();
    };
    this.#stream = dialer.connect(new Destination(host, port), {
      opened: () => ((this.state = 'open'), unblock()),
      failed: (failure) => ((this.state = 'failed'), (this.failure = failure)),
      data: (bytes) => this.#check(bytes),
      ended: () => this.#settle(this.#ending && this.received === this.sent ? 'whole' : 'altered'),
      reset: () => this.#settle('reset'),
      drain: unblock,
    });
  }

  /** All that was sent has come back. */
  get level() {
    return this.state === 'open' && this.received === this.sent;
  }

  get over() {
    return this.state !== 'opening' && this.state !== 'open';
  }

  /** Sends so many random bytes, or these bytes. */
  send(what) {
    const bytes = typeof what === 'number' ? this.#random(what) : what;
    for (let start = 0; start < bytes.length; start += 65_536) {
      const piece = bytes.subarray(start, start + 65_536);
      this.#expected.push(piece);
      this.#unsent.push(Buffer.from(piece));
    }
    this.sent += bytes.length;
    this.#flush();
    return this;
  }

  end() {
    this.#ending = true;
    this.#unsent.push(undefined);
    this.#flush();
    return this;
  }

  #flush() {
    while (this.state === 'open' && !this.#blocked && this.#unsent.length > 0) {
      const piece = this.#unsent.shift();
      if (piece) this.#blocked = !this.#stream.write(piece);
      else this.#stream.end();
    }
  }

  #check(bytes) {
    for (let done = 0; done < bytes.length;) {
      const [piece] = this.#expected;
      const length = Math.min(piece?.length ?? 0, bytes.length - done);
      if (!piece || Buffer.compare(piece.subarray(0, length), bytes.subarray(done, done + length)) !== 0) {
        this.state = 'altered';
        return;
      }
      if (length === piece.length) this.#expected.shift();
      else this.#expected[0] = piece.subarray(length);
      done += length;
    }
    this.received += bytes.length;
    this.#stream.consumed(bytes.length);
  }

  #settle(state) {
    if (this.state !== 'altered') this.state = state;
  }
}
