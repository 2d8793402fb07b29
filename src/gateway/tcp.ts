/**
 * TCP without a TCP stack. Each connection's packets are given new addresses, so that the kernel itself ends it at the
 * gateway's listener. Only its bytes go on to the proxy, and so nothing of this machine's IP stack reaches the exit.
 * The SYN is held until the exit has answered, so that `connect()` fails when the exit's did.
 */
import type { Socket } from 'node:net';
import type { Failure } from '../protocol/flows/dialer.js';
import { parseIpAddress } from '../transport/host-syntax.js';
import { isOnLink, LOCAL_IPV4 } from './addresses.js';
import type { InFlight } from './in-flight.js';
import { LIMITS } from './limits.js';
import type { Names } from './names.js';
import { ACK, FIN, RST, SYN, copyOf, flagsOf, keep, keyOf, readdress, resetFor } from './packets.js';
import { sequenceOf, unreachableFor, type Endpoint, type Packet, type Unreachable } from './packets.js';
import { CONNECT, ProxyRequest, type PersonaPort } from './proxy-request.js';
import { DNS_PORT, serveQueries } from './resolver.js';

/** No packet makes `connect()` time out at once. A router whose own attempt timed out also says "host". */
const UNREACHABLE: Record<Exclude<Failure, 'connection-refused'>, Unreachable> = {
  'not-ready': 'network',
  'refused-by-policy': 'prohibited',
  'network-unreachable': 'network',
  'host-unreachable': 'host',
  'timed-out': 'host',
};
/** A SYN is held whole, and one with data in it (TCP Fast Open) is no larger than this. */
const MAX_SYN_BYTES = 2048;

/** In 198.18.128.0/17. There are 2^30, so that none comes again while the kernel remembers its last connection. */
const aliasOf = (serial: number): Endpoint => ({
  address: Buffer.of(198, 18, 128 | ((serial >> 23) & 127), (serial >> 15) & 255),
  port: 0x8000 | (serial & 0x7fff),
});

interface Connection {
  readonly key: string;
  readonly program: Endpoint;
  readonly destination: Endpoint;
  /** Whom the listener takes for its peer. */
  readonly alias: Endpoint;
  readonly firstSequence: number;
  /** `accepting` lasts from the SYN's release until the listener has the socket, and is `established` once it could. */
  state: 'dialling' | 'accepting' | 'established' | 'carrying' | 'closed';
  /** When it was released, or last saw a packet once closed. */
  since: number;
  /** The SYN while dialling. Then a reset that came too soon for the listener to get the bytes before it. */
  held?: Packet | undefined;
  /** Undefined for a connection to the resolver. */
  request?: ProxyRequest;
  socket?: Socket;
}

export class TcpGateway {
  private readonly byProgram = new Map<string, Connection>();
  private readonly byAlias = new Map<string, Connection>();
  private readonly live = new Set<Connection>();
  private readonly closed = new Set<Connection>();
  private readonly listener: Endpoint;
  private serial = 0;
  private refusing = false;

  constructor(
    listenerPort: number,
    private readonly proxy: PersonaPort,
    private readonly names: Names,
    private readonly inFlight: InFlight,
    private readonly write: (packet: Buffer | undefined) => void,
  ) {
    this.listener = { address: LOCAL_IPV4, port: listenerPort };
  }

  get size(): number {
    return this.byAlias.size;
  }

  /** Whether a program has a connection that the listener has yet to accept. */
  get accepting(): boolean {
    return [...this.live].some(({ state }) => state === 'established');
  }

  receive(packet: Packet): void {
    const { from, to } = packet;
    if (from.port === this.listener.port && from.address.equals(LOCAL_IPV4)) return this.fromListener(packet);
    const key = `${keyOf(from)} ${keyOf(to)}`;
    const connection = this.byProgram.get(key);
    const flags = flagsOf(packet) & (SYN | ACK | RST | FIN);
    if (flags === SYN && connection?.firstSequence !== sequenceOf(packet)) {
      // The program has used its port again, so whatever it had there before is over.
      if (connection) this.abort(connection);
      this.open(key, packet);
    } else if (connection) this.fromProgram(connection, packet, flags);
    else this.disown(packet);
  }

  accept(socket: Socket): void {
    const address = parseIpAddress(socket.remoteAddress ?? '')?.toByteArray() ?? [];
    const connection = this.byAlias.get(
      keyOf({ address: Buffer.from(address), port: socket.remotePort ?? 0 }),
    );
    if (connection?.state !== 'established')
      return void socket.on('error', () => undefined).resetAndDestroy();
    connection.state = 'carrying';
    if (connection.request) connection.request.join(socket);
    else {
      connection.socket = socket.on('close', () => this.close(connection));
      serveQueries(socket, this.names);
    }
    this.release(connection);
  }

