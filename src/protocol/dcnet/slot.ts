/**
 * A slot is always full (R7): the fresh key γ, unless a tag carries it, then everything else sealed under γ.
 * This is the x_i of Protocol 5, except that nothing is in the clear: the paper leaves the echo flag and the accusation
 * readable, and a relay that provoked them at one client would see whether that client owns the slot.
 */
import { nonceOf, seal, SEAL_BYTES, unseal } from '../crypto/symmetric.js';
import type { Scope } from '../setup/scope.js';
import { bytes64, decode, oneOf, rest, struct, u16, uint, Writer, type Value } from '../wire/codec.js';
import { demand } from '../wire/errors.js';
import type { Cell, Pseudonym } from '../wire/indices.js';
import { MAX_STREAM_INDEX } from '../wire/limits.js';
import { cutAnew, type Cut } from '../wire/views.js';
import { GAMMA_BYTES } from './lock/interface.js';
import { lockOf } from './lock/lock.js';

export const SLOT_HEADER_BYTES = 6;
const MAX_BACKLOG = 2 ** 24 - 1;

export interface Slot {
  readonly pseudonym: Pseudonym;
  readonly firstCell: Cell;
  readonly cells: number;
}

const SlotHeader = struct({ kind: oneOf('packet', 'accusation'), backlog: uint(3), length: u16 });
type SlotHeader = Value<typeof SlotHeader>;

const SlotPlaintext = struct({ header: SlotHeader, padded: rest });

/** The owner's word, signed with its pseudonym key, that it sent this bit of this cell as 0. */
export const Accusation = struct({ cell: uint<Cell>(6, MAX_STREAM_INDEX), bit: u16, proof: bytes64 });
export type Accusation = Value<typeof Accusation>;
export const ACCUSATION_BYTES = 72;

export const plaintextBytes = (scope: Scope, cells: number): number =>
  cells * (scope.cellSize - 1) - lockOf(scope).keyBytes - SEAL_BYTES;

/** The room for a packet in a slot of so many cells. */
export const capacityOf = (scope: Scope, cells: number): number =>
  plaintextBytes(scope, cells) - SLOT_HEADER_BYTES;

export const cellsFor = (scope: Scope, packetBytes: number): number =>
  Math.ceil((packetBytes - capacityOf(scope, 0)) / (scope.cellSize - 1));

export function writeSlotHeader(plaintext: Uint8Array, { kind, backlog, length }: SlotHeader): void {
  const writer = new Writer(plaintext);
  writer.uint(1, kind === 'packet' ? 0 : 1);
  writer.uint(3, Math.min(backlog, MAX_BACKLOG));
  writer.uint(2, length);
}

export function readSlot(plaintext: Uint8Array): SlotHeader & { payload: Uint8Array } {
  const { header, padded } = decode(SlotPlaintext, plaintext);
  demand(header.length <= padded.length, 'malformed', 'a packet is longer than its slot');
  return { ...header, payload: padded.subarray(0, header.length) };
}

const nonce = (slot: Slot): Uint8Array => nonceOf(0, slot.pseudonym, slot.firstCell);

/** The slot's content, before traps go in. It is written at the start of `into`, which is given back. */
export function sealSlot(
  scope: Scope,
  slot: Slot,
  gamma: Uint8Array,
  plaintext: Uint8Array,
  into: Uint8Array = new Uint8Array(lockOf(scope).keyBytes + plaintext.length + SEAL_BYTES),
  cut: Cut = cutAnew,
): Uint8Array {
  const start = lockOf(scope).keyBytes;
  if (start > 0) into.set(gamma);
  seal(gamma, nonce(slot), plaintext, cut(into, start, start + plaintext.length + SEAL_BYTES));
  return into;
}

/** `gamma` comes from the tags, or else from the content itself. Undefined if the slot is damaged. */
export function unsealSlot(slot: Slot, content: Uint8Array, gamma?: Uint8Array): Uint8Array | undefined {
  if (gamma) return unseal(gamma, nonce(slot), content);
  return unseal(content.subarray(0, GAMMA_BYTES), nonce(slot), content.subarray(GAMMA_BYTES));
}
