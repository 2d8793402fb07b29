/**
 * The dialling end of links. The dialler names itself only after the listener has proved the pinned key. An
 * attempt ends in exactly one of `accept` and `failed`, never during the call, and in neither once cancelled.
 */
import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { connect, type TLSSocket } from 'node:tls';
import { WebSocket } from 'ws';
import type { Identity } from '../../protocol/crypto/identity.js';
import { LINK_VERSION } from '../../protocol/crypto/labels.js';
import { randomBelow, type Alarm, type Link, type LinkEvents } from '../../protocol/host/host.js';
import type { Dial } from '../../protocol/session/attempts.js';
import { DiallerSession, type DiallerHost } from '../../protocol/session/dialler.js';
import { at, equal, toHex } from '../../protocol/wire/bytes.js';
import { systemClock, systemRandom } from '../../system/clock.js';
import { RELEASE } from '../../system/release.js';
import { AddressError, parseAddress, type Address } from '../address.js';
import { race } from '../race.js';
import { peerKeyOf } from './certificate.js';
import {
  digestToProve,
  HANDSHAKE_MS,
  HEADER,
  MAX_HEAD_BYTES,
  PATH,
  STATUS,
  TLS_VERSIONS,
} from './handshake.js';
import { printable, SocketLink, socketOptions, type LinkLimits } from './link.js';
import { highestIn, releaseIn, SUBPROTOCOL, subprotocolOf, UPGRADE_REASON } from './versions.js';

export interface DialProblem {
  readonly kind: 'unreachable' | 'wrong-key' | 'not-admitted' | 'version' | 'other';
  readonly detail: string;
  /** For `version`: the listener's, if it named one that differs from ours. */
  readonly theirs?: number;
  /** For `unreachable`: the machine answered, and nothing listens on that port. */
  readonly refused?: true;
}

export interface Target {
  readonly address: string;
  /** The listener's identity key. */
  readonly expect: Uint8Array;
}

interface Caller {
  readonly identity: Identity;
  readonly groupId: Uint8Array;
}

interface Outcomes {
  accept(link: Link): LinkEvents;
  failed(problem: DialProblem): void;
  /** The TCP connection stands, and the handshake begins. */
  reached?(): void;
  /** The release that the listener says it runs, just before `accept`. */
  runs?(release: string | undefined): void;
}

export type DialOptions = Target & Caller & LinkLimits & Outcomes;
export interface KeepDialingOptions extends Caller, LinkLimits, Outcomes {
  target(): Target;
  /** Further addresses of the same listener, over which a session may go on. */
  alternatives?(): readonly string[];
  /** What `accept` was given has ended, whichever side ended it. */
  ended?(): void;
  /** With this, `accept` gets a session, which goes on over a new link after a gap. */
  readonly session?: Pick<DiallerHost, 'evenly' | 'redialling'>;
}

/**
 * The timeout for the TCP connection alone. It is short because the kernel's SYN retries back off exponentially,
 * so a new attempt finds a peer that has come back sooner.
 */
const CONNECT_MS = 5000;
const FIRST_RETRY_MS = 100;
const LAST_RETRY_MS = 2000;
/** A link that ends sooner than this counts as a failure, so that a refusing peer is not hammered. */
const SETTLED_MS = 5000;

function problemOfReply({ statusCode, headers }: IncomingMessage, address: string): DialProblem {
  if (statusCode === STATUS.notAdmitted) {
    return { kind: 'not-admitted', detail: `${address} does not admit this key to this group` };
  }
  if (statusCode === STATUS.otherVersion) {
    const listed = printable(String(headers[HEADER.versions] ?? 'another version'));
    const detail = `${address} speaks ${listed} and this node speaks ${SUBPROTOCOL}`;
    const theirs = highestIn(listed);
    return { kind: 'version', detail, ...(theirs !== undefined && theirs !== LINK_VERSION && { theirs }) };
  }
  return { kind: 'other', detail: `${address} answered with HTTP status ${statusCode ?? 0}` };
}

