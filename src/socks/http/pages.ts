/**
 * The proxy's own HTTP responses. None repeats anything from the request or says anything of the user or the group:
 * any web page can make a browser fetch one.
 */
import { utf8 } from '../../protocol/wire/bytes.js';
import type { Outcome, Refusal } from '../dialect.js';

const HELP = `This port is a SOCKS and HTTP proxy, not a web server.

In your program's network settings, choose SOCKS5 with this port's address and
number, and let the proxy resolve names.

  curl --noproxy "" --proxy socks5h://ADDRESS:PORT

A browser needs more than that, or pages can go around the proxy. The manual
has the steps, under "Browsers".

A program that knows only HTTP proxies can use this port too: set
http_proxy and https_proxy to http://ADDRESS:PORT.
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

export const page = (status: string, text: string, ...headers: string[]): Uint8Array =>
  utf8(head(status, text, ...headers) + text);

export const answer = (outcome: Outcome): Uint8Array =>
  outcome === 'opened'
    ? utf8('HTTP/1.1 200 Connection established\r\n\r\n')
    : page(...FAILURE_RESPONSES[outcome]);

export const helpPage = (method: string): Uint8Array =>
  utf8(head('501 Not Implemented', HELP) + (method === 'HEAD' ? '' : HELP));

export const badRequest = (text: string): Uint8Array => page('400 Bad Request', `${text}\n`);

export const BAD_RESPONSE = page('502 Bad Gateway', 'The destination sent no valid HTTP response.\n');
