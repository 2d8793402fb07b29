/**
 * Connects to one of a host's addresses. Attempts start a little apart and race, each is judged by the policy
 * just before it starts, and exactly one result comes, by the deadline at the latest.
 */
import type { Socket } from 'node:net';
import type { Failure } from '../../protocol/flows/dialer.js';
import { parseIpAddress, type Address } from '../../transport/host-syntax.js';
import type { Answer } from './names.js';

/** The head start of each attempt over the next (RFC 8305). */
const STAGGER_MS = 250;

const FAILURE_OF_CODE: Readonly<Record<string, Failure>> = {
  ECONNREFUSED: 'connection-refused',
  ECONNRESET: 'connection-refused',
  ETIMEDOUT: 'timed-out',
  ENETUNREACH: 'network-unreachable',
  ENETDOWN: 'network-unreachable',
  EAFNOSUPPORT: 'network-unreachable',
  EADDRNOTAVAIL: 'network-unreachable',
  EACCES: 'refused-by-policy',
  EPERM: 'refused-by-policy',
  EMFILE: 'not-ready',
  ENFILE: 'not-ready',
  ENOBUFS: 'not-ready',
  ENOMEM: 'not-ready',
  EAGAIN: 'not-ready',
  EADDRINUSE: 'not-ready',
};

/** When several attempts fail, the earliest in this list is reported: it got closest to the destination. */
const MOST_TELLING: readonly Failure[] = [
  'connection-refused',
  'timed-out',
  'not-ready',
  'host-unreachable',
  'network-unreachable',
  'refused-by-policy',
];

const mostTelling = (failures: readonly Failure[]): Failure | undefined =>
  MOST_TELLING.find((failure) => failures.includes(failure));

export interface DialOptions {
  readonly answers: readonly Promise<Answer>[];
  readonly deadlineMs: number;
  /** `local` is an address that has just proved to be this machine's. */
  permits(address: Address, local?: Address): boolean;
  /** Asks to hold so many sockets, more or fewer than before. One is never refused. */
  room?(sockets: number): boolean;
  /** Hears the code of each attempt's error. */
  errored?(code: string): void;
  open(address: Address): Socket;
  /** The receiver must listen for the socket's errors at once. */
  connected(socket: Socket): void;
  failed(failure: Failure): void;
}

export class Dial {
  private readonly waiting: Address[] = [];
  private readonly attempts = new Set<Socket>();
  private readonly lookupFailures: Failure[] = [];
  private readonly addressFailures: Failure[] = [];
  private readonly deadline: NodeJS.Timeout;
  private stagger: NodeJS.Timeout | undefined;
  private lastFamily: string | undefined;
  private unanswered: number;
  private over = false;

  constructor(private readonly options: DialOptions) {
    this.unanswered = options.answers.length;
    this.deadline = setTimeout(() => this.fail('timed-out'), options.deadlineMs);
    for (const answer of options.answers) void answer.then((result) => this.onAnswer(result));
  }

  cancel(): void {
    this.over = true;
    clearTimeout(this.deadline);
    clearTimeout(this.stagger);
    for (const socket of this.attempts) socket.destroy();
    this.attempts.clear();
  }

  private onAnswer(answer: Answer): void {
    this.unanswered--;
    if (typeof answer === 'string') this.lookupFailures.push(answer);
    else this.waiting.push(...answer);
    if (!this.stagger) this.advance();
  }

  private advance(): void {
    clearTimeout(this.stagger);
    this.stagger = undefined;
    if (this.over) return;
    const wanted = this.attempts.size + Math.min(1, this.waiting.length);
    if (this.options.room?.(wanted) === false) {
      // The attempts under way go on, and the next address has its turn when there is room.
      this.stagger = setTimeout(() => this.advance(), STAGGER_MS).unref();
      return;
    }
    for (let address = this.next(); address; address = this.next()) {
      if (this.options.permits(address)) {
        this.attempt(address);
        return;
      }
      this.addressFailures.push('refused-by-policy');
    }
    if (this.unanswered > 0 || this.attempts.size > 0) return;
    this.fail(mostTelling(this.addressFailures) ?? mostTelling(this.lookupFailures) ?? 'host-unreachable');
  }

  /** Alternates between IPv4 and IPv6, so that if one is broken the other is tried after `STAGGER_MS`. */
  private next(): Address | undefined {
    const other = this.waiting.findIndex((address) => address.kind() !== this.lastFamily);
    return this.waiting.splice(Math.max(other, 0), 1)[0];
  }

  private attempt(address: Address): void {
    this.lastFamily = address.kind();
    this.stagger = setTimeout(() => this.advance(), STAGGER_MS);
    const socket = this.options.open(address);
    this.attempts.add(socket);
    const lose = (failure: Failure): void => {
      if (!this.attempts.delete(socket)) return;
      socket.destroy();
      this.addressFailures.push(failure);
      this.advance();
    };
    // The error's message holds the destination, so only its code is kept.
    const onError = ({ code = '' }: NodeJS.ErrnoException): void => {
      this.options.errored?.(code);
      lose(FAILURE_OF_CODE[code] ?? 'host-unreachable');
    };
    socket.on('error', onError);
    socket.once('connect', () => {
      // Check the policy again with the socket's local address. The list of this machine's addresses can be a
      // second old, but a connection to itself has the destination as its local address, which exposes a new one.
      if (!this.options.permits(address, parseIpAddress(socket.localAddress ?? ''))) {
        lose('refused-by-policy');
        return;
      }
      this.attempts.delete(socket);
      this.cancel();
      this.options.room?.(1);
      socket.off('error', onError);
      this.options.connected(socket);
    });
  }

  private fail(failure: Failure): void {
    this.cancel();
    this.options.failed(failure);
  }
}