/**
 * Dials once. With `wouldAdmit` it only probes: it calls that if the listener would admit us, and makes no link.
 */
function attempt(options: DialOptions, wouldAdmit?: () => void, version = LINK_VERSION): Alarm {
  const { address, identity, expect } = options;
  let endpoint: Address;
  try {
    endpoint = parseAddress(address);
  } catch (error) {
    if (!(error instanceof AddressError)) throw error;
    return systemClock.after(0, () => options.failed({ kind: 'other', detail: error.message }));
  }

  let secured: TLSSocket | undefined;
  let over = false;
  const settle = (): boolean => {
    clearTimeout(deadline);
    const first = !over;
    over = true;
    return first;
  };
  const abandon = (): boolean => {
    const first = settle();
    connecting.cancel();
    if (first) secured?.destroy();
    return first;
  };
  const fail = (kind: DialProblem['kind'], detail: string): void => {
    if (abandon()) options.failed({ kind, detail });
  };
  const broken = ({ code, message }: NodeJS.ErrnoException): void => {
    if (code === 'ECONNREFUSED') {
      if (abandon()) options.failed({ kind: 'unreachable', detail: `${address}: ${code}`, refused: true });
      return;
    }
    const unreachable = code !== undefined && /^E(?!RR_|PROTO)/.test(code);
    fail(unreachable ? 'unreachable' : 'other', `${address}: ${code ?? printable(message)}`);
  };
  const late = (): void => fail('unreachable', `${address} did not answer in time`);
  let deadline = setTimeout(late, CONNECT_MS);

  const connecting = race(endpoint, { connected: secure, failed: broken });

  function secure(wire: Socket): void {
    // No authority vouches for the certificate; its key is compared with the pinned one below.
    const socket = connect({ socket: wire, ...TLS_VERSIONS, rejectUnauthorized: false });
    secured = socket.on('error', broken).once('secureConnect', () => introduce(socket));
    clearTimeout(deadline);
    deadline = setTimeout(late, HANDSHAKE_MS);
    options.reached?.();
  }

  function introduce(socket: TLSSocket): void {
    const shown = peerKeyOf(socket);
    if (!shown || !equal(shown, expect)) {
      fail('wrong-key', `${address} does not hold the key that the group file names`);
      return;
    }
    const webSocket = new WebSocket(
      `ws://prifi${wouldAdmit ? PATH.probe : PATH.link}`,
      subprotocolOf(version),
      {
        ...socketOptions(options),
        // Send no pongs. The relay could ping just after a round and time the pong, to see which client is busy
        // with a record (R10). The listener still knows that we are alive, from our own pings.
        autoPong: false,
        createConnection: () => socket,
        maxHeaderSize: MAX_HEAD_BYTES,
        headers: {
          [HEADER.release]: RELEASE,
          [HEADER.key]: toHex(identity.publicKey),
          [HEADER.proof]: toHex(identity.sign(digestToProve(socket, options.groupId, expect, version))),
        },
      },
    );
    webSocket.on('error', broken);
    webSocket.once('unexpected-response', (_request, response) => {
      if (wouldAdmit && response.statusCode === STATUS.wouldAdmit) {
        if (abandon()) wouldAdmit();
        return;
      }
      if (abandon()) options.failed(problemOfReply(response, address));
    });
    webSocket.once('upgrade', ({ headers }) => options.runs?.(releaseIn(headers[HEADER.release])));
    webSocket.once('open', () => {
      if (wouldAdmit) fail('other', `${address} took a probe for a link`);
      else if (settle())
        new SocketLink(webSocket, socket, 'dialler', options).start((link) => options.accept(link));
    });
  }

  return { cancel: () => void abandon() };
}

/** One attempt. Cancelling it leaves alone a link that it has already made. */
export const dial = (options: DialOptions): { cancel(): void } => attempt(options);

