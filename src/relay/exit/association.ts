/**
 * One UDP association at the exit, with a socket for each family. The policy judges every datagram, by its
 * destination on the way out and by its source on the way in. What cannot be sent is dropped.
 */
import { Destination, type Association, type AssociationEvents } from '../../protocol/flows/dialer.js';
import { parseIpAddress, type Address } from '../../transport/host-syntax.js';
import { DatagramQuota, DatagramSocket } from '../../transport/udp/datagram-socket.js';
import { MEMORY_COST } from '../budget/budget.js';
import { DatagramRate, DATAGRAMS_PER_SECOND } from '../budget/datagram-rate.js';
import type { Outlet, OutletFlow } from './outlet.js';

type Family = ReturnType<Address['kind']>;

export class ExitAssociation implements Association, OutletFlow {
  /** Undefined once the association is over. */
  private events: AssociationEvents | undefined;
  private readonly sockets = new Map<Family, DatagramSocket>();
  /** The datagrams that wait for a lookup. */
  private readonly waiting = new DatagramQuota();
  private readonly rates: Readonly<Record<'in' | 'out', DatagramRate>>;
  private opened = false;
  private released = false;

  constructor(
    private readonly outlet: Outlet,
    events: AssociationEvents,
  ) {
    this.events = events;
    const { association } = DATAGRAMS_PER_SECOND;
    this.rates = {
      in: new DatagramRate(association, outlet.datagrams.in),
      out: new DatagramRate(association, outlet.datagrams.out),
    };
    if (outlet.enter(this)) this.socket('ipv4');
    else this.evict();
  }

  send(to: Destination, bytes: Uint8Array): void {
    const { length } = bytes;
    if (this.released || !this.rates.out.admits(performance.now()) || !this.waiting.take(length)) return;
    void this.choose(to, length).then((address) => {
      this.waiting.release(length);
      if (address && !this.released) this.transmit(bytes, address, to.port);
    });
  }

  close(): void {
    this.events = undefined;
    this.release();
  }

  evict(): void {
    this.release();
    queueMicrotask(() => {
      const { events } = this;
      this.events = undefined;
      if (this.opened) events?.closed();
      else events?.failed('not-ready');
    });
  }

  private transmit(bytes: Uint8Array, address: Address, port: number): void {
    const { outlet, sockets } = this;
    if (!sockets.has(address.kind()) && !outlet.resize(this, sockets.size + 1)) return;
    const cost = bytes.length + MEMORY_COST.waiter;
    const sent = (): void => outlet.hold(this, -cost);
    if (this.socket(address.kind()).send(bytes, address.toString(), port, sent)) outlet.hold(this, cost);
  }

  /**
   * Picks the address to send to. UDP has no handshake by which to race addresses, so IPv4 is preferred. Among
   * several it takes the first in sorted order, so that DNS answers that rotate do not change the peer.
   */
  private async choose(to: Destination, length: number): Promise<Address | undefined> {
    for (const pending of this.outlet.lookUp(to.host, length)) {
      const answer = await pending;
      if (typeof answer === 'string') continue;
      const permitted = answer.filter((address) => this.outlet.permits(address, to.port));
      const rank = (address: Address): string => address.kind() + address.toString();
      if (permitted.length > 0) return permitted.reduce((a, b) => (rank(b) < rank(a) ? b : a));
    }
    return undefined;
  }

  private socket(family: Family): DatagramSocket {
    let socket = this.sockets.get(family);
    if (socket) return socket;
    socket = new DatagramSocket(family === 'ipv4' ? '0.0.0.0' : '::', {
      bound: () => {
        if (this.opened) return;
        this.opened = true;
        this.events?.opened();
      },
      failed: () => (this.opened ? this.sockets.delete(family) : this.evict()),
      datagram: (bytes, source, port) => {
        if (!this.rates.in.admits(performance.now())) return;
        const address = parseIpAddress(source);
        if (!address || !this.outlet.permits(address, port)) return;
        this.events?.datagram(new Destination(address.toString(), port), bytes);
      },
    });
    this.sockets.set(family, socket);
    return socket;
  }

  private release(): void {
    this.released = true;
    for (const socket of this.sockets.values()) socket.close();
    this.outlet.leave(this);
  }
}
