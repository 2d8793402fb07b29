/**
 * Pads, the paper's PRG(r_ij): one stream for each pseudonym, indexed by cell, and one for the wake field, indexed by the epoch's
 * rounds (R6). Their keys come from two fresh keys and the epoch's id (R3).
 */
import { asSecret, type Secret } from '../crypto/secrets.js';
import { BLOCK_BYTES, nonceOf, xorStream } from '../crypto/symmetric.js';
import { transcript, transcriptInto } from '../crypto/transcript.js';
import { MAX_PSEUDONYMS } from '../group/group.js';
import { pseudonymCount, type Epoch } from '../setup/schedule.js';
import { blob, list, struct, u16, uint, type Value } from '../wire/codec.js';
import { MAX_BATCH_BYTES, MAX_STREAM_INDEX } from '../wire/limits.js';
import { lockOf } from './lock/lock.js';

/** The stream number of the wake field; every other stream has its pseudonym's number. */
export const WAKE = 0xffff;

const StreamIndex = uint(6, MAX_STREAM_INDEX);

/** A bit of a cell, or of the wake field of one of the epoch's rounds. */
export const Position = struct({ stream: u16, index: StreamIndex, bit: u16 });
export type Position = Value<typeof Position>;

/** Two bits for each pseudonym. */
export const wakeBytes = (epoch: Epoch): number => Math.ceil(pseudonymCount(epoch) / 4);

export const unitBytes = (epoch: Epoch, stream: number): number =>
  stream === WAKE ? wakeBytes(epoch) : epoch.scope.cellSize;

export const sigmaBytes = (epoch: Epoch, stream: number): number =>
  stream === WAKE ? 0 : lockOf(epoch.scope).sigmaBytes;

/** What one unit of a stream takes up in a batch. */
export const batchBytes = (epoch: Epoch, stream: number): number =>
  unitBytes(epoch, stream) + sigmaBytes(epoch, stream);

export const isStream = (epoch: Epoch, stream: number): boolean =>
  stream === WAKE || stream < pseudonymCount(epoch);

export type KeyPurpose = 'pad' | 'mask' | 'tag' | 'trap' | 'record';

/** The keys for many pairs. They lie side by side in memory, since every round reads them all. */
export function pairKeys(purpose: KeyPurpose, epoch: Epoch, shared: readonly Uint8Array[]): Secret[] {
  const all = new ArrayBuffer(32 * shared.length);
  return shared.map((secret, i) =>
    asSecret(transcriptInto(new Uint8Array(all, 32 * i, 32), `${purpose} key`, [epoch.id, secret])),
  );
}

/**
 * The KDF of Protocol 1, step 3, for one pair; `pairKeys` gives the same keys for many. It hashes in the purpose
 * and the epoch's id, so that one Diffie-Hellman value gives unrelated keys for each use (R3).
 */
export const keyOf = (purpose: KeyPurpose, epoch: Epoch, shared: Uint8Array): Secret =>
  asSecret(transcript(`${purpose} key`, epoch.id, shared));

/** ChaCha20 counts blocks in 32 bits, so a stream is a row of segments, each with its own nonce. */
const SEGMENT_BYTES = 2 ** 36;

/** XORs one key's stream onto `data`, from a byte offset that is a multiple of the block size. */
export function xorKeyStream(key: Uint8Array, stream: number, offset: number, data: Uint8Array): void {
  const within = offset % SEGMENT_BYTES;
  const room = SEGMENT_BYTES - within;
  const head = data.length > room ? data.subarray(0, room) : data;
  xorStream(key, nonceOf(0, stream, Math.floor(offset / SEGMENT_BYTES)), within / BLOCK_BYTES, head);
  if (head !== data) xorKeyStream(key, stream, offset + room, data.subarray(room));
}

export function xorStreams(
  keys: readonly Uint8Array[],
  stream: number,
  offset: number,
  data: Uint8Array,
): void {
  for (const key of keys) xorKeyStream(key, stream, offset, data);
}

/** The XOR of the keys' streams, from any byte offset. */
export function sumStreams(
  keys: readonly Uint8Array[],
  stream: number,
  offset: number,
  length: number,
): Uint8Array {
  const skipped = offset % BLOCK_BYTES;
  const sum = Buffer.allocUnsafe(skipped + length).fill(0);
  xorStreams(keys, stream, offset - skipped, sum);
  return sum.subarray(skipped);
}

/** So many more cells, or rounds, of a stream. */
export const PadCredit = list(struct({ stream: u16, count: u16 }), MAX_PSEUDONYMS + 1);
export type PadCredit = Value<typeof PadCredit>;

export const Span = struct({
  stream: u16,
  first: StreamIndex,
  pads: blob(MAX_BATCH_BYTES),
  sigmas: blob(MAX_BATCH_BYTES),
});
export type Span = Value<typeof Span>;

export const Spans = list(Span, MAX_PSEUDONYMS + 1);

/** Encoded spans. They stay bytes on the wire, so that the signature is checked without a copy. */
export const SpanBytes = blob(2 * MAX_BATCH_BYTES);

export const batchDigest = (epoch: Epoch, spans: Uint8Array): Uint8Array =>
  transcript('pads', epoch.id, spans);
