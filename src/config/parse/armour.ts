/**
 * Bytes as a block of text that survives mail and chat. Spacing, quoting and text around the block do not
 * matter; any change to the block's own characters is refused.
 */
import { transcript } from '../../protocol/crypto/transcript.js';
import { concat, equal } from '../../protocol/wire/bytes.js';
import { ConfigError } from '../errors.js';

export type Kind = 'GROUP' | 'EVIDENCE' | 'PRIVATE KEY';

const VERSION = '1';
const CHECKSUM_BYTES = 6;

/** What mail and chat put between the characters of a line without showing it. */
export const INVISIBLE = /[\s\u00ad\u200b-\u200f\u2060\ufeff]+/g;

const RECOVERY: Readonly<Record<Kind, string>> = {
  GROUP: 'Ask the administrator for the signed group file again, as an attachment.',
  EVIDENCE: 'Copy it again from the evidence folder of the node that saved it.',
  'PRIVATE KEY': 'Restore it from a backup, or make a new home and have its card replace the old one.',
};

const checksum = (kind: Kind, bytes: Uint8Array): Uint8Array =>
  transcript('armour', kind, bytes).subarray(0, CHECKSUM_BYTES);

export function armour(kind: Kind, bytes: Uint8Array): string {
  const body = Buffer.from(concat([bytes, checksum(kind, bytes)])).toString('base64');
  const edge = (word: string): string => `-----${word} PRIFI ${kind} V${VERSION}-----\n`;
  return edge('BEGIN') + body.replace(/.{1,64}/g, '$&\n') + edge('END');
}

export function lineAt(text: string, offset: number): number {
  let line = 1;
  for (let at = text.indexOf('\n'); at >= 0 && at < offset; at = text.indexOf('\n', at + 1)) line++;
  return line;
}

const IS_BASE64 = Array.from({ length: 256 }, (_, byte) => /[A-Za-z\d+/=]/.test(String.fromCharCode(byte)));

/** In place, since a regular expression would take a gigabyte over evidence with a space after every letter. */
function base64In(text: string): string {
  const bytes = Buffer.from(text);
  let length = 0;
  for (const byte of bytes) if (IS_BASE64[byte]) bytes[length++] = byte;
  return bytes.toString('latin1', 0, length);
}

export function unarmour(kind: Kind, text: string, path: string): Uint8Array {
  const refuse = (cause: string, offset?: number, nextStep = RECOVERY[kind]): ConfigError =>
    new ConfigError(
      `${path}${offset === undefined ? '' : `, line ${lineAt(text, offset)}`}: ${cause}.`,
      nextStep,
    );
  // Editors turn runs of hyphens into dashes, so the words alone mark an edge.
  const edges = /(BEGIN|END)\s{1,8}PRIFI\s{1,8}(GROUP|EVIDENCE|PRIVATE\sKEY)\s{1,8}V(\d{1,4})(?!\d)/g;
  const [begin, end, another] = text.matchAll(edges);
  const wanted = `"BEGIN PRIFI ${kind} V${VERSION}"`;
  if (begin?.[1] !== 'BEGIN') throw refuse(text.trim() ? `no line says ${wanted}` : 'the file is empty');
  if (begin[2] !== kind) {
    throw refuse(`it says "${begin[0]}" and not ${wanted}`, begin.index, 'Check that it is the right file.');
  }
  if (begin[3] !== VERSION) throw refuse('it was written by a later release', begin.index, 'Upgrade PriFi.');
  if (end?.[1] !== 'END' || end[2] !== kind || end[3] !== VERSION) {
    throw refuse('the block is cut short, for its END line is missing', text.trimEnd().length);
  }
  if (another) throw refuse('a second block begins', another.index, 'Keep only the one that you mean.');

  const start = begin.index + begin[0].length;
  const inner = text.slice(start, end.index);
  const stray = /[^A-Za-z\d+/=>\t\n\p{Zs}\p{Pd}\u00ad\u200b-\u200f\u2060\ufeff]/u.exec(inner);
  if (stray) throw refuse('a character does not belong in the block', start + stray.index);
  const body = base64In(inner);
  const all = Buffer.from(body, 'base64');
  const bytes = all.subarray(0, -CHECKSUM_BYTES);
  if (all.toString('base64') !== body || !equal(all.subarray(bytes.length), checksum(kind, bytes))) {
    const last = lineAt(text, end.index);
    throw refuse(
      `the block from here to line ${last} was altered or cut: its checksum is wrong`,
      begin.index,
    );
  }
  return bytes;
}
