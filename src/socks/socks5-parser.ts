/**
 * The parser of the `socksv5` package as two pure functions. It expects a stream of its own, so each call
 * gives it a new stand-in that delivers the bytes so far, and nothing is shared between connections.
 */
import { createRequire } from 'node:module';

interface ParsedRequest {
  readonly cmd: 'connect' | 'bind' | 'udp';
}

interface Source {
  on(event: 'data', listener: (chunk: Buffer) => void): void;
  removeListener(): void;
  pause(): void;
  resume(): void;
  unshift(rest: Buffer): void;
}

interface Parser {
  /** Whether a request comes next, rather than a greeting. */
  authed: boolean;
  on(event: string, listener: (value: never) => void): void;
}

const Parser = createRequire(import.meta.url)('socksv5/lib/server.parser.js') as new (
  source: Source,
) => Parser;

/** Undefined while the message is incomplete. */
export type Parsed<T> = { readonly value: T; readonly used: number } | 'malformed' | undefined;

function parse<T>(input: Buffer, event: 'methods' | 'request'): Parsed<T> {
  let result: Parsed<T>;
  let used = input.length;
  let deliver: ((chunk: Buffer) => void) | undefined;
  const nothing = (): void => undefined;
  const parser = new Parser({
    on: (_event, listener) => (deliver = listener),
    unshift: (rest) => (used -= rest.length),
    removeListener: nothing,
    pause: nothing,
    resume: nothing,
  });
  parser.authed = event === 'request';
  parser.on(event, (value: T) => (result = { value, used }));
  parser.on('error', () => (result = 'malformed'));
  deliver?.(input);
  return result;
}

/** The methods that the application offers. */
export const parseGreeting = (input: Buffer): Parsed<Buffer> => parse(input, 'methods');

/** The command and the length of a request. The parser garbles IPv6, so the address is not taken from it. */
export const parseRequest = (input: Buffer): Parsed<ParsedRequest> => parse(input, 'request');