/** Checks the listener's key and our admission. The listener's role sees no link. */
export function startProbe(options: Target & Caller, done: (problem?: DialProblem) => void): Alarm {
  const accept = (): never => {
    throw new Error('a probe makes no link');
  };
  return attempt({ ...options, maxMessage: 1, maxQueue: 0, accept, failed: done }, done);
}

export const probe = (options: Target & Caller): Promise<DialProblem | undefined> =>
  new Promise((resolve) => startProbe(options, resolve));

/** The delay before the next attempt: exponential back-off up to a limit, with up to half taken off at random. */
export function retryDelay(failures: number): number {
  const longest = Math.min(LAST_RETRY_MS, FIRST_RETRY_MS * 2 ** failures);
  return longest - randomBelow(systemRandom, longest / 2);
}

/**
 * A listener of version 1 logs that it refused another version, and not which end is the older. It does log why a link
 * closed. So this passes its handshake and closes at once with that advice. No message is sent or read.
 */
function adviseFirstVersion(options: Target & Caller & LinkLimits): Alarm {
  const ignore = (): void => undefined;
  const accept = (link: Link): LinkEvents => {
    link.close(UPGRADE_REASON);
    return { message: ignore, closed: ignore };
  };
  return attempt({ ...options, accept, failed: ignore }, undefined, 1);
}

/** Opens a session on `link`, and dials the same target for it whenever it needs another. */
function openSession(
  options: KeepDialingOptions,
  session: NonNullable<KeepDialingOptions['session']>,
  link: Link,
  accept: (session: Link) => LinkEvents,
): LinkEvents {
  let attempts = 0;
  const refusing = new Set<string>();
  const again: Dial = (events) => {
    const target = options.target();
    const addresses = [target.address, ...(options.alternatives?.() ?? [])];
    const address = at(addresses, attempts++ % addresses.length);
    return dial({
      ...options,
      ...target,
      ...events,
      address,
      failed({ kind, refused }) {
        // From where the laptop is now, another machine may have one of the addresses. So all of them must refuse.
        if (refused) refusing.add(address);
        else refusing.delete(address);
        events.failed(
          refused ? refusing.size >= addresses.length : kind === 'not-admitted' || kind === 'version',
        );
      },
    });
  };
  return DiallerSession.open(
    { ...session, clock: systemClock, random: systemRandom, dial: again },
    link,
    accept,
  );
}

/**
 * Keeps one link up, whichever side ends it. `dialAgain` gives up an attempt for a new one, and leaves a link alone.
 * `stop` also closes the link of the moment.
 */
export function keepDialing(options: KeepDialingOptions): { dialAgain(): void; stop(): void } {
  let stopped = false;
  let failures = 0;
  let pending: Alarm;
  let current: Link | undefined;
  let advice: Alarm | undefined;

  const retry = (): void => {
    if (!stopped) pending = systemClock.after(retryDelay(failures++), start);
  };
  const accept = (link: Link): LinkEvents => {
    const since = systemClock.now();
    current = link;
    const ended = (): void => {
      if (current !== link) return;
      current = undefined;
      if (systemClock.now() - since >= SETTLED_MS) failures = 0;
      if (!stopped) options.ended?.();
      retry();
    };
    const events = options.accept({
      send: (message) => link.send(message),
      close(reason) {
        link.close(reason);
        ended();
      },
    });
    return {
      message: (message) => events.message(message),
      closed(reason) {
        ended();
        events.closed(reason);
      },
    };
  };
  const failed = (problem: DialProblem): void => {
    if (problem.theirs === 1) advice ??= adviseFirstVersion({ ...options, ...options.target() });
    retry();
    options.failed(problem);
  };
  const start = (): void => {
    const { address, expect } = options.target();
    const { session } = options;
    const linked = session ? (link: Link) => openSession(options, session, link, accept) : accept;
    pending = dial({ ...options, address, expect, accept: linked, failed });
  };

  start();
  return {
    dialAgain() {
      if (stopped || current) return;
      pending.cancel();
      start();
    },
    stop() {
      stopped = true;
      pending.cancel();
      advice?.cancel();
      current?.close('the dialler is stopping');
    },
  };
}
