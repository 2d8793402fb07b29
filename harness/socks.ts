/** A SOCKS client, written from the RFCs and sharing no code with the proxy. */
import { createSocket, type RemoteInfo, type Socket as UdpSocket } from 'node:dgram';
import { on, once } from 'node:events';
import { connect, isIPv4, isIPv6, type Socket } from 'node:net';
import ipaddr from 'ipaddr.js';

/** A port on 127.0.0.1, or `HOST:PORT`. */
export type ProxyAddress = number | string;
type Part = number | string | Uint8Array | number[];
type Host = string | Uint8Array;

export interface Endpoint {
  host: string;
  port: number;
}

export interface Datagram extends Endpoint {
  data: Buffer;
}

export const bytes = (...parts: Part[]): Buffer =>
  Buffer.concat(parts.map((part) => Buffer.from(typeof part === 'number' ? [part] : part)));

export const portBytes = (port: number): Buffer => bytes(port >> 8, port & 255);

export const nameField = (name: string): Buffer => bytes(3, Buffer.byteLength(name), name);

/** An address goes as an address, anything else as a name, and bytes as they are. */
export function addressField(host: Host): Uint8Array {
  if (typeof host !== 'string') return host;
  if (isIPv4(host) || isIPv6(host)) return bytes(isIPv4(host) ? 1 : 4, ipaddr.parse(host).toByteArray());
  return nameField(host);
}

export const GREETING = bytes(5, 1, 0);
export const login = (user: string, password: string): Buffer =>
  bytes(1, Buffer.byteLength(user), user, Buffer.byteLength(password), password);
export const request = (host: Host, port: number, command = 1): Buffer =>
  bytes(5, command, 0, addressField(host), portBytes(port));
export const datagram = (host: Host, port: number, data: Part): Buffer =>
  bytes(0, 0, 0, addressField(host), portBytes(port), data);
export const socks4Request = (host: string, port: number): Buffer =>
  isIPv4(host)
    ? bytes(4, 1, portBytes(port), host.split('.').map(Number), 'user', 0)
    : bytes(4, 1, portBytes(port), 0, 0, 0, 1, 'user', 0, host, 0);
export const httpConnect = (authority: string, ...headers: string[]): Buffer =>
  bytes([`CONNECT ${authority} HTTP/1.1`, `Host: ${authority}`, ...headers, '\r\n'].join('\r\n'));

/** A socket that is read by awaiting. It reads only while something waits, so an idle one pushes back. */
export class Peer {
  readonly socket: Socket;
  readonly finished: Promise<'end' | 'reset'>;
  #chunks: Buffer[] = [];
  #length = 0;
  #over = false;
  #wake: (value?: unknown) => void = () => {};

  constructor(socket: Socket) {
    this.socket = socket;
    this.finished = new Promise((resolve) => {
      const finish = (how: 'end' | 'reset') => () => {
        this.#over = true;
        resolve(how);
        this.#wake();
      };
      socket.on('end', finish('end')).on('error', finish('reset')).on('close', finish('reset'));
    });
    socket.pause().on('data', this.#collect);
  }

  #collect = (chunk: Buffer): void => {
    this.#chunks.push(chunk);
    this.#length += chunk.length;
    this.#wake();
  };

