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

export type Outcome = 'opened' | Failure;

export type Request =
  | { readonly type: 'connect'; readonly to: Destination; readonly answer: (outcome: Outcome) => Uint8Array }
  /** `from` is where the application says that its datagrams will come from, if it says. */
  | { readonly type: 'associate'; readonly from: Destination | undefined };

export type Step =
  | { readonly type: 'next'; readonly used: number; readonly reply: Uint8Array; readonly stage: Stage }
  | { readonly type: 'request'; readonly used: number; readonly request: Request }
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
): Step {
  return to
    ? { type: 'request', used, request: { type: 'connect', to, answer } }
    : refuse(answer('host-unreachable'));
}

const digest = (value: Uint8Array | string): Buffer => createHash('sha256').update(value).digest();

/** Takes the same time wherever the two differ. */
export const sameSecret = (given: Uint8Array, expected: string): boolean =>
  timingSafeEqual(digest(given), digest(expected));
