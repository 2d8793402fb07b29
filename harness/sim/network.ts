/**
 * A whole network in one process, on virtual time. The same seed gives the same run, to the byte. Links have
 * delay and jitter; broadcasts are also lost, reordered, duplicated and late.
 */
import { loadFastCurve } from '../../src/protocol/crypto/curve.js';
import { Identity } from '../../src/protocol/crypto/identity.js';
import { signGroup } from '../../src/protocol/group/file.js';
import { CHANNEL_DEFAULTS } from '../../src/protocol/group/group.js';
import { randomFrom, VirtualClock } from './clock.js';
import { Internet } from './internet.js';
import { SimClient, SimGuard, SimRelay } from './nodes.js';

export { Echo } from './internet.js';

await loadFastCurve();

const DEFAULTS = {
  seed: 1,
  clients: 3,
  guards: 2,
  /** Each is laid over the product's defaults. */
  channels: [{}],
  coverRequests: false,
  /** Settings for every client. */
  client: {},
  guardDelay: 20,
};

/** One way, in milliseconds. `loss` and `duplicate` are chances for each datagram; `late` delays only those. */
const LAN = { delay: 2, jitter: 0, loss: 0, duplicate: 0, late: 0 };

export class Network {
  clock = new VirtualClock();
  internet = new Internet();
  /** Every link that a node closed itself, with its reason. */
  closures = [];
  /** The LAN loses every packet until this time. */
  darkUntil = -Infinity;
  /** A model from `lans.ts`, which puts itself here. With none, the LAN's rate has no limit. */
  lan;
  /** A `SharedCores`. With none, the clients' work takes no time. */
  cores;
  /** The virtual time that a curve job takes. */
  jobMs = () => 1;

  constructor(options = {}) {
    this.options = { ...DEFAULTS, ...options, lan: { ...LAN, ...options.lan } };
    this.seed = this.options.seed;
    const random = randomFrom(`${this.seed} network`);
    let state = Buffer.from(random(4)).readUInt32BE(0) | 1;
    /** Uniform in [0, 1), for the network's weather and a test's choices. */
    this.chance = () => {
      state ^= state << 13;
      state ^= state >>> 17;
      state ^= state << 5;
      return (state >>> 0) / 2 ** 32;
    };
    this.administrator = new Identity(random(32));
    const several = (count, Kind, role) =>
      Array.from({ length: count }, (_, i) => new Kind(this, `${role}-${i + 1}`));
    this.relay = new SimRelay(this, 'relay');
    this.guards = several(this.options.guards, SimGuard, 'guard');
    this.clients = several(this.options.clients, SimClient, 'client');

    const party = ({ name, key }) => ({ name, key, readmitted: 0 });
    const server = (node, i = -1) => ({ ...party(node), address: `127.0.0.1:${7011 + i}` });
    this.group = {
      name: 'simulated',
      serial: 0,
      relay: server(this.relay),
      guards: this.guards.map(server),
      clients: this.clients.map(party),
      channels: this.options.channels.map((channel) => ({ ...CHANNEL_DEFAULTS, ...channel })),
      roaming: this.options.roaming,
      coverRequests: this.options.coverRequests,
    };
    this.sign();
    for (const node of this.nodes) node.disk.group = this.group;
  }

  get nodes() {
    return [this.relay, ...this.guards, ...this.clients];
  }

  /** The next group file, with these fields changed. No node has it until one is told to `join`. */
  sign(changes = {}) {
    this.group = signGroup({ ...this.group, ...changes, serial: this.group.serial + 1 }, this.administrator);
    return this.group;
  }

  /** Starts the relay, the guards and these clients, and runs until those are all in one epoch. */
  start(clients = this.clients) {
    for (const node of [this.relay, ...this.guards, ...clients]) node.start();
    return this.untilReady(clients);
  }

  untilReady(clients = this.clients.filter((client) => client.running), limit = 30_000) {
    const ready = (client) => {
      const { state, members, channel } = client.status();
      const onChannel = (other) => other.status().channels.some(({ name }) => name === channel);
      return state === 'ready' && members >= clients.filter(onChannel).length;
    };
    // Statuses are dear, so they are looked at every few milliseconds and not after every event.
    for (const end = this.clock.now() + limit; !clients.every(ready); this.run(5)) {
      if (this.clock.now() > end) this.fail('not every client became ready');
    }
    return this.run(1);
  }

  run(milliseconds) {
    return this.guarded(() => this.clock.run(milliseconds));
  }

  /** Runs until `done`, or throws. */
  until(done, limit = 30_000) {
    return this.guarded(() => this.clock.run(limit, done) || this.fail(`still waiting for ${done}`));
  }

  /** Stops every node politely. */
  stop() {
    for (const node of this.nodes) if (node.running) node.stop();
    return this.run(1000);
  }

  /** For so long, no packet passes between the relay and any client. The guards' links are not touched. */
  blackOut(milliseconds) {
    this.darkUntil = this.clock.now() + milliseconds;
    return this;
  }

  broadcast(channel, datagrams) {
    if (!this.lan) return this.clients.forEach((client) => this.#reach(client, channel, datagrams));
    for (const each of datagrams)
      this.lan.broadcast(each.length, (client) => this.#reach(client, channel, [each]));
  }

  #reach(client, channel, datagrams) {
    const { chance, relay } = this;
    const { delay, jitter, loss, duplicate, late } = client.lan;
    for (const datagram of datagrams.flatMap(
      (each) => relay.broadcasting?.(each, client, channel) ?? [each],
    )) {
      const copies = (chance() < loss ? 0 : 1) + (chance() < duplicate ? 1 : 0);
      for (let i = 0; i < copies; i++) client.hear(channel, datagram, delay + late + jitter * chance());
    }
  }

  fail(what) {
    const lines = this.nodes
      .filter((node) => node.running)
      .map((node) => {
        const { state, reason, epoch, round } = node.status();
        return `${node.name}: ${state}, epoch ${epoch}, round ${round}. ${reason ?? ''}`;
      });
    throw new Error(
      [what, ...lines, ...this.closures.slice(-8).map((each) => JSON.stringify(each))].join('\n'),
    );
  }

  guarded(action) {
    try {
      action();
      return this;
    } catch (error) {
      error.message = `seed ${this.seed}, at ${Math.round(this.clock.now())} ms: ${error.message}`;
      throw error;
    }
  }
}
