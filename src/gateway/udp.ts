/**
 * UDP through the proxy's associations. A program's socket keeps one port at the exit for all its peers, as calls need.
 *
 * A reply names its real source, while the program expects the address that stands for the name. So within an
 * association each destination port belongs either to one name or to plain addresses, and a reply's port tells which.
 * A socket that sends to two names on one port gets a second association.
 */
import { Destination } from '../protocol/flows/dialer.js';
import { DatagramSocket } from '../transport/udp/datagram-socket.js';
import { isOnLink, isOwn } from './addresses.js';
import type { InFlight } from './in-flight.js';
import { LIMITS } from './limits.js';
import type { Names } from './names.js';
import {
  copyOf,
  keyOf,
  payloadOf,
  udpPacket,
  unreachableFor,
  type Endpoint,
  type Packet,
} from './packets.js';
import { addressField, ASSOCIATE, ProxyRequest, readAddress, type PersonaPort } from './proxy-request.js';
import { answerQuery, DNS_PORT } from './resolver.js';

/** A failed association stays this long and drops what it is given, so that a flood does not become one of requests. */
const RETRY_MS = 1000;
const PLAIN = Buffer.alloc(0);

type Write = (packet: Buffer | undefined) => void;

class Association {
  /** For each destination port, the address of the name that has it, or `PLAIN`. */
  readonly owners = new Map<number, Buffer>();
  usedAt = performance.now();
  closedAt: number | undefined;
  waiting: Buffer[] = [];
  private readonly socket: DatagramSocket;
  private request: ProxyRequest | undefined;
  private proxyPort: number | undefined;

  constructor(
    readonly program: Endpoint,
    private readonly proxy: PersonaPort,
    private readonly inFlight: InFlight,
    private readonly write: Write,
  ) {
    const { host } = proxy.address;
    const close = (): void => this.close();
    this.socket = new DatagramSocket(host, {
      failed: close,
      bound: (port) => {
        // The request names the sender, so that no other user of this machine can take the association.
        this.request = new ProxyRequest(proxy, ASSOCIATE, new Destination(host, port), {
          opened: (proxyPort) => {
            this.proxyPort = proxyPort;
            for (const datagram of this.waiting.splice(0)) this.send(datagram);
          },
          failed: close,
          closed: close,
        });
      },
      datagram: (bytes, address, port) => {
        if (address === host && port === this.proxyPort) this.onReply(Buffer.from(bytes));
      },
    });
  }

  send(datagram: Buffer): void {
    if (this.closedAt !== undefined) return;
    this.usedAt = performance.now();
    this.inFlight.sentDatagram(this.usedAt);
    if (this.proxyPort !== undefined)
      return void this.socket.send(datagram, this.proxy.address.host, this.proxyPort);
    const bytes = this.waiting.reduce((total, { length }) => total + length, datagram.length);
    if (this.waiting.length < LIMITS.waitingDatagrams && bytes <= LIMITS.waitingBytes)
      this.waiting.push(datagram);
  }

  close(): void {
    if (this.closedAt !== undefined) return;
    this.closedAt = performance.now();
    this.waiting = [];
    this.socket.close();
    this.request?.reset();
  }

  private onReply(datagram: Buffer): void {
    const reply = readAddress(datagram);
    // The exit chooses the source. It must not pose as the resolver, or as this machine.
    if (!reply || reply.port === DNS_PORT) return;
    const owner = this.owners.get(reply.port) ?? PLAIN;
    if (owner === PLAIN && isOwn(reply.address)) return;
    const from = { address: owner === PLAIN ? reply.address : owner, port: reply.port };
    this.write(udpPacket(from, this.program, reply.rest));
  }
}

export class UdpGateway {
  private readonly byProgram = new Map<string, Association[]>();
  private refusing = false;

  constructor(
    private readonly proxy: PersonaPort,
    private readonly names: Names,
    private readonly inFlight: InFlight,
    private readonly write: Write,
  ) {}

  /** Whether a datagram waits for its association to open. */
  get waiting(): boolean {
    return this.all().some(({ waiting }) => waiting.length > 0);
  }

  get size(): number {
    return this.all().length;
  }

  receive(packet: Packet): void {
    const { from, to } = packet;
    const destination = this.refusing || to.port === DNS_PORT ? undefined : this.names.destinationOf(to);
    if (destination) {
      const datagram = Buffer.concat([Buffer.alloc(3), addressField(destination), payloadOf(packet)]);
      this.associationFor(from, to)?.send(datagram);
    } else if (to.port === DNS_PORT && !this.refusing) {
      const answer = answerQuery(payloadOf(packet), this.names);
      if (answer) this.write(udpPacket(to, from, answer));
    } else if (!isOnLink(to.address)) {
      // Of the errors that fit, only this one is reported to a connected socket.
      this.write(unreachableFor(packet, 'prohibited'));
    }
  }

  refuse(): void {
    this.refusing = true;
    for (const association of this.all()) this.remove(association);
  }

  expire(now: number): void {
    for (const each of this.all()) if (now - each.usedAt > LIMITS.associationIdleMs) this.remove(each);
  }

  private all(): Association[] {
    return [...this.byProgram.values()].flat();
  }

  private associationFor(from: Endpoint, { address, port }: Endpoint): Association | undefined {
    const owner = isOwn(address) ? Buffer.from(address) : PLAIN;
    const own = this.byProgram.get(keyOf(from)) ?? [];
    let association =
      own.find(({ owners }) => owners.get(port)?.equals(owner)) ??
      own.find(({ owners }) => !owners.has(port));
    if (association?.closedAt !== undefined && performance.now() - association.closedAt > RETRY_MS) {
      this.remove(association);
      association = undefined;
    }
    association ??= this.add(copyOf(from));
    if (!association) return undefined;
    const { owners } = association;
    owners.delete(port);
    const [oldest = 0] = owners.set(port, owner).keys();
    if (owners.size > LIMITS.ports) owners.delete(oldest);
    return association;
  }

  /** When the table is full of associations in use, the new one is refused: a flood would otherwise churn them all. */
  private add(program: Endpoint): Association | undefined {
    const all = this.all();
    if (all.length >= LIMITS.associations) {
      const idlest = all.reduce((a, b) => (b.usedAt < a.usedAt ? b : a));
      if (performance.now() - idlest.usedAt < RETRY_MS) return undefined;
      this.remove(idlest);
    }
    const association = new Association(program, this.proxy, this.inFlight, this.write);
    this.byProgram.set(keyOf(program), [...(this.byProgram.get(keyOf(program)) ?? []), association]);
    return association;
  }

  private remove(association: Association): void {
    association.close();
    const key = keyOf(association.program);
    const others = this.byProgram.get(key)?.filter((each) => each !== association) ?? [];
    if (others.length > 0) this.byProgram.set(key, others);
    else this.byProgram.delete(key);
  }
}
