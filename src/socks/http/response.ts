/**
 * Reads a server's answer to one plain request, with no I/O. The application may send its next request, to any host,
 * over the same connection. So it must end this answer at the same byte as we do, and get nothing from this server
 * after that.
 */
import { EMPTY } from '../../protocol/wire/bytes.js';
import type { PlainRequest } from '../dialect.js';
import { Body, framingOf } from './body.js';
import { endOfHead, endToEnd, fieldsOf, persists, writeHead, type Field } from './head.js';

export const MAX_RESPONSE_HEAD_BYTES = 64 * 1024;

const STATUS_LINE = /^(HTTP\/(1\.[01]) ([1-9]\d\d)(?: [\t\x20-\x7e\x80-\xff]*)?)\r?\n/;
const SWITCHING_PROTOCOLS = 101;
const PROXY_AUTHENTICATION_REQUIRED = 407;
const WITHOUT_BODY = [204, 304];

/** What becomes of the two connections after the answer. */
export type Sequel = 'keep-both' | 'keep-application' | 'close' | 'switch-protocols';

export class Response {
  /** Whether the server has sent anything. */
  begun = false;
  /** Known once the final head has been passed on. */
  sequel: Sequel | undefined;
  private head = '';
  private body: Body | undefined;

  constructor(
    private readonly request: PlainRequest,
    private readonly requestBody: Body,
  ) {}

  get complete(): boolean {
    return this.body?.complete ?? false;
  }

  /** Gives `pass` the answer as the application is to see it, and returns what follows. Undefined if it is malformed. */
  take(input: Uint8Array, pass: (bytes: Uint8Array) => void): Uint8Array | undefined {
    this.begun = true;
    let rest: Uint8Array | undefined = input;
    while (rest && rest.length > 0 && !this.body) rest = this.takeHead(rest, pass);
    return rest && this.body ? this.body.take(rest, pass) : rest;
  }

  private takeHead(input: Uint8Array, pass: (bytes: Uint8Array) => void): Uint8Array | undefined {
    const before = this.head.length;
    const count = Math.min(input.length, MAX_RESPONSE_HEAD_BYTES - before);
    const added = Buffer.from(input.buffer, input.byteOffset, count).toString('latin1');
    // Only the new bytes are searched, or a head in one-byte pieces would take quadratic time.
    const overlap = this.head.slice(-2);
    const end = endOfHead(overlap + added);
    if (end === undefined) {
      this.head += added;
      return this.head.length < MAX_RESPONSE_HEAD_BYTES ? EMPTY : undefined;
    }
    const used = end - overlap.length;
    const head = this.rewrite(this.head + added.slice(0, used));
    this.head = '';
    if (!head) return undefined;
    pass(head);
    return input.subarray(used);
  }

  private rewrite(head: string): Uint8Array | undefined {
    const { request } = this;
    const [, line, version = '', code] = STATUS_LINE.exec(head) ?? [];
    const [status, fields] = [Number(code), fieldsOf(head.replace(/\r?\n[ \t]+/g, ' '))];
    // The application would take a 407 for ours, and might ask its user for a password.
    if (line === undefined || !fields || status === PROXY_AUTHENTICATION_REQUIRED) return undefined;
    if (status === SWITCHING_PROTOCOLS) {
      if (!request.upgrade) return undefined;
      this.sequel = 'switch-protocols';
      this.body = new Body('unframed');
      return writeHead(line, endToEnd(fields, ['upgrade']));
    }
    if (status < 200) return writeHead(line, endToEnd(fields, []));

    const empty = request.method === 'HEAD' || WITHOUT_BODY.includes(status);
    const framing = empty ? 0 : framingOf(version, fields);
    if (framing === undefined) return undefined;
    this.body = new Body(framing);
    // An application that is answered early may leave its body unsent. Its next request would then pass for that body.
    const goesOn = request.persistent && framing !== 'unframed' && this.requestBody.complete;
    const modern = version === '1.1' && request.version === '1.1';
    if (!goesOn || (framing === 'chunked' && !modern)) this.sequel = 'close';
    else this.sequel = persists(version, fields) ? 'keep-both' : 'keep-application';
    const option = this.sequel === 'close' ? 'close' : modern ? undefined : 'keep-alive';
    const own: Field[] = option ? [['Connection', option]] : [];
    return writeHead(line, [...endToEnd(fields, []), ...own]);
  }
}
