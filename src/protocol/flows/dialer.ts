/**
 * How flows are opened and used. The SOCKS port calls a `Dialer`; the client's tunnel is one; the relay's tunnel
 * calls one; the exit is one. All four therefore share these types and this contract.
 *
 * No event is raised from inside a call on the same dialer or flow, and none after `reset` or `close`.
 */
import { inspect } from 'node:util';

/** A host and port that print as redacted (R18). The host is a name, or an IP address without brackets. */
export class Destination {
  readonly #host: string;
  readonly #port: number;

  constructor(host: string, port: number) {
    this.#host = host;
    this.#port = port;
  }

  get host(): string {
    return this.#host;
  }

  get port(): number {
    return this.#port;
  }

  toString(): string {
    return '[destination]';
  }

  toJSON(): string {
    return this.toString();
  }

  [inspect.custom](): string {
    return this.toString();
  }
}

/** Why a flow did not open, in the order of the SOCKS5 replies 01 to 06. */
export const FAILURES = [
  'not-ready',
  'refused-by-policy',
  'network-unreachable',
  'host-unreachable',
  'connection-refused',
  'timed-out',
] as const;

export type Failure = (typeof FAILURES)[number];

/**
 * A reset waits behind the bytes that came before it, wherever they are queued. Once they have not moved for this long
 * they are dropped: their reader may itself be stuck in a write, which only the reset ends.
 */
export const RESET_PATIENCE_MS = 10_000;

/** One TCP connection. It is over after `failed`, after a reset by either side, or once both sides ended. */
export interface Stream {
  /** Only after `opened`. Takes ownership of `bytes`. False asks the caller to wait for `drain`. */
  write(bytes: Uint8Array): boolean;
  /** Only after `opened`. Nothing more will be written; reading goes on. */
  end(): void;
  /** Aborts at any time, so that the far side sees what was written and then a reset, never a whole stream. */
  reset(): void;
  /**
   * Reports that `count` bytes from `data` were passed on. This earns the sender credit; without it, data stops.
   */
  consumed(count: number): void;
}

export interface StreamEvents {
  opened(): void;
  failed(failure: Failure): void;
  /** The receiver may keep `bytes`. */
  data(bytes: Uint8Array): void;
  ended(): void;
  reset(): void;
  drain(): void;
}

/** One UDP socket at the exit. Datagrams keep their boundaries and may be dropped. */
export interface Association {
  /** Only after `opened`. Takes ownership of `bytes`. */
  send(to: Destination, bytes: Uint8Array): void;
  close(): void;
}

export interface AssociationEvents {
  opened(): void;
  failed(failure: Failure): void;
  /** `from` is the real source, an IP address. */
  datagram(from: Destination, bytes: Uint8Array): void;
  closed(): void;
}

export interface Dialer {
  connect(to: Destination, events: StreamEvents): Stream;
  associate(events: AssociationEvents): Association;
}
