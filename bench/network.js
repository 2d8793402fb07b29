/**
 * The harness's network, with a membership that grows and shrinks. Given shapes, every link and every broadcast
 * passes through a gate of the delay layer. The nodes reach the gates by settings that any user has.
 */
import { fileURLToPath } from 'node:url';
import { PRIFI } from '../build/harness/files.js';
import { Network } from '../build/harness/network.js';
import { freePorts } from '../build/harness/ports.js';
import { importFrom } from './builds.js';

/** A hundred clients that start on two cores can take two minutes to do so. */
const TIMEOUT_MS = 360_000;
const PACING_RELAY = fileURLToPath(new URL('../test/cheats/pacing-relay.js', import.meta.url));

export class ShapedNetwork extends Network {
  /** Clients that have not run yet. Each runs once, so the relay never makes one wait for having left before. */
  #spares = [];
  #lanGates = [];
  #sharedGate = false;

  /**
   * Starts the relay and the guards; `resize` starts clients. `lan` and `wan` are shapes for `layer`. Clients
   * get a gate each, unless `sharedGate` trades that for one cheaper broadcast. `build` is the `bin/prifi.js` that
   * all nodes run, and `pacing` runs its relay inside `pacing-relay.js`. `programOf` may name another script
   * for a node. Other options are those of `write`.
   */
  static async open(options) {
    const network = new ShapedNetwork();
    try {
      await network.#open(options);
      return network;
    } catch (error) {
      await network.close();
      throw error;
    }
  }

  async #open({ clients, guards = 3, layer, lan, wan, sharedGate = false, config = {}, ...rest }) {
    const { build = PRIFI, pacing = false, programOf, ...options } = rest;
    const firstGate = await freePorts(guards + clients);
    const guardAddresses = Object.fromEntries(
      Array.from({ length: wan ? guards : 0 }, (_, i) => [`guard-${i + 1}`, `127.0.0.1:${firstGate + i}`]),
    );
    await this.write({
      clients,
      guards,
      config: { ...config, relay: { ...config.relay, guardAddresses } },
      logLevel: 'info',
      timeoutMs: TIMEOUT_MS,
      program: (node) => (pacing && node.role === 'relay' ? PACING_RELAY : (programOf?.(node) ?? build)),
      ...(build !== PRIFI && { writeHomes: (await importFrom(build, 'testnet')).writeTestnet }),
      ...options,
    });
    this.#sharedGate = sharedGate;
    this.#spares = [...this.clients];

    if (lan) {
      await layer.hear(this.relay.port);
      const way = { target: this.relay.port, udp: sharedGate ? 'broadcast' : 'unicast', ...lan, open: false };
      for (let i = 0; i < (sharedGate ? 1 : clients); i++)
        this.#lanGates.push(await layer.gate({ port: firstGate + guards + i, ...way }));
      for (const [i, client] of this.clients.entries()) client.gate = this.#lanGates[sharedGate ? 0 : i];
    }
    if (wan) {
      for (const [i, guard] of this.guards.entries())
        guard.gate = await layer.gate({ port: firstGate + i, target: guard.port, ...wan });
    }
    for (const guard of this.guards) guard.start();
    this.relay.start(...(pacing ? [build] : []));
  }

  /** Starts the next spare client, as `program` if one is given. It does not wait for it to be a member. */
  async add({ program, open = true } = {}) {
    const client = this.#spares.shift();
    if (!client) throw new Error('the roster has no spare client left');
    if (program) client.program = program;
    await client.gate?.set({ open });
    return client.start(...(client.gate ? ['--relay', client.gate.address] : []));
  }

  async remove(client, signal = 'SIGTERM') {
    await client.stop(signal);
    if (!this.#sharedGate) await client.gate?.set({ open: false });
  }

  async resize(count) {
    await Promise.all(this.members.slice(count).map((client) => this.remove(client)));
    while (this.members.length < count) await this.add();
    await this.ready();
  }

  status = () => this.relay.status();

  async countOnTcp() {
    const statuses = await Promise.all(this.members.map((client) => client.status()));
    return statuses.filter((status) => status?.downstream === 'tcp').length;
  }

  shapeLan = (change) => Promise.all(this.#lanGates.map((gate) => gate.set(change)));

  /** The running processes, by role. */
  processes() {
    const of = (nodes) => nodes.flatMap((node) => node.process ?? []);
    return { relay: of([this.relay]), guard: of(this.guards), client: of(this.clients) };
  }
}
