/**
 * An HTTP request to the port: CONNECT, one for an `http://` address, or a stray one, which gets the help page. Only a
 * program that was told of the proxy puts a whole address in its request line. A web page cannot make a browser do so.
 */
import type { Destination } from '../../protocol/flows/dialer.js';
import { EMPTY } from '../../protocol/wire/bytes.js';
import { connectStep, destinationOf, logIn, refuse, sameSecret } from '../dialect.js';
import type { Caller, Credentials, PlainRequest, Step } from '../dialect.js';
import { framingOf } from './body.js';
import { endOfHead, endToEnd, fieldsOf, isNamed, listOf, persists, valuesOf, writeHead } from './head.js';
import type { Field } from './head.js';
import { answer, badRequest, helpPage, page } from './pages.js';

export const MAX_HEAD_BYTES = 16 * 1024;

const REQUEST_LINE = /^([A-Z][A-Z_-]{0,19}) ([^\n]*) HTTP\/(1\.[01])\r?\n/;
/** Whatever can still become a request line. */
const START_OF_REQUEST_LINE = /^[A-Z][A-Z_-]{0,19}(?: [^\n]*)?$/;
const AUTHORITY = /^(\[[^\]]*\]|[^:]*):(\d{1,5})$/;
const SCHEME = /^[a-z][a-z\d+.-]*:\/\//i;
/** The authority, and the path with its query. A fragment is not for the server. */
const HTTP_ADDRESS = /^http:\/\/([^/?#]*)([/?][!"$-~\x80-\xff]*)?(?:#[!-~\x80-\xff]*)?$/i;
const BASIC = /\nproxy-authorization:[ \t]*basic +([a-z\d+/]+=*)[ \t]*\r?\n/i;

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

/** The address decides where a request goes, so `Host` must say the same (RFC 9112, 3.2.2). */
function withHost(fields: readonly Field[], authority: string, to: Destination): Field[] {
  const spelling = (host: string): string => host.toLowerCase().replace(/:80$/, '');
  if (!fields.some((field) => isNamed(field, 'host')))
    return [['Host', to.port === 80 ? spelling(authority) : authority], ...fields];
  return fields.map((field) =>
    isNamed(field, 'host') && spelling(field[1]) !== spelling(authority) ? [field[0], authority] : field,
  );
}

/** The request as the program would have sent it with no proxy, or else why it is refused. */
function plainRequest(method: string, target: string, version: string, head: string): PlainRequest | string {
  const [, authority = '', rest = ''] = HTTP_ADDRESS.exec(target) ?? [];
  const to = parseAuthority(/:\d+$/.test(authority) ? authority : `${authority.replace(/:$/, '')}:80`);
  if (!to) return 'The address must be http://HOST[:PORT]/PATH. For https, use CONNECT.';
  const fields = fieldsOf(head);
  if (!fields || valuesOf(fields, 'host').length > 1) return 'A header is malformed.';
  const framing = framingOf(version, fields);
  if (framing === undefined) return 'The length of the body is ambiguous.';

  const upgrade = listOf(fields, 'connection').includes('upgrade') && valuesOf(fields, 'upgrade').length > 0;
  const passed = endToEnd(fields, ['close', 'keep-alive', ...(upgrade ? ['upgrade'] : [])]);
  const path = rest === '' && method === 'OPTIONS' ? '*' : rest.startsWith('/') ? rest : `/${rest}`;
  return {
    type: 'plain',
    to,
    method,
    version,
    head: writeHead(`${method} ${path} HTTP/${version}`, withHost(passed, authority, to)),
    framing: framing === 'unframed' ? 0 : framing,
    persistent: persists(version, fields) && !listOf(fields, 'proxy-connection').includes('close'),
    upgrade,
  };
}

export function http(input: Buffer, credentials: Credentials | undefined): Step | undefined {
  const text = input.toString('latin1', 0, MAX_HEAD_BYTES);
  const [, method, target = '', version = ''] = REQUEST_LINE.exec(text) ?? [];
  if (method === undefined && !START_OF_REQUEST_LINE.test(text)) return refuse(EMPTY);
  const used = endOfHead(text);
  if (used === undefined || method === undefined) {
    if (text.length < MAX_HEAD_BYTES) return undefined;
    return refuse(page('431 Request Header Fields Too Large', 'The request is too long.\n'));
  }
  if (method !== 'CONNECT' && !SCHEME.test(target)) return refuse(helpPage(method));
  const head = text.slice(0, used);
  const caller = callerIn(head, credentials);
  if (!caller) {
    const challenge = 'Proxy-Authenticate: Basic realm="proxy", charset="UTF-8"';
    return refuse(page('407 Proxy Authentication Required', 'This proxy needs a password.\n', challenge));
  }
  if (method === 'CONNECT') {
    const to = parseAuthority(target);
    return to
      ? connectStep(used, to, answer, caller)
      : refuse(badRequest('CONNECT needs a valid HOST:PORT.'));
  }
  const request = plainRequest(method, target, version, head);
  return typeof request === 'string'
    ? refuse(badRequest(request))
    : { type: 'request', used, request, caller };
}
