/** One SOCKS5 request to the client's proxy port. That port is the only place which the gateway ever dials. */
import { connect, type Socket } from 'node:net';
import { FAILURES, type Destination, type Failure } from '../protocol/flows/dialer.js';
import type { Address } from '../transport/address.js';
import { parseIpAddress } from '../transport/host-syntax.js';
import { SocketFlow, type SocketFlowEvents } from '../transport/socket-flow.js';
import { LIMITS } from './limits.js';

/** The way to one persona: a command's `keyLine`, or a user name such as `persona-NAME`. With neither, the default one. */
export interface PersonaPort {
  readonly address: Address;
  readonly keyLine?: string;
  readonly login?: { readonly user: string; readonly password: string };
}

export const [CONNECT, ASSOCIATE] = [1, 3];
const [VERSION, IPV4, NAME, IPV6] = [5, 1, 3, 4];
const [NO_AUTHENTICATION, PASSWORD] = [0, 2];

const counted = (text: string): number[] => [Buffer.byteLength(text), ...Buffer.from(text)];

export function addressField({ host, port }: Destination): Buffer {
  const bytes = parseIpAddress(host)?.toByteArray();
  const address = bytes ? [bytes.length === 4 ? IPV4 : IPV6, ...bytes] : [NAME, ...counted(host)];
  return Buffer.from([...address, port >> 8, port & 255]);
}

/** Reads the address that follows the first three bytes of a reply or a datagram. Undefined if it is incomplete. */
export function readAddress(message: Buffer): { address: Buffer; port: number; rest: Buffer } | undefined {
  const end = 4 + (message[3] === IPV6 ? 16 : 4);
  if (message.length < end + 2) return undefined;
  return {
    address: message.subarray(4, end),
    port: message.readUInt16BE(end),
    rest: message.subarray(end + 2),
  };
}

export interface RequestEvents {
  /** `port` is the one that the reply names. */
  opened(port: number): void;
  /** Instead of `opened`. */
  failed(failure: Failure): void;
  /** The last event, once every socket is closed. */
  closed(): void;
  /** So many of the program's bytes have gone to the proxy. It is 0 for the program's end. */
  sent?(count: number): void;
  /** Nothing that was sent is on its way any more. */
  settled?(): void;
}

const greetingOf = ({ keyLine = '', login }: PersonaPort): Buffer =>
  Buffer.from([...Buffer.from(keyLine), VERSION, 1, login ? PASSWORD : NO_AUTHENTICATION]);

/** Whether the proxy answers a greeting, which opens nothing. */
function isAlive(proxy: PersonaPort): Promise<boolean> {
  const socket = connect({ ...proxy.address, timeout: LIMITS.replyMs });
  socket.write(greetingOf(proxy));
  return new Promise<boolean>((resolve) => {
    socket.once('data', () => resolve(true));
    for (const event of ['error', 'close', 'timeout']) socket.on(event, () => resolve(false));
  }).finally(() => socket.destroy());
}

export class ProxyRequest {
  private readonly flow: SocketFlow;
  private readonly deadline: NodeJS.Timeout;
  /** What the proxy says before its reply, if it accepts the greeting and the password. */
  private readonly welcome: Buffer;
  private state: 'asking' | 'open' | 'over' = 'asking';
  /** The reply so far, and then what the destination has said before there is a program to hear it. */
  private early: Buffer = Buffer.alloc(0);
  private ending: 'ended' | 'reset' | undefined;
  private program: SocketFlow | undefined;
  private awaited = false;
  /** Open ones, and one more while a program is `awaited`. */
  private sockets = 1;