  /**
   * Stops reading, and gives the socket for use as a plain stream: paused, with what was not yet read put back, and
   * closing once the other side ends. The benchmark uses this, so that it times no copying done here.
   */
  release(): Socket {
    this.socket.off('data', this.#collect);
    if (this.#length > 0) this.socket.unshift(Buffer.concat(this.#chunks));
    this.socket.allowHalfOpen = false;
    return this.socket;
  }

  write(...parts: Part[]): Promise<unknown> {
    return new Promise((resolve) => this.socket.write(bytes(...parts), resolve));
  }

  async #take(length: number): Promise<Buffer> {
    this.socket.resume();
    while (this.#length < length && !this.#over) await new Promise((resolve) => (this.#wake = resolve));
    this.socket.pause();
    const all = Buffer.concat(this.#chunks);
    this.#chunks = [all.subarray(length)];
    this.#length = this.#chunks[0].length;
    return all.subarray(0, length);
  }

  async read(length: number): Promise<Buffer> {
    const taken = await this.#take(length);
    if (taken.length < length)
      throw new Error(`${await this.finished} after ${taken.length} of ${length} bytes`);
    return taken;
  }

  async text(length: number): Promise<string> {
    return String(await this.read(length));
  }

  /** Everything up to the end or the reset. */
  rest(): Promise<Buffer> {
    return this.#take(Infinity);
  }

  /** How the connection finishes, whatever comes before. */
  async outcome(): Promise<'end' | 'reset'> {
    await this.rest();
    return this.finished;
  }

  async reply(): Promise<Endpoint & { code: number }> {
    const [version, code, reserved, type] = await this.read(4);
    if (version !== 5 || reserved !== 0 || ![1, 4].includes(type)) throw new Error('not a SOCKS5 reply');
    const host = ipaddr.fromByteArray([...(await this.read(type === 1 ? 4 : 16))]).toString();
    return { code, host, port: (await this.read(2)).readUInt16BE() };
  }

  async httpHead(): Promise<string> {
    let head = '';
    while (!head.endsWith('\r\n\r\n')) head += await this.text(1);
    return head;
  }
}

/** A TCP connection, on which nothing has been sent. */
export async function dial(proxy: ProxyAddress): Promise<Peer> {
  const [, host = '127.0.0.1', port] = /^(?:\[?(.*?)\]?:)?(\d+)$/.exec(String(proxy)) ?? [];
  const peer = new Peer(connect({ host, port: Number(port), allowHalfOpen: true, noDelay: true }));
  await once(peer.socket, 'connect');
  return peer;
}

/** Sends one request. With a `user` it offers both methods, as curl does, and expects to be asked to log in. */
export async function ask(
  proxy: ProxyAddress,
  host: Host,
  port: number,
  command = 1,
  user?: string,
): Promise<Endpoint & { peer: Peer; code: number }> {
  const peer = await dial(proxy);
  await peer.write(user === undefined ? GREETING : bytes(5, 2, 0, 2, login(user, 'x')));
  const welcome = user === undefined ? bytes(5, 0) : bytes(5, 2, 1, 0);
  if (!(await peer.read(welcome.length)).equals(welcome)) throw new Error('the greeting was refused');
  await peer.write(request(host, port, command));
  return { peer, ...(await peer.reply()) };
}

/** An open flow, or an error. */
export async function socksConnect(
  proxy: ProxyAddress,
  host: Host,
  port: number,
  user?: string,
): Promise<Peer> {
  const { peer, code } = await ask(proxy, host, port, 1, user);
  if (code === 0) return peer;
  peer.socket.destroy();
  throw new Error(`SOCKS reply ${code}`);
}

export interface UdpPeer {
  socket: UdpSocket;
  port: number;
  send: (
    data: string | Uint8Array,
    to: { port: number; address?: string; host?: string },
  ) => Promise<unknown>;
  next: () => Promise<{ data: Buffer; from: RemoteInfo }>;
  /** From now on each datagram goes to `receive` as it comes, and none is kept for `next`. */
  listen: (receive: (data: Buffer) => void) => void;
  close: () => void;
}

/** A UDP socket on loopback whose datagrams are awaited. */
export async function udpPeer(host = '127.0.0.1'): Promise<UdpPeer> {
  const socket = createSocket({
    type: isIPv6(host) ? 'udp6' : 'udp4',
    sendBufferSize: 1 << 17,
    recvBufferSize: 1 << 20,
  });
  await once(socket.bind(0, host), 'listening');
  const messages = on(socket, 'message');
  return {
    socket,
    port: socket.address().port,
    send: (data, to) => new Promise((resolve) => socket.send(data, to.port, to.address ?? to.host, resolve)),
    async next() {
      const [data, from] = (await messages.next()).value;
      return { data, from };
    },
    listen(receive) {
      void messages.return?.();
      socket.on('message', receive);
    },
    close: () => socket.close(),
  };
}

/** Takes the SOCKS header off a datagram. */
export function unwrap(data: Buffer): Datagram {
  const end = data[3] === 1 ? 8 : 20;
  const host = ipaddr.fromByteArray([...data.subarray(4, end)]).toString();
  return { host, port: data.readUInt16BE(end), data: data.subarray(end + 2) };
}

export interface Association {
  /** The TCP connection that keeps it open. */
  peer: Peer;
  /** Where the proxy takes its datagrams. */
  relay: Endpoint;
  udp: UdpPeer;
  send: (host: Host, port: number, data: Part) => Promise<unknown>;
  next: () => Promise<Datagram>;
  listen: (receive: (datagram: Datagram) => void) => void;
  close: () => void;
}

/** Datagrams through UDP ASSOCIATE. */
export async function socksAssociate(
  proxy: ProxyAddress,
  from: Endpoint = { host: '0.0.0.0', port: 0 },
): Promise<Association> {
  const { peer, code, ...relay } = await ask(proxy, from.host, from.port, 3);
  if (code !== 0) throw new Error(`SOCKS reply ${code}`);
  const udp = await udpPeer(relay.host);
  return {
    peer,
    relay,
    udp,
    send: (host, port, data) => udp.send(datagram(host, port, data), relay),
    next: async () => unwrap((await udp.next()).data),
    listen: (receive) => udp.listen((data) => receive(unwrap(data))),
    close() {
      peer.socket.destroy();
      udp.close();
    },
  };
}