  /** Resets every connection, and refuses every later one. */
  refuse(): void {
    this.refusing = true;
    for (const connection of this.live) {
      if (connection.state === 'dialling') this.fail(connection, 'not-ready');
      this.abort(connection);
    }
  }

  expire(now: number): void {
    for (const connection of this.closed)
      if (now - connection.since > LIMITS.closedIdleMs) this.forget(connection);
    for (const connection of this.live) {
      const waiting = connection.state === 'accepting' || connection.state === 'established';
      if (waiting && now - connection.since > LIMITS.acceptMs) this.abort(connection);
    }
  }

  private open(key: string, syn: Packet): void {
    if (syn.bytes.length > MAX_SYN_BYTES) return;
    if (this.refusing) return this.write(unreachableFor(syn, 'network'));
    if (this.live.size >= LIMITS.connections) return this.write(resetFor(syn));
    const toResolver = syn.to.port === DNS_PORT;
    const to = toResolver ? undefined : this.names.destinationOf(syn.to);
    if (!to && !toResolver) return this.write(unreachableFor(syn, 'host'));
    const connection: Connection = {
      key,
      program: copyOf(syn.from),
      destination: copyOf(syn.to),
      alias: aliasOf(this.serial++),
      firstSequence: sequenceOf(syn),
      state: 'dialling',
      since: 0,
      held: keep(syn),
    };
    this.byProgram.set(key, connection);
    this.byAlias.set(keyOf(connection.alias), connection);
    this.live.add(connection);
    if (!to) return this.letIn(connection);
    connection.request = new ProxyRequest(this.proxy, CONNECT, to, {
      opened: () => this.letIn(connection),
      failed: (failure) => this.fail(connection, failure),
      closed: () => this.close(connection),
      sent: (count) => this.inFlight.sent(connection, count, performance.now()),
      settled: () => this.inFlight.settled(connection),
    });
  }

  private letIn(connection: Connection): void {
    connection.state = 'accepting';
    connection.since = performance.now();
    connection.request?.awaitProgram();
    this.release(connection);
  }

  private release(connection: Connection): void {
    if (connection.held) this.write(readdress(connection.held, connection.alias, this.listener));
    connection.held = undefined;
  }

  private fail(connection: Connection, failure: Failure): void {
    const syn = connection.held;
    this.forget(connection);
    if (syn)
      this.write(
        failure === 'connection-refused' ? resetFor(syn) : unreachableFor(syn, UNREACHABLE[failure]),
      );
  }

  private fromProgram(connection: Connection, packet: Packet, flags: number): void {
    const { state } = connection;
    if (state === 'dialling') return;
    if (state === 'closed') connection.since = performance.now();
    if (flags & RST && state === 'established') {
      connection.held = keep(packet);
      return;
    }
    this.write(readdress(packet, connection.alias, this.listener));
    if (state !== 'accepting') return;
    // A reset here means that the program gave up while the exit was dialling.
    if (flags & RST) this.abort(connection);
    else if (flags & ACK) connection.state = 'established';
  }

  private fromListener(packet: Packet): void {
    const connection = this.byAlias.get(keyOf(packet.to));
    if (connection) this.write(readdress(packet, connection.destination, connection.program));
    else this.disown(packet);
  }

  private disown(packet: Packet): void {
    if (!(flagsOf(packet) & RST) && !isOnLink(packet.to.address)) this.write(resetFor(packet));
  }

  private abort(connection: Connection): void {
    connection.request?.reset();
    this.inFlight.settled(connection);
    connection.socket?.destroy();
    this.close(connection);
  }

  /** The kernel may still hold bytes for a program that reads slowly, so packets go on being passed. */
  private close(connection: Connection): void {
    if (!this.live.delete(connection)) return;
    Object.assign(connection, { state: 'closed', since: performance.now() });
    connection.held = connection.request = connection.socket = undefined;
    const [oldest] = this.closed.add(connection);
    if (oldest && this.closed.size > LIMITS.closedConnections) this.forget(oldest);
  }

  private forget(connection: Connection): void {
    this.live.delete(connection);
    this.closed.delete(connection);
    this.byAlias.delete(keyOf(connection.alias));
    if (this.byProgram.get(connection.key) === connection) this.byProgram.delete(connection.key);
  }
}
