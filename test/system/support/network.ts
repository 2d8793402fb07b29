/** A PriFi network of real processes, each started as a user would start it, on whatever machine a test names. */
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePorts, portOf } from '../../../bench/support/ports.js';
import { scratchFolder, until } from '../../../bench/support/processes.js';
import { writeTestnet } from '../../../src/config/admin/testnet.js';
import { RunError } from '../../../src/config/errors.js';
import { ask } from '../../../src/node/control-requests.js';
import { Machine, PRIFI } from './programs.js';

/** Under the tests' own limit, so that a wait that fails can still say what the nodes were doing. */
const TIMEOUT_MS = 100_000;
export const TEST_LIMIT_MS = 240_000;

class Node {
  /** While it is meant to run. */
  process;
  #logFile;

  constructor(role, { name = role, home, socks, address }, machine) {
    Object.assign(this, { role, name, home, machine, socks, port: portOf(socks ?? address) });
    this.#logFile = `${home}.log`;
  }

  start(...flags) {
    const command = [process.execPath, PRIFI, this.role, '--home', this.home, ...flags];
    const script = 'exec "$@" --log-level debug >>"$0" 2>&1';
    this.process = this.machine.launch(this.name, 'sh', ['-c', script, this.#logFile, ...command]);
    return this;
  }

  /** Gives its exit status. */
  stop(signal) {
    const { process } = this;
    this.process = undefined;
    process.signal(signal);
    return process.exited;
  }

  /** All that it has written, over all its runs. */
  log = () => (existsSync(this.#logFile) ? readFileSync(this.#logFile, 'utf8') : '');

  /** Undefined while it does not answer. */
  async status() {
    try {
      return await ask(this.home, 'status');
    } catch (error) {
      if (error instanceof RunError) return undefined;
      throw error;
    }
  }

  /** Gives the first status that `check` likes. */
  async until(what, check) {
    let status;
    const look = async () => {
      this.process.assertAlive();
      status = await this.status();
      return status && check(status) && status;
    };
    try {
      return await until(`${this.name} to ${what}`, look, { withinMs: TIMEOUT_MS });
    } catch (error) {
      throw new Error(`${error.message}\n${JSON.stringify(status)}\n${this.log().slice(-3000)}`);
    }
  }

  command = (name, ...args) => this.machine.prifi(name, '--home', this.home, ...args);
}

export class Network {
  /** For programs beside the nodes, which end with them. */
  machine = new Machine();
  #folder = scratchFolder();

  /**
   * Writes the homes and starts nothing. The options are those of `writeTestnet`, and `hosts`: `relay` for the
   * relay and the guards, and `clients`, one for each.
   */
  async write({ clients, guards = 1, hosts = {}, ...options }) {
    const basePort = await freePorts(101 + clients);
    const relayAddress = hosts.relay && `${hosts.relay.address}:${basePort}`;
    const homes = writeTestnet(this.#folder.path, { clients, guards, basePort, relayAddress, ...options });
    this.relay = new Node('relay', homes.relay, hosts.relay ?? this.machine);
    this.dashboardPort = portOf(homes.relay.dashboard);
    this.guards = homes.guards.map((home) => new Node('guard', home, this.relay.machine));
    this.clients = homes.clients.map(
      (home, i) => new Node('client', home, hosts.clients?.[i] ?? this.machine),
    );
    this.nodes = [this.relay, ...this.guards, ...this.clients];
    return this;
  }

  /** Starts the servers and these clients, and waits until all of them would carry a request. */
  async start(clients = this.clients) {
    for (const node of [...this.guards, this.relay, ...clients]) node.start();
    await this.ready(clients);
  }

  /** Waits for an epoch of just these clients. */
  epochOf(clients) {
    const names = String(clients.map(({ name }) => name).sort());
    const membersIn = (status) => status.clients.filter(({ state }) => state === 'member');
    return this.relay.until(
      `run an epoch of ${names}`,
      (status) =>
        status.state === 'ready' &&
        status.members === clients.length &&
        String(
          membersIn(status)
            .map(({ name }) => name)
            .sort(),
        ) === names,
    );
  }

  /** Waits, further, until each of them is in it and would carry a request. */
  async ready(clients = this.clients) {
    const { epoch } = await this.epochOf(clients);
    for (const client of clients) {
      await client.until('be ready', (status) => status.state === 'ready' && status.epoch >= epoch);
    }
  }

  file = (name) => join(this.#folder.path, name);

  async close() {
    await Promise.all((this.nodes ?? []).map((node) => node.process && node.stop('SIGKILL')));
    await this.machine.close();
    this.#folder.remove();
  }
}
