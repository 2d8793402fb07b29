/**
 * The listening end of links. No WebSocket exists, and no role hears of a connection, until its dialler has
 * proved an admitted key for this very TLS session.
 */
import { constants } from 'node:crypto';
import { createServer as createHttpServer, STATUS_CODES, type IncomingMessage } from 'node:http';
import { createServer, type Socket } from 'node:net';
import { createSecureContext, TLSSocket } from 'node:tls';
import { WebSocketServer } from 'ws';
import { verifySignature, type Identity } from '../../protocol/crypto/identity.js';
import { LINK_VERSION } from '../../protocol/crypto/labels.js';
import type { Link, LinkEvents, Log } from '../../protocol/host/host.js';
import { copy } from '../../protocol/wire/bytes.js';
import { systemClock } from '../../system/clock.js';
import { descriptorLimit } from '../../system/descriptors.js';
import { RELEASE } from '../../system/release.js';
import { openPort } from '../open-port.js';
import { credentialsOf } from './certificate.js';
import { HandshakeLimiter, HANDSHAKE_LIMITS } from './handshake-limiter.js';
import { digestToProve, HEADER, MAX_HEAD_BYTES, PATH, STATUS, TLS_VERSIONS } from './handshake.js';
import { SocketLink, socketOptions, type LinkLimits } from './link.js';
import { highestIn, releaseIn, SUBPROTOCOL, versionsFor } from './versions.js';

export interface ListenOptions extends LinkLimits {
  readonly address: string;
  /** All that the node listens at, if that is more than `address`. */
  readonly among?: readonly string[];
  readonly identity: Identity;
  readonly groupId: Uint8Array;
  readonly log: Log;
  /** How many listeners the node has, this one included. They share `halfOpenLimit`. */
  readonly listeners?: number;
  /** Asked only about a key that the dialler has proved to hold. */
  admits(key: Uint8Array): boolean;
  accept(key: Uint8Array, link: Link, release: string | undefined): LinkEvents;
  /** A dialler proved an admitted key, and was refused since it speaks the version `theirs`. */
  otherVersion?(key: Uint8Array, theirs: number): void;
}

export interface Listener {
  readonly port: number;
  /** Also closes the links that are still open, which raises no event on this side. */
  close(): Promise<void>;
}

/** How many of a node's descriptors connections may hold before they authenticate. */
export const halfOpenLimit = (): number => Math.min(HANDSHAKE_LIMITS.total, Math.ceil(descriptorLimit() / 8));

const SWEEP_MS = 250;
const LOG_EVERY_MS = 10_000;
/** How long `close` waits for peers to take their reason. */
const CLOSE_TIMEOUT_MS = 1000;

/** Logs at most one refusal in each period, so that a flood cannot fill the log. A line counts those skipped. */
function refusalLog(log: Log): (source: string, why: string) => void {
  let next = -Infinity;
  let unlogged = 0;
  return (source, why) => {
    const now = systemClock.now();
    if (now < next) {
      unlogged++;
      return;
    }
    log.info('refused a connection', { source, why, unlogged });
    next = now + LOG_EVERY_MS;
    unlogged = 0;
  };
}

type Judgement =
  | { kind: 'member'; key: Uint8Array }
  | { kind: 'other-version'; key: Uint8Array; theirs: number }
  | { kind: 'stranger'; status: number; why: string; theirs?: number | undefined };

function judge(request: IncomingMessage, socket: TLSSocket, options: ListenOptions): Judgement {
  const header = (name: string): string => String(request.headers[name] ?? '');
  const key = copy(Buffer.from(header(HEADER.key), 'hex'));
  const proved = (version: number): boolean =>
    verifySignature(
      key,
      digestToProve(socket, options.groupId, options.identity.publicKey, version),
      Buffer.from(header(HEADER.proof), 'hex'),
    );
  const offered = header('sec-websocket-protocol');
  if (!offered.split(/\s*,\s*/).includes(SUBPROTOCOL)) {
    const theirs = highestIn(offered);
    return theirs !== undefined && theirs !== LINK_VERSION && proved(theirs) && options.admits(key)
      ? { kind: 'other-version', key, theirs }
      : { kind: 'stranger', status: STATUS.otherVersion, why: 'another wire version', theirs };
  }
  if (request.url !== PATH.link && request.url !== PATH.probe) {
    return { kind: 'stranger', status: STATUS.malformed, why: 'an unknown path' };
  }
  // A bad proof and a key that is not admitted get the same reply, so that nobody can test whether someone else's
  // key is on the roster.
  const refusal = { kind: 'stranger', status: STATUS.notAdmitted } as const;
  if (!proved(LINK_VERSION)) return { ...refusal, why: 'a bad proof, or another group' };
  return options.admits(key) ? { kind: 'member', key } : { ...refusal, why: 'a key that is not admitted' };
}

