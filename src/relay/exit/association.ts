/**
 * One UDP association at the exit, with a socket for each family. The policy judges every datagram, by its
 * destination on the way out and by its source on the way in. What cannot be sent is dropped.
 */
import { Destination, type Association, type AssociationEvents } from '../../protocol/flows/dialer.js';
import { parseIpAddress, type Address } from '../../transport/host-syntax.js';
import { DatagramQuota, DatagramSocket } from '../../transport/udp/datagram-socket.js';
import type { Outlet, OutletFlow } from './outlet.js';

type Family = ReturnType<Address['kind']>;

export class ExitAssociation implements Association, OutletFlow {
  /** Undefined once the association is over. */
  private events: AssociationEvents | undefined;
  private readonly sockets = new Map<Family, DatagramSocket>();
  /** The datagrams that wait for a lookup. */
  private readonly waiting = new DatagramQuota();
  private opened = false;
  private released = false;

  constructor(
    private readonly outlet: Outlet,
    events: AssociationEvents,
  ) {
    this.events = events;
    if (outlet.enter(this)) this.socket('ipv4');
    else this.evict();
  }

  send(to: Destination, bytes: Uint8Array): void {
    const { length } = bytes;
    if (this.released || !this.waiting.take(length)) return;
    void this.choose(to).then((address) => {
      this.waiting.release(length);
      if (address && !this.released) this.socket(address.kind()).send(bytes, address.toString(), to.port);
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

  /**
   * Picks the address to send to. UDP has no handshake by which to race addresses, so IPv4 is preferred. Among
   * several it takes the first in sorted order, so that DNS answers that rotate do not change the peer.
   */
  private async choose(to: Destination): Promise<Address | undefined> {
    for (const pending of this.outlet.lookUp(to.host)) {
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
