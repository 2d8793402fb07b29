/** A SOCKS client for tests, written from the RFCs and sharing no code with the proxy. */
import { createSocket } from 'node:dgram';
import { on, once } from 'node:events';
import { connect, isIPv4, isIPv6 } from 'node:net';
import ipaddr from 'ipaddr.js';

export const bytes = (...parts) =>
  Buffer.concat(parts.map((part) => Buffer.from(typeof part === 'number' ? [part] : part)));

export const portBytes = (port) => bytes(port >> 8, port & 255);

export const nameField = (name) => bytes(3, Buffer.byteLength(name), name);

/** An address goes as an address, anything else as a name, and bytes as they are. */
export function addressField(host) {
  if (typeof host !== 'string') return host;
  if (isIPv4(host) || isIPv6(host)) return bytes(isIPv4(host) ? 1 : 4, ipaddr.parse(host).toByteArray());
  return nameField(host);
}

export const GREETING = bytes(5, 1, 0);
export const login = (user, password) =>
  bytes(1, Buffer.byteLength(user), user, Buffer.byteLength(password), password);
export const request = (host, port, command = 1) => bytes(5, command, 0, addressField(host), portBytes(port));
export const datagram = (host, port, data) => bytes(0, 0, 0, addressField(host), portBytes(port), data);
export const socks4Request = (host, port) =>
  isIPv4(host)
    ? bytes(4, 1, portBytes(port), host.split('.').map(Number), 'user', 0)
    : bytes(4, 1, portBytes(port), 0, 0, 0, 1, 'user', 0, host, 0);
export const httpConnect = (authority, ...headers) =>
  bytes([`CONNECT ${authority} HTTP/1.1`, `Host: ${authority}`, ...headers, '\r\n'].join('\r\n'));

/** A socket that is read by awaiting. It reads only while something waits, so an idle one pushes back. */
export class Peer {
  /** Settles to 'end' or 'reset'. */
  finished;
  #chunks = [];
  #length = 0;
  #over = false;
  #wake = () => {};

  constructor(socket) {
    this.socket = socket;
    this.finished = new Promise((resolve) => {
      const finish = (how) => () => {
        this.#over = true;
        resolve(how);
        this.#wake();
      };
      socket.on('end', finish('end')).on('error', finish('reset')).on('close', finish('reset'));
    });
    socket.pause().on('data', (chunk) => {
      this.#chunks.push(chunk);
      this.#length += chunk.length;
      this.#wake();
    });
  }

  write(...parts) {
    return new Promise((resolve) => this.socket.write(bytes(...parts), resolve));
  }

  async #take(length) {
    this.socket.resume();
    while (this.#length < length && !this.#over) await new Promise((resolve) => (this.#wake = resolve));
    this.socket.pause();
    const all = Buffer.concat(this.#chunks);
    this.#chunks = [all.subarray(length)];
    this.#length = this.#chunks[0].length;
    return all.subarray(0, length);
  }

  async read(length) {
    const taken = await this.#take(length);
    if (taken.length < length)
      throw new Error(`${await this.finished} after ${taken.length} of ${length} bytes`);
    return taken;
  }

  async text(length) {
    return String(await this.read(length));
  }

  /** Everything up to the end or the reset. */
  rest() {
    return this.#take(Infinity);
  }

  /** How the connection finishes, whatever comes before. */
  async outcome() {
    await this.rest();
    return this.finished;
  }

  async reply() {
    const [version, code, reserved, type] = await this.read(4);
    if (version !== 5 || reserved !== 0 || ![1, 4].includes(type)) throw new Error('not a SOCKS5 reply');
    const host = ipaddr.fromByteArray([...(await this.read(type === 1 ? 4 : 16))]).toString();
    return { code, host, port: (await this.read(2)).readUInt16BE() };
  }

  async httpHead() {
    let head = '';
    while (!head.endsWith('\r\n\r\n')) head += await this.text(1);
    return head;
  }
}

/** `proxy` is a port on 127.0.0.1, or `HOST:PORT`. */
export async function dial(proxy) {
  const [, host = '127.0.0.1', port] = /^(?:\[?(.*?)\]?:)?(\d+)$/.exec(proxy);
  const peer = new Peer(connect({ host, port: Number(port), allowHalfOpen: true, noDelay: true }));
  await once(peer.socket, 'connect');
  return peer;
}

/** Greets without authentication and sends one request. */
export async function ask(proxy, host, port, command = 1) {
  const peer = await dial(proxy);
  await peer.write(GREETING);
  if (!(await peer.read(2)).equals(bytes(5, 0))) throw new Error('the greeting was refused');
  await peer.write(request(host, port, command));
  return { peer, ...(await peer.reply()) };
}

/** An open flow, or an error. */
export async function socksConnect(proxy, host, port) {
  const { peer, code } = await ask(proxy, host, port);
  if (code === 0) return peer;
  peer.socket.destroy();
  throw new Error(`SOCKS reply ${code}`);
}

/** A UDP socket on loopback whose datagrams are awaited. */
export async function udpPeer(host = '127.0.0.1') {
  const socket = createSocket({ type: isIPv6(host) ? 'udp6' : 'udp4', sendBufferSize: 1 << 17 });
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
    close: () => socket.close(),
  };
}

export function unwrap(data) {
  const end = data[3] === 1 ? 8 : 20;
  const host = ipaddr.fromByteArray([...data.subarray(4, end)]).toString();
  return { host, port: data.readUInt16BE(end), data: data.subarray(end + 2) };
}

export async function socksAssociate(proxy, from = { host: '0.0.0.0', port: 0 }) {
  const { peer, code, ...relay } = await ask(proxy, from.host, from.port, 3);
  if (code !== 0) throw new Error(`SOCKS reply ${code}`);
  const udp = await udpPeer(relay.host);
  return {
    peer,
    relay,
    udp,
    send: (host, port, data) => udp.send(datagram(host, port, data), relay),
    next: async () => unwrap((await udp.next()).data),
    close() {
      peer.socket.destroy();
      udp.close();
    },
  };
}
