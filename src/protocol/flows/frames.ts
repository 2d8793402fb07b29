/**
 * The byte stream of a tunnel is a sequence of frames, each behind a three-byte length. Packets may split it at
 * any byte. The reader passes stream data on at once and buffers only other frames, of which the largest is a
 * datagram.
 */
import { at, EMPTY } from '../wire/bytes.js';
import { decode, mapped, oneOf, rest, struct, text, u16, u32, u48, union, Writer } from '../wire/codec.js';
import type { Value } from '../wire/codec.js';
import { demand } from '../wire/errors.js';
import { Destination, FAILURES } from './dialer.js';
import { MAX_DATAGRAM_BYTES, MAX_HOST_BYTES } from './limits.js';
import { detached } from './queues.js';

const destination = mapped(
  struct({ host: text(MAX_HOST_BYTES), port: u16 }),
  ({ host, port }) => new Destination(host, port),
  ({ host, port }) => ({ host, port }),
);

export const fitsFrame = ({ host, port }: Destination): boolean =>
  Buffer.byteLength(host) <= MAX_HOST_BYTES && port === (port & 0xffff);

const DATA = 0;

export const frameCodec = union({
  data: [DATA, { flow: u32, bytes: rest }],
  open: [1, { flow: u32, window: u32, to: destination }],
  associate: [2, { flow: u32 }],
  opened: [3, { flow: u32, window: u32 }],
  failed: [4, { flow: u32, failure: oneOf(...FAILURES) }],
  credit: [5, { flow: u32, limit: u48 }],
  end: [6, { flow: u32 }],
  reset: [7, { flow: u32 }],
  datagram: [8, { flow: u32, peer: destination, bytes: rest }],
  ping: [9, { flow: u32 }],
  pong: [10, { flow: u32 }],
});

export type Frame = Value<typeof frameCodec>;

const LENGTH_BYTES = 3;
/** Length, type and flow: how every frame starts. */
export const FRAME_HEADER_BYTES = LENGTH_BYTES + 1 + 4;
const MAX_GATHERED_BYTES = FRAME_HEADER_BYTES + 1 + MAX_HOST_BYTES + 2 + MAX_DATAGRAM_BYTES;

/** A frame with its length. The caller appends `following` more bytes to its last field. */
export function encodeFrame(frame: Frame, following = 0): Uint8Array {
  const size = frameCodec.size(frame);
  const output = Buffer.allocUnsafe(LENGTH_BYTES + size);
  const writer = new Writer(output);
  writer.uint(LENGTH_BYTES, size + following);
  frameCodec.write(writer, frame);
  return output;
}

export const dataHeader = (flow: number, length: number): Uint8Array =>
  encodeFrame({ type: 'data', flow, bytes: EMPTY }, length);

export class FrameReader {
  private readonly header = Buffer.alloc(FRAME_HEADER_BYTES);
  /** The header, or the whole of a frame other than data once its length is known. */
  private gathering: Uint8Array = this.header;
  private gathered = 0;
  private dataFlow = 0;
  private dataLeft = 0;

  /** The size of the buffer for the frame that is arriving. */
  get buffered(): number {
    return this.gathering.length;
  }

  /** Data comes out as it arrives, so one data frame may give several. Throws only `ProtocolError`. */
  *read(input: Uint8Array): Generator<Frame> {
    for (let offset = 0; offset < input.length;) {
      const wanted = this.dataLeft || this.gathering.length - this.gathered;
      const piece = input.subarray(offset, offset + wanted);
      offset += piece.length;
      if (this.dataLeft > 0) {
        this.dataLeft -= piece.length;
        yield { type: 'data', flow: this.dataFlow, bytes: detached(piece) };
        continue;
      }
      this.gathering.set(piece, this.gathered);
      this.gathered += piece.length;
      if (this.gathering === this.header && this.gathered === FRAME_HEADER_BYTES) this.begin();
      if (this.gathered === this.gathering.length) {
        const whole = this.gathering;
        this.gathering = this.header;
        this.gathered = 0;
        yield decode(frameCodec, whole.subarray(LENGTH_BYTES));
      }
    }
  }

  private begin(): void {
    const size = LENGTH_BYTES + this.header.readUIntBE(0, LENGTH_BYTES);
    demand(size >= FRAME_HEADER_BYTES, 'malformed', 'a frame is shorter than its header');
    if (at(this.header, LENGTH_BYTES) === DATA) {
      this.dataFlow = this.header.readUInt32BE(LENGTH_BYTES + 1);
      this.dataLeft = size - FRAME_HEADER_BYTES;
      this.gathered = 0;
      return;
    }
    demand(size <= MAX_GATHERED_BYTES, 'oversized', 'a frame is too long');
    this.gathering = new Uint8Array(size);
    this.gathering.set(this.header);
  }
}
