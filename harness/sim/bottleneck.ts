/** Links that fill up. What is sent waits its turn behind all that was sent before it. */
import { FromClient, FromGuard } from '../../src/protocol/wire/messages.js';

const HEADER_BYTES = 80;

class Queue {
  bytes = 0;
  #freeAt = 0;

  constructor(clock, mbps) {
    this.clock = clock;
    this.bytesPerMs = 125 * mbps;
  }

  /** Returns how long these bytes take to get through. */
  pass(bytes) {
    const now = this.clock.now();
    this.bytes += bytes + HEADER_BYTES;
    this.#freeAt = Math.max(this.#freeAt, now) + (bytes + HEADER_BYTES) / this.bytesPerMs;
    return this.#freeAt - now;
  }
}

/** Sends a node's message with more delay than its link has otherwise. */
function through(node, shape, queue, codec) {
  node.outgoing = (message, peer) => {
    const usual = shape.delay;
    shape.delay += queue.pass(codec.size(message));
    node.send(peer, message);
    shape.delay = usual;
    return [];
  };
}

/** One medium, as Wi-Fi is, for every broadcast and every answer. Returns it, to be asked for its `bytes`. */
export function shareLan(network, mbps) {
  const queue = new Queue(network.clock, mbps);
  for (const client of network.clients) through(client, client.lan, queue, FromClient);
  network.broadcast = (channel, datagrams) => {
    for (const datagram of datagrams) {
      const wait = queue.pass(datagram.length);
      for (const client of network.clients) client.hear(channel, datagram, client.lan.delay + wait);
    }
  };
  return queue;
}

export function throttleGuards(network, mbps) {
  for (const guard of network.guards) through(guard, guard, new Queue(network.clock, mbps), FromGuard);
}
