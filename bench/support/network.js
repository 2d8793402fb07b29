/**
 * A real PriFi network on loopback, one process a node, from the built product. Given a delay layer and shapes,
 * every link and every broadcast passes through it; the nodes are configured as a user could configure them.
 */
import { fileURLToPath } from 'node:url';
import { freePorts, portOf } from './ports.js';
import { launchNode, scratchFolder, until } from './processes.js';

const inRepository = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const PRIFI = inRepository('bin/prifi.js');

// Loaded late, so that a caller may build the product first.
const built = (path) => import(new URL(`../../dist/${path}.js`, import.meta.url).href);

/** The status of the node in this home, or undefined while it does not answer. */
export async function statusOf(home) {
  const [{ ask }, { RunError }] = await Promise.all([built('node/control-requests'), built('config/errors')]);
  try {
    return await ask(home, 'status');
  } catch (error) {
    if (error instanceof RunError) return undefined;
    throw error;
  }
}

export class Network {
  /** The clients that run: `{ name, home, socks, gate, process }`, with `socks` a port. */
  members = [];
  /** Clients on the roster that have not run yet. */
  spares = [];
  guards = [];
  relay;
  folder = scratchFolder();
  #lanGates = [];

  /**
   * Starts the relay and the guards; `resize` starts clients. `lan` and `wan` are shapes for `layer`. Clients
   * get a gate each, unless `sharedGate` trades that for one cheaper broadcast. `testnet` adds to the options of
   * `writeTestnet`.
   */
  static async start(options) {
    const network = new Network();
    try {
      await network.#start(options);
      return network;
    } catch (error) {
      await network.stop();
      throw error;
    }
  }

  async #start({ roster, guards = 3, layer, lan, wan, sharedGate = false, testnet = {} }) {
    const basePort = await freePorts(101 + roster);
    const firstGate = await freePorts(guards + roster);
    const gatePort = {
      guard: (i) => firstGate + i,
      client: (i) => firstGate + guards + (sharedGate ? 0 : i),
    };
    const guardAddresses = Object.fromEntries(
      Array.from({ length: wan ? guards : 0 }, (_, i) => [
        `guard-${i + 1}`,
        `127.0.0.1:${gatePort.guard(i)}`,
      ]),
    );
    const { writeTestnet } = await built('config/admin/testnet');
    const config = { ...testnet.config, relay: { ...testnet.config?.relay, guardAddresses } };
    const homes = writeTestnet(this.folder.path, { ...testnet, clients: roster, guards, basePort, config });
    const relayPort = portOf(homes.relay.address);

    if (lan) {
      await layer.hear(relayPort);
      for (let i = 0; i < (sharedGate ? 1 : roster); i++) {
        const way = {
          port: gatePort.client(i),
          target: relayPort,
          udp: sharedGate ? 'broadcast' : 'unicast',
        };
        this.#lanGates.push(await layer.gate({ ...way, ...lan, open: false }));
      }
    }
    this.sharedGate = sharedGate;
    this.admin = homes.admin;
    this.spares = homes.clients.map((client, i) => ({
      ...client,
      socks: portOf(client.socks),
      gate: this.#lanGates[sharedGate ? 0 : i],
    }));
    for (const [i, guard] of homes.guards.entries()) {
      const gate =
        wan && (await layer.gate({ port: gatePort.guard(i), target: portOf(guard.address), ...wan }));
      this.guards.push({
        ...guard,
        gate,
        process: launchNode(guard.name, PRIFI, ['guard', '--home', guard.home]),
      });
    }
    this.relay = { ...homes.relay };
    this.startRelay();
  }

  /** In the benchmark it gets the priority that its systemd unit gives it. */
  startRelay() {
    this.relay.process = launchNode('relay', PRIFI, ['relay', '--home', this.relay.home], { favoured: true });
  }

  /** Starts the next spare, or runs `script` in its home. It does not wait for it to be a member. */
  async add(script, { open = true } = {}) {
    const client = this.spares.shift();
    if (!client) throw new Error('the roster has no spare client left');
    await client.gate?.set({ open });
    const args = ['--home', client.home, ...(client.gate ? ['--relay', client.gate.address] : [])];
    client.process = launchNode(client.name, script ?? PRIFI, script ? args : ['client', ...args]);
    this.members.push(client);
    return client;
  }

  async remove(client, signal = 'SIGTERM') {
    this.members.splice(this.members.indexOf(client), 1);
    await client.process.stop(signal);
    if (!this.sharedGate) await client.gate?.set({ open: false });
  }

  async resize(count) {
    await Promise.all(this.members.slice(count).map((client) => this.remove(client)));
    while (this.members.length < count) await this.add();
    await this.ready();
  }

  status = () => statusOf(this.relay.home);

  /** Waits until `check` likes the relay's status, and gives that status. A node's death ends the wait. */
  async untilRelay(what, check, { everyMs = 20, withinMs = 120_000 } = {}) {
    let status;
    const look = async () => {
      for (const child of Object.values(this.processes()).flat()) child.assertAlive();
      status = await this.status();
      return status && check(status) && status;
    };
    try {
      return await until(what, look, { everyMs, withinMs });
    } catch (cause) {
      const said = status
        ? `${status.state} with ${status.members} members. ${status.reason ?? ''}`
        : 'silent';
      throw new Error(`${cause.message}; the relay is ${said}`, { cause });
    }
  }

  /** Waits until the epoch's members are just the clients that run. */
  settled = (pace) =>
    this.untilRelay(
      'an epoch',
      (status) => status.state === 'ready' && status.members === this.members.length,
      pace,
    );

  /** Waits, further, until each of them would carry a request. */
  async ready() {
    await this.settled({ everyMs: 100 });
    for (const { name, home, process } of this.members) {
      await until(
        `${name} to be ready`,
        async () => (process.assertAlive(), (await statusOf(home))?.state === 'ready'),
      );
    }
  }

  async countOnTcp() {
    const statuses = await Promise.all(this.members.map(({ home }) => statusOf(home)));
    return statuses.filter((status) => status?.downstream === 'tcp').length;
  }

  shapeLan = (change) => Promise.all(this.#lanGates.map((gate) => gate.set(change)));

  processes = () => ({
    relay: this.relay?.process ? [this.relay.process] : [],
    guard: this.guards.map((guard) => guard.process),
    client: this.members.map((client) => client.process),
  });

  async stop() {
    await Promise.all(
      Object.values(this.processes())
        .flat()
        .map((child) => child.stop('SIGKILL')),
    );
    this.folder.remove();
  }
}
