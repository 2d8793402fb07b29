/**
 * HTTP CONNECT, and the help page for every other request. No response repeats anything from the request or
 * says anything of the user or the group: any web page can make a browser fetch it.
 */
import type { Destination } from '../protocol/flows/dialer.js';
import { EMPTY, utf8 } from '../protocol/wire/bytes.js';
import {
  connectStep,
  destinationOf,
  logIn,
  refuse,
  sameSecret,
  type Caller,
  type Credentials,
  type Refusal,
  type Outcome,
  type Step,
} from './dialect.js';

export const MAX_HEAD_BYTES = 16 * 1024;

const REQUEST_LINE = /^([A-Z][A-Z-]{0,19}) ([^\n]*) HTTP\/1\.[01]\r?\n/;
/** Whatever can still become a request line. */
const START_OF_REQUEST_LINE = /^[A-Z][A-Z-]{0,19}(?: [^\n]*)?$/;
const END_OF_HEAD = /\n\r?\n/;
const AUTHORITY = /^(\[[^\]]*\]|[^:]*):(\d{1,5})$/;
const BASIC = /\nproxy-authorization:[ \t]*basic +([a-z\d+/]+=*)[ \t]*\r?\n/i;

const HELP = `This port is a SOCKS proxy, not a web server or a plain HTTP proxy.

In your program's network settings, choose SOCKS5 with this port's address and
number, and let the proxy resolve names.

  curl --noproxy "" --proxy socks5h://ADDRESS:PORT

A browser needs more than that, or pages can go around the proxy. The manual
has the steps, under "Browsers".

A program that knows only HTTP proxies can use this port for CONNECT (https).
`;

const FAILURE_RESPONSES: Record<Refusal, readonly [status: string, text: string]> = {
  'not-ready': ['503 Service Unavailable', 'The tunnel is not ready.\n'],
  'no-persona': ['403 Forbidden', 'This persona name is not allowed, or too many personas are in use.\n'],
  'refused-by-policy': ['403 Forbidden', 'The exit policy refuses this destination.\n'],
  'network-unreachable': ['502 Bad Gateway', 'The network is unreachable.\n'],
  'host-unreachable': ['502 Bad Gateway', 'The host is unknown or unreachable.\n'],
  'connection-refused': ['502 Bad Gateway', 'The destination refused the connection.\n'],
  'timed-out': ['504 Gateway Timeout', 'The connection timed out.\n'],
};

const head = (status: string, text: string, ...headers: string[]): string =>
  [
    `HTTP/1.1 ${status}`,
    ...headers,
    'Content-Type: text/plain; charset=utf-8',
    `Content-Length: ${text.length}`,
    'Cache-Control: no-store',
    'Connection: close',
    '\r\n',
  ].join('\r\n');

const response = (status: string, text: string, ...headers: string[]): Uint8Array =>
  utf8(head(status, text, ...headers) + text);

const answer = (outcome: Outcome): Uint8Array =>
  outcome === 'opened'
    ? utf8('HTTP/1.1 200 Connection established\r\n\r\n')
    : response(...FAILURE_RESPONSES[outcome]);

/** Undefined if the login is wrong. */
function callerIn(requestHead: string, credentials: Credentials | undefined): Caller | undefined {
  const pair = Buffer.from(BASIC.exec(requestHead)?.[1] ?? '', 'base64');
  // The configured user may itself hold a colon.
  if (credentials && sameSecret(pair, `${credentials.user}:${credentials.password}`))
    return { type: 'default' };
  const colon = pair.includes(':') ? pair.indexOf(':') : pair.length;
  return logIn(pair.subarray(0, colon), pair.subarray(colon + 1), credentials);
}

function parseAuthority(target: string): Destination | undefined {
  const [, host, port] = AUTHORITY.exec(target) ?? [];
  return host === undefined || Number(port) > 0xffff ? undefined : destinationOf(host, Number(port));
}

export function http(input: Buffer, credentials: Credentials | undefined): Step | undefined {
  const text = input.toString('latin1', 0, MAX_HEAD_BYTES);
  const [, method, target = ''] = REQUEST_LINE.exec(text) ?? [];
  if (method === undefined && !START_OF_REQUEST_LINE.test(text)) return refuse(EMPTY);
  const end = END_OF_HEAD.exec(text);
  if (!end) {
    if (text.length < MAX_HEAD_BYTES) return undefined;
    return refuse(response('431 Request Header Fields Too Large', 'The request is too long.\n'));
  }
  if (method !== 'CONNECT') {
    return refuse(utf8(head('501 Not Implemented', HELP) + (method === 'HEAD' ? '' : HELP)));
  }
  const used = end.index + end[0].length;
  const caller = callerIn(text.slice(0, used), credentials);
  if (!caller) {
    const challenge = 'Proxy-Authenticate: Basic realm="proxy", charset="UTF-8"';
    return refuse(response('407 Proxy Authentication Required', 'This proxy needs a password.\n', challenge));
  }
  const to = parseAuthority(target);
  if (!to) return refuse(response('400 Bad Request', 'CONNECT needs a valid HOST:PORT.\n'));
  return connectStep(used, to, answer, caller);
}
