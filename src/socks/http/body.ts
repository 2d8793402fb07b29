/**
 * Finds where the body of an HTTP/1 message ends (RFC 9112, 6 and 7). Whatever two readers might end at different bytes
 * is refused: the rest would pass for the next message, which may be another host's.
 */
import { isHopByHop, listOf, parseField, valuesOf, type Field } from './head.js';

/** A number is a length. `unframed` is a message with neither a length nor chunks. */
export type Framing = number | 'chunked' | 'unframed';

const MAX_LINE_BYTES = 4096;
const MAX_TRAILER_FIELDS = 64;
const CHUNK_SIZE = /^0*([\da-f]{1,12})[ \t]*(?:;[\t\x20-\x7e\x80-\xff]*)?$/i;

/** Undefined if the fields are ambiguous. */
export function framingOf(version: string, fields: readonly Field[]): Framing | undefined {
  const [codings, lengths] = [listOf(fields, 'transfer-encoding'), valuesOf(fields, 'content-length')];
  if (codings.length > 0) {
    const chunkedLast = codings.indexOf('chunked') === codings.length - 1;
    return chunkedLast && version === '1.1' && lengths.length === 0 ? 'chunked' : undefined;
  }
  const [length] = lengths;
  if (length === undefined) return 'unframed';
  return /^\d{1,15}$/.test(length) && lengths.every((each) => each === length) ? Number(length) : undefined;
}

export class Body {
  /** Bytes that pass unread before the next line. */
  private remaining: number;
  private nextLine: 'size' | 'end-of-chunk' | 'trailer' | 'none';
  /** A line is passed on only once it is whole and valid. */
  private line = '';
  private trailerFields = 0;

  constructor(framing: Framing) {
    this.remaining = framing === 'chunked' ? 0 : framing === 'unframed' ? Infinity : framing;
    this.nextLine = framing === 'chunked' ? 'size' : 'none';
  }

  get complete(): boolean {
    return this.remaining === 0 && this.nextLine === 'none';
  }

  /** Gives `pass` what belongs to the body, and returns what follows it. Undefined if the body is malformed. */
  take(input: Uint8Array, pass: (bytes: Uint8Array) => void): Uint8Array | undefined {
    const pieces: Uint8Array[] = [];
    let rest: Uint8Array | undefined = input;
    while (rest && rest.length > 0 && !this.complete) {
      const count = Math.min(this.remaining, rest.length);
      if (count === 0) rest = this.takeLine(rest, pieces);
      else {
        pieces.push(rest.subarray(0, count));
        this.remaining -= count;
        rest = rest.subarray(count);
      }
    }
    if (pieces[0]) pass(pieces.length === 1 ? pieces[0] : Buffer.concat(pieces));
    return rest;
  }

  private takeLine(input: Uint8Array, pieces: Uint8Array[]): Uint8Array | undefined {
    const count = input.indexOf(0x0a) + 1 || input.length;
    if (this.line.length + count > MAX_LINE_BYTES) return undefined;
    this.line += Buffer.from(input.buffer, input.byteOffset, count).toString('latin1');
    const { line } = this;
    if (line.endsWith('\n')) {
      this.line = '';
      const verdict = line.endsWith('\r\n') ? this.judge(line.slice(0, -2)) : 'malformed';
      if (verdict === 'malformed') return undefined;
      if (verdict === 'pass') pieces.push(Buffer.from(line, 'latin1'));
    }
    return input.subarray(count);
  }

  private judge(line: string): 'pass' | 'drop' | 'malformed' {
    if (this.nextLine === 'size') {
      const size = CHUNK_SIZE.exec(line)?.[1];
      if (size === undefined) return 'malformed';
      this.remaining = parseInt(size, 16);
      this.nextLine = this.remaining > 0 ? 'end-of-chunk' : 'trailer';
      return 'pass';
    }
    if (line === '') {
      this.nextLine = this.nextLine === 'trailer' ? 'none' : 'size';
      return 'pass';
    }
    const field = this.nextLine === 'trailer' ? parseField(line) : undefined;
    if (!field || ++this.trailerFields > MAX_TRAILER_FIELDS) return 'malformed';
    return isHopByHop(field) ? 'drop' : 'pass';
  }
}
