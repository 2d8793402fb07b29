/**
 * Models of LANs that fill up. A LAN carries every link message and every broadcast between the relay and the clients,
 * with headers and TCP's acknowledgements, and keeps each link in order. A client's own `lan.delay`, jitter and loss
 * come on top. TCP itself is not modelled: what a link sends is never lost, and has no window.
 */
import { FromGuard } from '../../src/protocol/wire/messages.js';

/** Ethernet, IP and TCP with timestamps, for each segment; and the length and tag of each message on a link. */
const TCP = { headerBytes: 66, segmentBytes: 1448, framingBytes: 20 };
/** Ethernet and IP, for each fragment; and UDP, for the whole datagram. */
const UDP = { headerBytes: 34, fragmentBytes: 1480, firstBytes: 8 };

const segmentsOf = (length) => Math.ceil((length + TCP.framingBytes) / TCP.segmentBytes);

/** What a link's message of this length puts on the wire. */
export const wireBytes = (length) => length + TCP.framingBytes + segmentsOf(length) * TCP.headerBytes;

/** The sizes on the wire of a datagram's fragments. */
export function fragmentsOf(length) {
  const sizes = [];
  for (let left = length + UDP.firstBytes; left > 0; left -= UDP.fragmentBytes) {
    sizes.push(UDP.headerBytes + Math.min(left, UDP.fragmentBytes));
  }
  return sizes;
}

const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

/** One direction of a wire. What is sent waits behind all that was sent before it. */
class Wire {
  #freeAt = 0;

  constructor(clock, mbps) {
    this.clock = clock;
    this.bytesPerMs = 125 * mbps;
  }

  get queuedBytes() {
    return Math.max(0, this.#freeAt - this.clock.now()) * this.bytesPerMs;
  }

  /** Returns how long these bytes take to get through. */
  pass(bytes) {
    const now = this.clock.now();
    this.#freeAt = Math.max(this.#freeAt, now) + bytes / this.bytesPerMs;
    return this.#freeAt - now;
  }

  send(bytes, done) {
    const ms = this.pass(bytes);
    if (done) this.clock.after(ms, done);
  }
}

/**
 * What all models share. Each supplies `unicast(client, direction, bytes, done)`, where the direction is `down` or
 * `up`, and `spread(fragments, reach)`, which calls `reach(client)` for each client that gets the whole datagram.
 */
class Lan {
  /** All that was sent, with each broadcast counted once. */
  bytes = 0;
  #stations = new Map();

  constructor(network) {
    this.network = network;
    this.clock = network.clock;
    network.lan = this;
  }

  /** What has crossed this client's own wire, `down` and `up`, and how many broadcasts its rate limit `dropped`. */
  of(client) {
    if (!this.#stations.has(client)) this.#stations.set(client, { down: 0, up: 0, dropped: 0 });
    return this.#stations.get(client);
  }

  /** Puts one member behind a rate limit each way. A broadcast that does not fit into its queue is lost. */
  limit(client, mbps, { queueBytes = 256 * 1024 } = {}) {
    this.of(client).limit = { down: new Wire(this.clock, mbps), up: new Wire(this.clock, mbps), queueBytes };
    return this;
  }

  /** One message of a link. Every second segment is acknowledged, and so is the last. */
  carry(client, direction, length, arrive) {
    const ackBytes = Math.ceil(segmentsOf(length) / 2) * TCP.headerBytes;
    const acknowledge = () => this.#cross(client, direction === 'up' ? 'down' : 'up', ackBytes);
    this.#cross(client, direction, wireBytes(length), () => {
      this.clock.after(client.lan.delay, acknowledge);
      arrive();
    });
  }

  /** One datagram. It takes up the wire of every client that is there, whether or not that listens. */
  broadcast(length, reach) {
    const fragments = fragmentsOf(length);
    const bytes = sum(fragments);
    this.bytes += bytes;
    this.spread(fragments, (client) => {
      if (!client.running) return;
      const station = this.of(client);
      const { limit } = station;
      if (limit && limit.down.queuedBytes + bytes > limit.queueBytes) return void station.dropped++;
      station.down += bytes;
      if (limit) limit.down.send(bytes, () => reach(client));
      else reach(client);
    });
  }

  #cross(client, direction, bytes, done) {
    const station = this.of(client);
    station[direction] += bytes;
    this.bytes += bytes;
    const limit = station.limit?.[direction];
    if (!limit) this.unicast(client, direction, bytes, done);
    else if (direction === 'up') limit.send(bytes, () => this.unicast(client, direction, bytes, done));
    else this.unicast(client, direction, bytes, () => limit.send(bytes, done));
  }
}