function reply(
  socket: TLSSocket,
  { status, theirs }: { status: number; theirs?: number | undefined },
  sent: () => void,
): void {
  const versions = status === STATUS.otherVersion ? `${HEADER.versions}: ${versionsFor(theirs)}\r\n` : '';
  socket.end(
    `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}\r\n${versions}connection: close\r\n\r\n`,
    sent,
  );
}

/** Rejects with Node's own error, such as EADDRINUSE, if the address cannot be had. */
export async function listen(options: ListenOptions): Promise<Listener> {
  const secureContext = createSecureContext({
    ...credentialsOf(options.identity),
    ...TLS_VERSIONS,
    // Disables session resumption, so that each link has a fresh key exchange. With this flag TLS 1.3 tickets
    // refer to a server-side session cache, and this server keeps none.
    secureOptions: constants.SSL_OP_NO_TICKET,
  });
  const refused = refusalLog(options.log);
  const total = Math.ceil(halfOpenLimit() / (options.listeners ?? 1));
  const limiter = new HandshakeLimiter(() => systemClock.now(), refused, { ...HANDSHAKE_LIMITS, total });
  const links = new Map<TLSSocket, Link>();
  const wires = new WeakMap<object, Socket>();
  const dismiss = (socket: object, why: string): void => {
    const wire = wires.get(socket);
    if (wire) limiter.dismiss(wire, why);
  };

  const webSockets = new WebSocketServer({
    ...socketOptions(options),
    noServer: true,
    clientTracking: false,
    handleProtocols: () => SUBPROTOCOL,
  });

  webSockets.on('headers', (lines) => lines.push(`${HEADER.release}: ${RELEASE}`));

  const http = createHttpServer({ maxHeaderSize: MAX_HEAD_BYTES });
  http.on('request', (request) => dismiss(request.socket, 'a request for no WebSocket'));
  http.on('clientError', (_error, socket) => dismiss(socket, 'a malformed or broken handshake'));
  http.on('upgrade', (request, socket, head) => {
    if (!(socket instanceof TLSSocket)) return;
    const wire = wires.get(socket);
    if (!wire || wire.destroyed || socket.destroyed) return;
    const judgement = judge(request, socket, options);
    // A member's refusal is no failed handshake. Otherwise many members that wait for an upgrade would use up the
    // allowance of an address that they share with upgraded ones.
    const seeOff = (): void => {
      limiter.admit(wire);
      socket.destroy();
    };
    if (judgement.kind === 'stranger') {
      reply(socket, judgement, () => limiter.dismiss(wire, judgement.why));
    } else if (judgement.kind === 'other-version') {
      options.otherVersion?.(judgement.key, judgement.theirs);
      reply(socket, { status: STATUS.otherVersion, theirs: judgement.theirs }, seeOff);
    } else if (request.url === PATH.probe) {
      reply(socket, { status: STATUS.wouldAdmit }, seeOff);
    } else {
      webSockets.handleUpgrade(request, socket, head, (webSocket) => {
        limiter.admit(wire);
        const link = new SocketLink(webSocket, socket, 'listener', options);
        links.set(socket, link);
        socket.once('close', () => links.delete(socket));
        link.start(() => options.accept(judgement.key, link, releaseIn(request.headers[HEADER.release])));
      });
    }
  });

  const greet = (wire: Socket): void => {
    wire.on('error', () => limiter.dismiss(wire, 'a broken connection'));
    if (!limiter.enter(wire, wire.remoteAddress ?? 'unknown')) return;
    const socket = new TLSSocket(wire, { isServer: true, secureContext });
    wires.set(socket, wire);
    // These matter only during the handshake. Afterwards `dismiss` does nothing, and the link reports them.
    socket.on('error', () => limiter.dismiss(wire, 'a failed TLS handshake'));
    socket.on('close', () => limiter.dismiss(wire, 'it left during the handshake'));
    socket.once('secure', () => http.emit('connection', socket));
  };
  const open = await openPort(options.address, () => createServer({ noDelay: true }, greet), {
    backlog: HANDSHAKE_LIMITS.total,
    among: options.among,
  });
  for (const server of open.servers) server.on('error', (error) => refused('unknown', error.message));
  const sweeper = setInterval(() => limiter.sweep(), SWEEP_MS);

  return {
    port: open.port,
    async close() {
      clearInterval(sweeper);
      const closed = open.close();
      limiter.clear();
      for (const link of links.values()) link.close('the listener is stopping');
      const timeout = setTimeout(() => {
        for (const socket of links.keys()) socket.destroy();
      }, CLOSE_TIMEOUT_MS);
      await closed;
      clearTimeout(timeout);
    },
  };
}
