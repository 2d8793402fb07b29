/** Broadcasts through the delay layer with no nodes, to check a network against its arithmetic. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePorts } from '../../build/harness/ports.js';

async function bound(port) {
  const socket = createSocket({ type: 'udp4', recvBufferSize: 1 << 22 }).bind(port, '127.0.0.1');
  await once(socket, 'listening');
  return socket;
}

/** Runs `action` with a way to broadcast and the socket of one member that hears it. A layer can do this once. */
async function hearing(layer, shape, action) {
  const [from, port] = [await freePorts(), await freePorts()];
  await layer.hear(from);
  await layer.gate({ port, target: port, udp: 'unicast', ...shape });
  const [relay, member] = [await bound(0), await bound(port)];
  relay.setBroadcast(true);
  try {
    return await action((bytes) => relay.send(bytes, from, '127.255.255.255'), member);
  } finally {
    relay.close();
    member.close();
  }
}

/** Offers `mbps` in datagrams of so many `bytes`, and gives the Mbit/s that arrived after the warm-up. */
export const flood = (layer, shape, { mbps, bytes, warmUpMs, durationMs }) =>
  hearing(layer, shape, async (broadcast, member) => {
    const datagram = Buffer.alloc(bytes);
    const began = performance.now();
    let [sent, received] = [0, 0];
    member.on('message', ({ length }) => (received += length));
    const offerUntil = async (elapsedMs) => {
      while (performance.now() - began < elapsedMs) {
        for (; sent < (performance.now() - began) * mbps * 125; sent += bytes) broadcast(datagram);
        await sleep(2);
      }
      return [received, performance.now()];
    };
    const [before, start] = await offerUntil(warmUpMs);
    const [after, end] = await offerUntil(warmUpMs + durationMs);
    return (after - before) / 125 / (end - start);
  });

/** How long small broadcasts take, sent at an even pace that shares no phase with a beacon. Lost ones do not count. */
export const broadcastTimes = (layer, shape, durationMs) =>
  hearing(layer, shape, async (broadcast, member) => {
    const times = [];
    member.on('message', (bytes) => times.push(performance.now() - bytes.readDoubleLE()));
    for (const end = performance.now() + durationMs; performance.now() < end; await sleep(7))
      broadcast(new Uint8Array(Float64Array.of(performance.now()).buffer));
    await sleep(50 + (shape.medium.beaconMs ?? 0));
    return times;
  });
