/**
 * What the port's three protocols have in common. A handshake is a chain of pure stages: each looks at the
 * bytes so far, and either needs more or decides. So the way in which bytes are split never matters.
 */
import { createHash, timingSafeEqual } from 'node:crypto';
import { Destination, type Failure } from '../protocol/flows/dialer.js';
import { parseHost, withoutBrackets } from '../transport/host-syntax.js';

export interface Credentials {
  readonly user: string;
  readonly password: string;
}

/** Whose traffic a connection is (R20). A command's persona is reached by a secret key, and never by its name. */
export type Caller =
  | { readonly type: 'default' }
  | { readonly type: 'named'; readonly name: string }
  | { readonly type: 'command'; readonly key: string };

export type Refusal = Failure | 'no-persona';
export type Outcome = 'opened' | Refusal;

/** A request for an `http://` address. Its body follows. */
export interface PlainRequest {
  readonly type: 'plain';
  readonly to: Destination;
  readonly method: string;
  readonly version: string;
  /** As the server is to get it. */
  readonly head: Uint8Array;
  readonly framing: number | 'chunked';
  /** The application means to send another request over this connection. */
  readonly persistent: boolean;
  readonly upgrade: boolean;
}

export type Request =
  | PlainRequest
  /** Tor's extensions of SOCKS5: the address of a name, and the name of an address. */
  | { readonly type: 'resolve' | 'resolve-address'; readonly host: string }
  | { readonly type: 'connect'; readonly to: Destination; readonly answer: (outcome: Outcome) => Uint8Array }
  /** `from` is where the application says that its datagrams will come from, if it says. */
  | { readonly type: 'associate'; readonly from: Destination | undefined };

/** A step that names no `caller` leaves it as it was. */
export type Step =
  | {
      readonly type: 'next';
      readonly used: number;
      readonly reply: Uint8Array;
      readonly stage: Stage;
      readonly caller?: Caller;
    }
  | { readonly type: 'request'; readonly used: number; readonly request: Request; readonly caller?: Caller }
  /** The reply may be empty. The connection closes after it. */
  | { readonly type: 'refuse'; readonly reply: Uint8Array };

/** Undefined asks for more bytes, which a stage does only up to a bound of its own. */
export type Stage = (input: Buffer) => Step | undefined;

export const refuse = (reply: Uint8Array): Step => ({ type: 'refuse', reply });

/** Undefined for a host that must not be sent on. An address comes out in its usual spelling. */
export function destinationOf(text: string, port: number): Destination | undefined {
  const bare = withoutBrackets(text);
  const host = parseHost(bare);
  if (!host) return undefined;
  return new Destination(host.kind === 'address' && !host.zoned ? host.address.toString() : bare, port);
}

export function connectStep(
  used: number,
  to: Destination | undefined,
  answer: (outcome: Outcome) => Uint8Array,
  caller?: Caller,
): Step {
  return to
    ? { type: 'request', used, request: { type: 'connect', to, answer }, ...(caller && { caller }) }
    : refuse(answer('host-unreachable'));
}

const digest = (value: Uint8Array | string): Buffer => createHash('sha256').update(value).digest();

/** Takes the same time wherever the two differ. */
export const sameSecret = (given: Uint8Array, expected: string): boolean =>
  timingSafeEqual(digest(given), digest(expected));

const PERSONA_PREFIX = 'persona-';

/** The name is not judged here. One that is not allowed must be refused later, and never mean the default persona. */
export function callerOf(user: Buffer): Caller {
  const text = user.toString('latin1');
  return text.startsWith(PERSONA_PREFIX)
    ? { type: 'named', name: text.slice(PERSONA_PREFIX.length) }
    : { type: 'default' };
}

/** Undefined if the login is wrong. The user of the credentials is the default persona, however it is spelt. */
export function logIn(
  user: Buffer,
  password: Buffer,
  credentials: Credentials | undefined,
): Caller | undefined {
  const caller = callerOf(user);
  if (!credentials) return caller;
  const rightUser = sameSecret(user, credentials.user);
  if (!sameSecret(password, credentials.password)) return undefined;
  if (rightUser) return { type: 'default' };
  return caller.type === 'named' ? caller : undefined;
}
