/**
 * Public keys as people pass them around: cards, keys in a description, and fingerprints. All are free of
 * letter case and of characters that a chat reads as markup, and a damaged card or key is never read as another.
 */
import { transcript } from '../../protocol/crypto/transcript.js';
import { MAX_ADDRESS_BYTES, MAX_NAME_BYTES, type Role } from '../../protocol/group/group.js';
import { nameProblem, splitAddress } from '../../protocol/group/rules.js';
import { at, concat, equal, toHex } from '../../protocol/wire/bytes.js';
import * as c from '../../protocol/wire/codec.js';
import { ProtocolError } from '../../protocol/wire/errors.js';
import { ConfigError } from '../errors.js';
import { INVISIBLE } from './armour.js';
import { BadValue, word, type Check } from './values.js';

export interface Card {
  readonly role: Role;
  readonly name: string;
  readonly key: Uint8Array;
  /** Empty for a client. */
  readonly address: string;
}

export const ALPHABET = 'abcdefghijklmnopqrstuvwxyz234567';
export const CHECKSUM_BYTES = 5;
const MAX_CARD_LENGTH = 1024;
const payload = c.struct({
  key: c.bytes32,
  name: c.text(MAX_NAME_BYTES),
  address: c.text(MAX_ADDRESS_BYTES),
});

/** Base 32 of the bytes and a checksum that also covers what they are. */
export function seal(label: string, bytes: Uint8Array): string {
  const all = concat([bytes, transcript('checksum', label, bytes).subarray(0, CHECKSUM_BYTES)]);
  const bits = Array.from(all, (byte) => byte.toString(2).padStart(8, '0')).join('');
  return bits.replace(/.{1,5}/g, (five) => ALPHABET.charAt(parseInt(five.padEnd(5, '0'), 2)));
}

export function unseal(label: string, text: string): Uint8Array | undefined {
  const bits = text.replace(/./g, (letter) => ALPHABET.indexOf(letter).toString(2).padStart(5, '0'));
  const all = Uint8Array.from(bits.match(/.{8}/g) ?? [], (eight) => parseInt(eight, 2));
  const bytes = all.subarray(0, -CHECKSUM_BYTES);
  return seal(label, bytes) === text ? bytes : undefined;
}

export const cardText = (card: Card): string =>
  `prifi1-${card.role}-${seal(card.role, c.encode(payload, card))}`;

/** Drops the spacing, the quoting and the look-alike hyphens that a card picks up on its way. */
const bare = (line: string): string =>
  line
    .replace(INVISIBLE, '')
    .replace(/[>`"'\u2018-\u201f]/g, '')
    .replace(/\p{Pd}/gu, '-')
    .toLowerCase();

export const looksLikeCard = (text: string): boolean => /^prifi\d+-(relay|guard|client)-/.test(bare(text));

function parseCard(text: string, place: string): Card {
  const refuse = (cause: string, nextStep = 'Have its owner send what "prifi card" prints.'): ConfigError =>
    new ConfigError(`${place}: ${cause}.`, nextStep);
  const [, version, role, body = ''] = /^prifi(\d+)-(relay|guard|client)-(.*)$/.exec(text) ?? [];
  if (role === undefined) {
    const nextStep = 'A card begins like "prifi1-client-". Put "#" before any line that is not part of one.';
    throw refuse('this is not a card', nextStep);
  }
  if (version !== '1') throw refuse('the card is from a later release', 'Upgrade PriFi.');
  const bytes = body.length <= MAX_CARD_LENGTH ? unseal(role, body) : undefined;
  if (!bytes) throw refuse('the card was cut or altered, or other text follows it: its checksum is wrong');
  try {
    const card = { role: role as Role, ...c.decode(payload, bytes) };
    const problem = nameProblem(card.name);
    if (problem) throw refuse(`the name on the card ${problem}`);
    if (role !== 'client' && !splitAddress(card.address)?.port) throw refuse('the card has no valid address');
    return card;
  } catch (error) {
    throw error instanceof ProtocolError ? refuse(`the card is ${error.message}`) : error;
  }
}

/** Cards may be wrapped anywhere. Whatever is neither a card nor a comment is refused, so that none is missed. */
export function parseCards(text: string, source: string): Card[] {
  const lines = text.split('\n').map((line) => bare(line.split('#')[0] ?? ''));
  const all = lines.join('');
  if (all === '') throw new ConfigError(`${source} holds no card.`, 'Check that it is the right file.');
  const several = text.trim().includes('\n');
  let line = 0;
  let lineEnd = 0;
  let offset = 0;
  return all.split(/(?=prifi\d{1,4}-)/).map((piece) => {
    while (lineEnd <= offset) lineEnd += at(lines, line++).length;
    offset += piece.length;
    return parseCard(piece, several ? `${source}, line ${line}` : source);
  });
}

export const keyText = (key: Uint8Array): string => seal('key', key);

export const publicKey: Check<Uint8Array> = (value) => {
  const key = unseal('key', bare(word(value)));
  if (key?.length === 32) return key;
  throw new BadValue(
    'was cut or altered: its checksum is wrong',
    'Delete this entry and add its card again.',
  );
};

/** A line such as `prifi1-group-...`, which holds 32 bytes. */
const codeOf =
  (kind: string, nextStep: string): Check<Uint8Array> =>
  (value) => {
    const [, version, body = ''] = new RegExp(`^prifi(\\d+)-${kind}-(.{0,99})`).exec(bare(word(value))) ?? [];
    if (version === undefined) throw new BadValue(`does not begin with "prifi1-${kind}-"`, nextStep);
    if (version !== '1') throw new BadValue('is from a later release', 'Upgrade PriFi.');
    const bytes = unseal(kind, body);
    if (bytes?.length === 32) return bytes;
    throw new BadValue('was cut or altered: its checksum is wrong', nextStep);
  };

/** A group's id, for the keepers of its servers. */
export const groupCodeText = (id: Uint8Array): string => `prifi1-group-${seal('group', id)}`;
export const groupCode = codeOf(
  'group',
  'Ask the administrator for the code that "prifi group show" prints.',
);

/** The public half of a spare administrator's key. */
export const spareCardText = (key: Uint8Array): string => `prifi1-spare-${seal('spare', key)}`;
export const spareCard = codeOf('spare', '"prifi card" prints it in the home of the spare key.');

export const fingerprintBytes = (key: Uint8Array): Uint8Array =>
  transcript('fingerprint', key).subarray(0, 20);

/** For people to compare by eye or over the telephone. */
export const fingerprint = (key: Uint8Array): string =>
  toHex(fingerprintBytes(key)).replace(/.{4}(?!$)/g, '$&-');

export function hasFingerprint(key: Uint8Array, typed: string): boolean {
  const digits = bare(typed).replace(/[-:]/g, '');
  if (!/^[\da-f]{40}$/.test(digits)) {
    throw new ConfigError('A fingerprint has 40 hexadecimal digits, and this is not one.', 'Give all of it.');
  }
  return equal(Buffer.from(digits, 'hex'), fingerprintBytes(key));
}