/** A switch, on which the relay's port has this rate each way. With `halfDuplex`, both ways share it. */
export class SwitchedLan extends Lan {
  constructor(network, mbps, { halfDuplex = false } = {}) {
    super(network);
    this.down = new Wire(this.clock, mbps);
    this.up = halfDuplex ? this.down : new Wire(this.clock, mbps);
  }

  unicast(client, direction, bytes, done) {
    this[direction].send(bytes, done);
  }

  spread(fragments, reach) {
    this.down.send(sum(fragments), () => this.network.clients.forEach(reach));
  }
}

export const WIFI = {
  /** A turn on the medium costs this and its bytes. It takes all that waits for one link and direction, up to a bound. */
  turnMs: 0.12,
  mbps: 200,
  turnBytes: 64_000,
  /** Each fragment of a broadcast takes a turn of its own, and each client loses this share of them. */
  broadcastMbps: 6,
  loss: 0.05,
  /** What a turn carries is late by a time between these two, and now and then by `outlierMs`. */
  lateMs: [1, 5],
  outliers: 1 / 500,
  outlierMs: 40,
  /** If not 0, broadcasts wait for a beacon, which comes this often. */
  beaconMs: 0,
};

/** One medium for all stations, which take turns in the order in which they asked. */
export class WifiLan extends Lan {
  /** The time for which the medium has been in use. */
  airMs = 0;
  #asking = [];
  #broadcasts = { frames: [] };

  constructor(network, changes = {}) {
    super(network);
    this.model = { ...WIFI, ...changes };
  }

  unicast(client, direction, bytes, done) {
    this.#ask(this.#queueOf(client, direction), { bytes, done });
  }

  spread(fragments, reach) {
    const { clients, chance } = this.network;
    const { beaconMs, loss } = this.model;
    const done = () => {
      for (const client of clients) {
        if (chance() >= (1 - loss) ** fragments.length) continue;
        this.#deliver(this.#queueOf(client, 'down'), () => reach(client));
      }
    };
    const last = fragments.length - 1;
    const ask = () =>
      fragments.forEach((bytes, i) => this.#ask(this.#broadcasts, { bytes, done: i === last && done }));
    if (beaconMs > 0) this.clock.after(beaconMs - (this.clock.now() % beaconMs), ask);
    else ask();
  }

  #queueOf(client, direction) {
    return (this.of(client).queues ??= { down: { frames: [], arrival: 0 }, up: { frames: [], arrival: 0 } })[
      direction
    ];
  }

  #ask(queue, frame) {
    queue.frames.push(frame);
    if (queue.asking) return;
    queue.asking = true;
    if (this.#asking.push(queue) === 1) this.clock.after(0, this.#turn);
  }

  #turn = () => {
    const { turnMs, turnBytes, mbps, broadcastMbps } = this.model;
    const [queue] = this.#asking;
    const { frames } = queue;
    const broadcast = queue === this.#broadcasts;
    const most = broadcast ? frames[0].bytes : turnBytes;
    const finished = [];
    let bytes = 0;
    while (frames.length > 0 && bytes < most) {
      const part = Math.min(frames[0].bytes, most - bytes);
      bytes += part;
      if ((frames[0].bytes -= part) === 0) finished.push(frames.shift().done);
    }
    const ms = turnMs + bytes / (125 * (broadcast ? broadcastMbps : mbps));
    this.airMs += ms;
    this.clock.after(ms, () => {
      const arrive = () => finished.forEach((done) => done && done());
      if (broadcast) arrive();
      else this.#deliver(queue, arrive);
      this.#asking.shift();
      if ((queue.asking = frames.length > 0)) this.#asking.push(queue);
      if (this.#asking.length > 0) this.#turn();
    });
  };

  /** What comes late holds up all that follows it to or from the same station. */
  #deliver(queue, arrive) {
    const { chance } = this.network;
    const { lateMs, outliers, outlierMs } = this.model;
    const now = this.clock.now();
    const late = chance() < outliers ? outlierMs : lateMs[0] + (lateMs[1] - lateMs[0]) * chance();
    queue.arrival = Math.max(queue.arrival + 1e-6, now + late);
    this.clock.after(queue.arrival - now, arrive);
  }
}

/** Gives each guard's link to the relay this rate. */
export function throttleGuards(network, mbps) {
  for (const guard of network.guards) {
    const wire = new Wire(network.clock, mbps);
    guard.outgoing = (message, peer) => {
      const usual = guard.delay;
      guard.delay += wire.pass(wireBytes(FromGuard.size(message)));
      guard.send(peer, message);
      guard.delay = usual;
      return [];
    };
  }
}
