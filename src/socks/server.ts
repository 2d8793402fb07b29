/** The proxy port. It listens on loopback only, and holds a bounded number of connections. */
import { once } from 'node:events';
import { createServer, isIP, type AddressInfo } from 'node:net';
import type { Dialer } from '../protocol/flows/dialer.js';
import { descriptorLimit, RAISE_DESCRIPTORS } from '../system/descriptors.js';
import { formatAddress } from '../transport/address.js';
import { loopbackOf } from '../transport/host-syntax.js';
import { plainTiming, type Timing } from '../transport/socket-flow.js';
import { Connection, type ConnectionOptions } from './connection.js';
import type { Caller, Credentials, Refusal } from './dialect.js';
import { PersonaNames } from './persona-names.js';

export interface ProxyLimits {
  readonly connections: number;
  /** From the accept to the end of the request. */
  readonly handshakeMs: number;
  /** From the request to the dialer's result. Longer than the exit's own deadline, which normally decides. */
  readonly replyMs: number;
  /** From the answer to a plain HTTP request to the end of the next one's head. */
  readonly keepAliveMs: number;
}

const LIMITS: ProxyLimits = {
  connections: 8192,
  handshakeMs: 10_000,
  replyMs: 120_000,
  keepAliveMs: 120_000,
};
/** Left for the link to the relay, the control socket and Node itself, which applications must not be able to take. */
const OWN_DESCRIPTORS = 128;
const BACKLOG = 4096;
/** Node reads on from a paused socket until it holds this much, and keeps an object for each read, however small. */
const READ_AHEAD_BYTES = 256;

const ADDRESS_WARNING =
  'An application gave the proxy an IP address instead of a name, so its DNS lookups may be visible on the ' +
  'LAN: set it to let the proxy resolve names (socks5h://, or "Proxy DNS" in a browser).';
const PERSONA_WARNING =
  'The proxy refused a user name that begins with "persona-". After that come 1 to 48 letters, digits, dots, dashes or ' +
  'underscores, and not the name of a browser. If the name is right, too many are in use: free one with `prifi renew NAME`.';
const FULL_WARNING = 'The proxy port is turning connections away because too many are open: close some.';
const DESCRIPTORS_WARNING = `The proxy port is turning connections away because of the limit on open files: close some, or ${RAISE_DESCRIPTORS}.`;

export interface ProxyOptions {
  /** A loopback address, or `localhost`. */
  readonly host: string;
  readonly port: number;
  /** The default persona's. */
  readonly dialer: Dialer;
  /** Any other persona's, for a request that is made at once. Without it, all others are refused. */
  readonly personaFor?: (caller: Exclude<Caller, { type: 'default' }>) => Dialer | Refusal;
  readonly credentials?: Credentials | undefined;
  /** The clock of the dialer's slots, since a deadline that passes resets a flow (R19). */
  readonly clock?: Timing;
  readonly limits?: Partial<ProxyLimits>;
  /** Each sentence is said at most once, and holds no destination. */
  warn(sentence: string): void;
}

export interface Proxy {
  /** `HOST:PORT`, with the port that was bound and an IPv6 host in brackets. */
  readonly address: string;
  /** Resets every connection and its flow, and frees the port. */
  close(): Promise<void>;
  /** Resets every connection before it returns, and leaves the dialer alone. For a thread that is about to die. */
  abandon(): void;
}

function loopbackAddress(host: string): string {
  const address = loopbackOf(host);
  if (address !== undefined) return address;
  throw new RangeError(
    `The proxy cannot listen on "${host}", where the LAN could see every destination: use 127.0.0.1 or ::1.`,
  );
}

export async function startProxy(options: ProxyOptions): Promise<Proxy> {
  const host = loopbackAddress(options.host);
  // A UDP association has two sockets.
  const affordable = Math.floor(Math.max(descriptorLimit() / 4, descriptorLimit() - OWN_DESCRIPTORS) / 2);
  const limits = { ...LIMITS, connections: Math.min(LIMITS.connections, affordable), ...options.limits };
  const full = limits.connections === affordable ? DESCRIPTORS_WARNING : FULL_WARNING;
  const connections = new Set<Connection>();
  const clock = options.clock ?? plainTiming;
  const names = new PersonaNames(clock);
  const said = new Set<string>();

  function warnOnce(sentence: string): void {
    if (said.has(sentence)) return;
    said.add(sentence);
    options.warn(sentence);
  }

  /** The oldest connection without a flow gives way, so that idle handshakes cannot lock others out. */
  function makeRoom(): boolean {
    for (const connection of connections) {
      if (!connection.expendable) continue;
      connection.abort();
      return connections.delete(connection);
    }
    return false;
  }

  const shared: ConnectionOptions = {
    dialerFor(caller) {
      if (caller.type === 'default') return options.dialer;
      const dialer = options.personaFor?.(caller) ?? 'no-persona';
      if (dialer === 'no-persona') warnOnce(PERSONA_WARNING);
      return dialer;
    },
    credentials: options.credentials,
    clock,
    names,
    keepAliveMs: limits.keepAliveMs,
    handshakeMs: limits.handshakeMs,
    replyMs: limits.replyMs,
    route(persona, given) {
      const to = names.destinationOf(persona, given);
      if (to && isIP(to.host)) warnOnce(ADDRESS_WARNING);
      return to;
    },
    closed: (connection) => connections.delete(connection),
  };

  // An application's close can be stuck behind bytes for which the relay gives no credit. Probes find it gone (R20).
  const probes = { keepAlive: true, keepAliveInitialDelay: 60_000 };
  const settings = { allowHalfOpen: true, noDelay: true, highWaterMark: READ_AHEAD_BYTES, ...probes };
  const server = createServer(settings, (socket) => {
    const connection = new Connection(socket, shared);
    if (connections.size < limits.connections || makeRoom()) connections.add(connection);
    else {
      connection.abort();
      warnOnce(full);
    }
  });
  await once(server.listen({ host, port: options.port, backlog: BACKLOG, exclusive: true }), 'listening');
  // From here on an error is a failed accept, for want of descriptors or memory. The listener lives on.
  server.on('error', () => warnOnce(FULL_WARNING));

  const { port } = server.address() as AddressInfo;
  const closed = new Promise<void>((resolve) => server.once('close', resolve));
  return {
    address: formatAddress({ host, port }),
    close() {
      if (server.listening) server.close();
      for (const connection of connections) connection.abort();
      names.clear();
      return closed;
    },
    abandon() {
      for (const connection of connections) connection.abandon();
    },
  };
}
