import fc from 'fast-check';
import { randomFrom, VirtualClock } from '../../../harness/sim/clock.js';
import { AssociationFlow } from '../../../src/protocol/flows/association.js';
import { Multiplexer } from '../../../src/protocol/flows/multiplexer.js';
import { ByteQueue } from '../../../src/protocol/flows/queues.js';
import { StreamFlow } from '../../../src/protocol/flows/stream.js';
import { Pool } from '../../../src/protocol/flows/window.js';
import { retainedBy } from '../../support/retained.js';
import { KIB, MIB, same, SOMEWHERE } from '../../support/tunnel-loop.js';

const large = randomFrom('queues')(MIB);

test('bytes come out whole and stay as they were handed out, however they are cut and taken', () => {
  const size = fc.oneof(fc.nat(3), fc.nat(3000));
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.boolean(), size), { maxLength: 200, size: 'max' }), (steps) => {
      const [queue, pieces] = [new ByteQueue(), []];
      let written = 0;
      for (const [appends, count] of steps) {
        if (appends) queue.append(large.subarray(written, (written += count)));
        else queue.take(count, (piece) => pieces.push(piece));
      }
      queue.take(Infinity, (piece) => pieces.push(piece));
      expect(same(Buffer.concat(pieces), large.subarray(0, written))).toBe(true);
      expect([queue.length, retainedBy(queue).bytes]).toEqual([0, 0]);
    }),
  );
});

function openFlow(Flow, queuePool = 256 * MIB) {
  const pools = { start: new Pool(MIB), growth: new Pool(MIB), queue: new Pool(queuePool) };
  const multiplexer = new Multiplexer({ clock: new VirtualClock(), pools, changed() {} });
  const flow = multiplexer.add(new Flow(1, multiplexer, { closed() {} }));
  flow.accept();
  return { flow, pools };
}

test.each([[[1]], [[1, 1024]], [[1023]], [[1024]]])(
  'a stream without credit holds little besides its bytes, written as views of %j bytes',
  (sizes) => {
    const { flow } = openFlow(StreamFlow);
    const total = 128 * KIB;
    for (let written = 0; written < total;) {
      for (const size of sizes) flow.write(large.subarray(written, (written += size)));
    }
    const { objects, bytes } = retainedBy(flow);
    expect(objects).toBeLessThan(50 + (4 * total) / KIB);
    expect(bytes).toBeGreaterThanOrEqual(total);
    expect(bytes).toBeLessThan(1.25 * total);
  },
);

test("waiting datagrams do not hold the blocks of Node's pool that their frames were made in", () => {
  const { flow } = openFlow(AssociationFlow);
  for (let i = 0; i < 1000; i++) {
    flow.send(SOMEWHERE, Uint8Array.of(i));
    Buffer.allocUnsafe(4000);
  }
  expect(retainedBy(flow).bytes).toBeLessThan(2 * flow.wanted);
});

test('the pool bounds the count of empty datagrams too, and gets all its room back', () => {
  const { flow, pools } = openFlow(AssociationFlow, 16 * KIB);
  for (let i = 0; i < 1000; i++) flow.send(SOMEWHERE, new Uint8Array(0));
  expect(retainedBy(flow).objects).toBeLessThan(150);
  flow.abort();
  expect(pools.queue.used).toBe(0);
});
