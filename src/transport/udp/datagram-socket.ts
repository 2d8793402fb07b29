/** A UDP socket for one association. Its send queue is bounded, and a datagram that cannot go is dropped. */
import { createSocket, type Socket } from 'node:dgram';
import { detached } from '../../protocol/flows/queues.js';

const MAX_QUEUED_DATAGRAMS = 1024;
const MAX_QUEUED_BYTES = 1024 * 1024;
/** Room for a burst, and for the largest datagram, which macOS would refuse with its default. */
const KERNEL_BUFFER_BYTES = 1024 * 1024;

/** For all sockets of a thread together. Node holds several objects for each datagram until it has been sent. */
const MAX_DATAGRAMS_IN_ALL = 16_384;
let datagramsInAll = 0;

export interface DatagramSocketEvents {
  bound(port: number): void;
  /** The socket could not be bound, and is closed. */
  failed(): void;
  datagram(bytes: Uint8Array, address: string, port: number): void;
}

/** Counts what waits in a queue of datagrams, and says when the queue is full. */
export class DatagramQuota {
  private count = 0;
  private bytes = 0;

  take(length: number): boolean {
    if (this.count >= MAX_QUEUED_DATAGRAMS || this.bytes + length > MAX_QUEUED_BYTES) return false;
    this.count++;
    this.bytes += length;
    return true;
  }

  release(length: number): void {
    this.count--;
    this.bytes -= length;
  }
}

export class DatagramSocket {
  private readonly socket: Socket;
  private readonly quota = new DatagramQuota();
  private unsent = 0;
  private state: 'binding' | 'bound' | 'closed' = 'binding';

  /** Binds a free port on `address`. This and every other address here is an IP literal, never a name. */
  constructor(address: string, events: DatagramSocketEvents) {
    const family = address.includes(':') ? 6 : 4;
    this.socket = createSocket({
      type: `udp${family}`,
      ipv6Only: family === 6,
      lookup: (literal, _options, found) => process.nextTick(found, null, literal, family),
    });
    this.socket.on('error', () => {
      // Once bound, an error concerns one datagram.
      if (this.state !== 'binding') return;
      this.close();
      events.failed();
    });
    this.socket.on('message', (bytes, from) => events.datagram(bytes, from.address, from.port));
    this.socket.bind({ address, port: 0, exclusive: true }, () => {
      if (this.state === 'closed') return;
      this.state = 'bound';
      this.enlargeBuffers();
      events.bound(this.socket.address().port);
    });
  }

  /** May be called before `bound`. False if it is dropped; otherwise `sent` follows, unless the socket closes. */
  send(bytes: Uint8Array, address: string, port: number, sent?: () => void): boolean {
    const { length } = bytes;
    if (this.state === 'closed' || port === 0) return false;
    if (datagramsInAll >= MAX_DATAGRAMS_IN_ALL || !this.quota.take(length)) return false;
    this.count(1);
    this.socket.send(detached(bytes), port, address, () => {
      this.quota.release(length);
      if (this.state !== 'closed') this.count(-1);
      sent?.();
    });
    return true;
  }

  close(): void {
    if (this.state === 'closed') return;
    this.state = 'closed';
    // Node does not call back for every datagram of a socket that closes.
    this.count(-this.unsent);
    this.socket.close();
  }

  private count(datagrams: number): void {
    this.unsent += datagrams;
    datagramsInAll += datagrams;
  }

  private enlargeBuffers(): void {
    try {
      this.socket.setSendBufferSize(KERNEL_BUFFER_BYTES);
      this.socket.setRecvBufferSize(KERNEL_BUFFER_BYTES);
    } catch {
      // Some kernels refuse a size above their limit. The default size works too, but drops more of a burst.
    }
  }
}
