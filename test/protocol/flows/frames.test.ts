import fc from 'fast-check';
import { Destination } from '../../../src/protocol/flows/dialer.js';
import { dataHeader, encodeFrame, frameCodec, FrameReader } from '../../../src/protocol/flows/frames.js';
import { downstreamCodec, upstreamCodec } from '../../../src/protocol/flows/packets.js';
import { decode, encode } from '../../../src/protocol/wire/codec.js';
import { ProtocolError } from '../../../src/protocol/wire/errors.js';

const to = new Destination('a.b', 443);
const FRAMES = [
  { type: 'open', flow: 1, window: 65536, to },
  { type: 'associate', flow: 2 },
  { type: 'opened', flow: 1, window: 9 },
  { type: 'failed', flow: 2, failure: 'timed-out' },
  { type: 'data', flow: 1, bytes: Uint8Array.of(7) },
  { type: 'credit', flow: 1, limit: 2 ** 40 },
  { type: 'datagram', flow: 2, peer: to, bytes: Uint8Array.of(1, 2, 3) },
  { type: 'end', flow: 1 },
  { type: 'reset', flow: 1 },
  { type: 'ping', flow: 3 },
  { type: 'pong', flow: 3 },
];
const STREAM = Buffer.concat(FRAMES.map((frame) => encodeFrame(frame)));
const hex = (bytes) => Buffer.from(bytes).toString('hex');
const readAll = (bytes) => [...new FrameReader().read(bytes)];

test('frames read the same wherever the stream is cut', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(STREAM.length)), (cuts) => {
      const reader = new FrameReader();
      const edges = [0, ...cuts.sort((a, b) => a - b), STREAM.length];
      const frames = edges.slice(1).flatMap((end, i) => [...reader.read(STREAM.subarray(edges[i], end))]);
      expect(frames.map((frame) => hex(encodeFrame(frame)))).toEqual(FRAMES.map((f) => hex(encodeFrame(f))));
    }),
    { seed: 1 },
  );
});

test('the bytes are those of the examples in the docs', () => {
  expect(hex(encodeFrame(FRAMES[0]))).toBe('00000f' + '01' + '00000001' + '00010000' + '03612e62' + '01bb');
  const packet = { tag: 0xaabbccdd, secret: undefined, offset: 18, credits: undefined };
  const bytes = encodeFrame(FRAMES[4]);
  expect(hex(encode(upstreamCodec, { ...packet, bytes }))).toBe(
    'aabbccdd0000000000001200' + '000006000000000107',
  );
});

test('a frame other than data is refused by its length, before any of it is held', () => {
  expect(() => readAll(encodeFrame({ type: 'ping', flow: 1 }, 70_000))).toThrow(/oversized/);
  expect(() => readAll(Uint8Array.of(0, 0, 4, 0, 0, 0, 0, 1))).toThrow(/malformed/);
});

test('a few bytes of data do not keep a large packet alive', () => {
  const packet = Buffer.concat([
    dataHeader(1, 3),
    Buffer.alloc(3),
    dataHeader(2, 60_000),
    Buffer.alloc(60_000),
  ]);
  const [small, large] = readAll(packet);
  expect(small.bytes.buffer.byteLength).toBe(3);
  expect(large.bytes.buffer).toBe(packet.buffer);
});

const credits = { first: 3, entries: [{ flow: 1, limit: 5 }] };
const upstream = { tag: 1, secret: new Uint8Array(12), offset: 2, credits, bytes: STREAM };
const downstream = { type: 'stream', tag: 1, number: 2, offset: 3, credits: 4, rewind: true, bytes: STREAM };

test.each([
  ['stream of frames', readAll, STREAM],
  ['frame', (bytes) => decode(frameCodec, bytes), encode(frameCodec, FRAMES[0])],
  ['upstream packet', (bytes) => decode(upstreamCodec, bytes), encode(upstreamCodec, upstream)],
  ['downstream packet', (bytes) => decode(downstreamCodec, bytes), encode(downstreamCodec, downstream)],
])('a cut or altered %s gives only a ProtocolError', (_, read, valid) => {
  read(valid);
  const changes = fc.array(fc.tuple(fc.nat(valid.length - 1), fc.nat(255)), { maxLength: 4 });
  fc.assert(
    fc.property(changes, fc.nat(valid.length), (edits, length) => {
      const bytes = Uint8Array.from(valid);
      for (const [index, byte] of edits) bytes[index] = byte;
      try {
        read(bytes.subarray(0, length));
      } catch (error) {
        expect(error).toBeInstanceOf(ProtocolError);
      }
    }),
    { seed: 1, numRuns: 1000 },
  );
});