  constructor(
    private readonly proxy: PersonaPort,
    command: number,
    to: Destination,
    private readonly events: RequestEvents,
  ) {
    const { address, login } = proxy;
    const socket = connect({ ...address, allowHalfOpen: true, noDelay: true });
    this.flow = this.flowOf(socket, {
      ended: () => void this.onEnded(),
      reset: () => this.onEnding('reset'),
      drain: () => this.program?.resume(),
      flushed: (count) => count > 0 && this.program && events.sent?.(count),
    });
    socket.on('data', (bytes: Buffer) => this.onData(bytes));
    this.deadline = setTimeout(() => this.fail('timed-out'), LIMITS.replyMs).unref();
    this.welcome = Buffer.from(login ? [VERSION, PASSWORD, 1, 0] : [VERSION, NO_AUTHENTICATION]);
    const password = login ? [1, ...counted(login.user), ...counted(login.password)] : [];
    socket.write(Buffer.from([...greetingOf(proxy), ...password, VERSION, command, 0, ...addressField(to)]));
  }

  /** From here on the two sockets behave as one connection, with its half-closes and resets. */
  join(socket: Socket): void {
    const { flow } = this;
    this.sockets++;
    const program = this.flowOf(socket, {
      ended: () => {
        flow.end();
        // After the destination's end this one tells it nothing, and nothing would confirm it.
        if (!this.ending) this.events.sent?.(0);
      },
      reset: () => flow.resetInOrder(),
      drain: () => flow.resume(),
    });
    this.program = program;
    socket.on('data', (bytes: Buffer) => {
      if (!flow.write(bytes)) program.pause();
    });
    if (this.early.length === 0 || program.write(this.early)) flow.resume();
    this.early = Buffer.alloc(0);
    if (this.ending) this.onEnding(this.ending);
    this.release();
  }

  /** Keeps `closed` back until `join` or `reset`, so that a destination which speaks and resets at once is still heard. */
  awaitProgram(): void {
    this.sockets++;
    this.awaited = true;
  }

  reset(): void {
    this.state = 'over';
    clearTimeout(this.deadline);
    this.flow.reset();
    this.program?.reset();
    this.release();
  }

  private release(): void {
    if (!this.awaited) return;
    this.awaited = false;
    this.onClosed();
  }

  private flowOf(socket: Socket, events: Omit<SocketFlowEvents, 'closed'>): SocketFlow {
    return new SocketFlow(socket, { ...events, closed: () => this.onClosed() }, { local: true });
  }

  private onClosed(): void {
    if (--this.sockets === 0) this.events.closed();
  }

  private onData(bytes: Buffer): void {
    if (this.program) {
      if (!this.program.write(bytes)) this.flow.pause();
      return;
    }
    this.early = Buffer.concat([this.early, bytes]);
    if (this.state === 'asking') this.readReply();
    if (this.state === 'open' && this.early.length > 0) this.flow.pause();
  }

  private readReply(): void {
    const { early, welcome } = this;
    if (early.length < welcome.length) return;
    if (!welcome.equals(early.subarray(0, welcome.length))) return this.fail('not-ready');
    const reply = early.subarray(welcome.length);
    const bound = readAddress(reply);
    if (!bound) return;
    const code = reply.readUInt8(1);
    if (code !== 0) return this.fail(FAILURES[code - 1] ?? 'not-ready');
    clearTimeout(this.deadline);
    this.state = 'open';
    this.early = bound.rest;
    this.events.opened(bound.port);
  }

  /**
   * The system ends the sockets of a killed client cleanly, and a program would take half a download for the whole. So an
   * end is passed on only once the client has shown that it outlived it.
   */
  private async onEnded(): Promise<void> {
    const clean = this.state === 'open' && (await isAlive(this.proxy));
    if (this.state !== 'over' && !this.ending) this.onEnding(clean ? 'ended' : 'reset');
  }

  private onEnding(ending: 'ended' | 'reset'): void {
    this.ending = ending;
    this.events.settled?.();
    if (this.state === 'asking') this.fail('not-ready');
    else if (!this.program && !this.awaited) this.reset();
    else if (ending === 'ended') this.program?.end();
    else this.program?.resetInOrder();
  }

  private fail(failure: Failure): void {
    this.reset();
    this.events.failed(failure);
  }
}
