/** Hands each packet from the programs to TCP or UDP, and drops the rest. It knows no device, so tests can feed it. */
import { InFlight } from './in-flight.js';
import { Names } from './names.js';
import { parsePacket, TCP } from './packets.js';
import type { PersonaPort } from './proxy-request.js';
import { TcpGateway } from './tcp.js';
import { UdpGateway } from './udp.js';

export class Router {
  readonly names = new Names();
  private readonly inFlight = new InFlight();
  readonly tcp: TcpGateway;
  readonly udp: UdpGateway;

  /** `write` must be done with its packet when it returns. */
  constructor(listenerPort: number, proxy: PersonaPort, write: (packet: Buffer) => void) {
    const writeIfAny = (packet: Buffer | undefined): void => packet && write(packet);
    this.tcp = new TcpGateway(listenerPort, proxy, this.names, this.inFlight, writeIfAny);
    this.udp = new UdpGateway(proxy, this.names, this.inFlight, writeIfAny);
  }

  /** `bytes` must have `HEADROOM` before it in its memory. It is overwritten, and not kept. */
  receive(bytes: Buffer): void {
    const packet = parsePacket(bytes);
    if (packet) (packet.protocol === TCP ? this.tcp : this.udp).receive(packet);
  }

  expire(now: number): void {
    for (const table of [this.inFlight, this.tcp, this.udp]) table.expire(now);
  }

  /** Whether something that a program sent may not have reached its destination yet. */
  isSending(now: number): boolean {
    return this.tcp.accepting || this.udp.waiting || !this.inFlight.isEmpty(now);
  }

  refuse(): void {
    this.tcp.refuse();
    this.udp.refuse();
    this.names.clear();
  }
}
