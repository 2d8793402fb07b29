/**
 * A `Link` over an open WebSocket. It ends once, with a reason; its queue is bounded; and it raises no event
 * from inside a call to it, nor after `close`.
 */
import type { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import { fillRandom, type Link, type LinkEvents } from '../../protocol/host/host.js';
import { systemClock, systemRandom } from '../../system/clock.js';
import { countVolume } from '../../system/volume.js';
import { KEEPALIVE_CHECK_MS, Keepalive } from './keepalive.js';

export interface LinkLimits {
  /** The longest message that the peer may send, in bytes. */
  readonly maxMessage: number;
  /** How many bytes may wait for a peer that does not read. */
  readonly maxQueue: number;
  /** The silence after which the peer is taken for dead, if not the keepalive's own. */
  readonly deadMs?: number;
}

/** How long a closed link may take to deliver its queue and its reason. */
const LINGER_MS = 5000;

/** What a WebSocket close frame has room for. */
const MAX_REASON_BYTES = 123;

const CLOSE = { normal: 1000, abnormal: 1006, tooBig: 1009 };

/** A message of this size or more is queued by reference, so that many links can share it. */
const SHARED_FROM = 2048;
const MASK_BYTES = 4;
const mask = new Uint8Array(MASK_BYTES);

export const socketOptions = (limits: LinkLimits) =>
  ({ maxPayload: limits.maxMessage, perMessageDeflate: false, skipUTF8Validation: true }) as const;

/** Text from a peer, made fit for a log line or a terminal. */
export const printable = (text: string): string =>
  text.slice(0, MAX_REASON_BYTES).replace(/[\p{C}\p{Zl}\p{Zp}]/gu, '?');

function fitted(reason: string): Buffer {
  const bytes = Buffer.alloc(MAX_REASON_BYTES);
  // `write` stops before a character that does not fit whole.
  return bytes.subarray(0, bytes.write(reason));
}

function reasonOfPeer(code: number, text: Buffer): string {
  if (text.length > 0) return printable(text.toString());
  if (code === CLOSE.tooBig) return 'oversized: the peer refused a message as too long';
  return code === CLOSE.abnormal ? 'the connection was lost' : `the peer closed the link (code ${code})`;
}

/** The header of one whole binary frame without a mask, followed by `room` bytes to fill. */
function frameFor(length: number, room: number): Buffer {
  const lengthBytes = length < 126 ? 0 : length < 65536 ? 2 : 8;
  const frame = Buffer.allocUnsafe(2 + lengthBytes + room);
  frame[0] = 0x82;
  frame[1] = lengthBytes === 0 ? length : lengthBytes === 2 ? 126 : 127;
  if (lengthBytes === 2) frame.writeUInt16BE(length, 2);
  if (lengthBytes === 8) frame.writeBigUInt64BE(BigInt(length), 2);
  return frame;
}

function plainFrame(message: Uint8Array): Buffer {
  const frame = frameFor(message.length, message.length);
  frame.set(message, frame.length - message.length);
  return frame;
}

/** A dialler's frame, under a fresh random mask (RFC 6455, section 5.3). */
function maskedFrame(message: Uint8Array): Buffer {
  const frame = frameFor(message.length, MASK_BYTES + message.length);
  const start = frame.length - message.length;
  fillRandom(systemRandom, mask);
  frame[1] = (frame[1] ?? 0) | 0x80;
  for (let i = 0; i < MASK_BYTES; i++) frame[start - MASK_BYTES + i] = mask[i] ?? 0;
  for (let i = 0; i < message.length; i++) frame[start + i] = (message[i] ?? 0) ^ (mask[i % MASK_BYTES] ?? 0);
  return frame;
}

export class SocketLink implements Link {
  readonly #webSocket: WebSocket;
  readonly #socket: Socket;
  readonly #masked: boolean;
  readonly #limits: LinkLimits;
  #events: LinkEvents | undefined;
  #open = true;
  #closedByUser = false;
  #timer: NodeJS.Timeout | undefined;

  /** `socket` is the stream under `webSocket`. */
  constructor(webSocket: WebSocket, socket: Socket, side: 'dialler' | 'listener', limits: LinkLimits) {
    this.#webSocket = webSocket;
    this.#socket = socket;
    this.#masked = side === 'dialler';
    this.#limits = limits;
  }

  /** Hands the link to its user, who may already send on it or close it inside `accept`. */
  start(accept: (link: Link) => LinkEvents): void {
    const webSocket = this.#webSocket;
    webSocket.on('message', (data, isBinary) => {
      if (!this.#open) return;
      countVolume((data as Buffer).length);
      if (isBinary) this.#events?.message(data as Buffer);
      else this.#fail('malformed: a text frame', 'tell');
    });
    // The pongs that `ws` sends by itself fill the queue too.
    webSocket.on('ping', () => this.#hasRoom());
    webSocket.on('error', (error: NodeJS.ErrnoException) => {
      const tooLong = error.code === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH';
      const oversized = `oversized: a message of more than ${this.#limits.maxMessage} bytes`;
      this.#fail(tooLong ? oversized : `malformed: ${error.message}`, 'tell');
    });
    webSocket.on('close', (code, text) => {
      clearTimeout(this.#timer);
      if (!this.#open) return;
      this.#open = false;
      this.#report(reasonOfPeer(code, text), code === CLOSE.abnormal);
    });
    this.#watch();
    const events = accept(this);
    if (!this.#closedByUser) this.#events = events;
  }

  // Small messages are framed here, since this runs for every member in every round. `ws.send` would allocate more,
  // and at a listener write header and payload apart.
  send(message: Uint8Array): void {
    if (this.#webSocket.readyState !== this.#webSocket.OPEN || !this.#hasRoom()) return;
    const socket = this.#socket;
    countVolume(message.length);
    if (message.length < SHARED_FROM) socket.write(this.#masked ? maskedFrame(message) : plainFrame(message));
    else if (this.#masked) this.#webSocket.send(message);
    else {
      socket.cork();
      socket.write(frameFor(message.length, 0));
      socket.write(message);
      socket.uncork();
    }
  }

  close(reason: string): void {
    this.#closedByUser = true;
    this.#events = undefined;
    if (this.#open) this.#end(reason, 'tell');
  }

  #hasRoom(): boolean {
    const { maxQueue } = this.#limits;
    if (this.#socket.writableLength <= maxQueue) return true;
    if (this.#open) this.#fail(`too slow: more than ${maxQueue} bytes wait for the peer`, 'cut');
    else this.#webSocket.terminate();
    return false;
  }

  #watch(): void {
    const keepalive = new Keepalive(systemClock.now(), this.#limits.deadMs);
    this.#timer = setInterval(() => {
      const step = keepalive.check(systemClock.now(), this.#socket.bytesRead, this.#socket.bytesWritten);
      if (step === 'ping') this.#webSocket.ping();
      if (step === 'dead') this.#fail('the peer has gone silent', 'cut');
    }, KEEPALIVE_CHECK_MS);
  }

  #fail(reason: string, how: 'tell' | 'cut'): void {
    if (!this.#open) return;
    this.#end(reason, how);
    setImmediate(() => this.#report(reason));
  }

  #end(reason: string, how: 'tell' | 'cut'): void {
    this.#open = false;
    clearTimeout(this.#timer);
    if (how === 'cut') {
      this.#webSocket.terminate();
      return;
    }
    this.#webSocket.close(CLOSE.normal, fitted(reason));
    this.#timer = setTimeout(() => this.#webSocket.terminate(), LINGER_MS);
  }

  #report(reason: string, abrupt = false): void {
    const events = this.#events;
    this.#events = undefined;
    events?.closed(reason, abrupt);
  }
}
