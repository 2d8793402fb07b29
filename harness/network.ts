/**
 * A PriFi network of real processes, one for each node, on loopback or on the machines that a test names.
 *
 *     const network = await new Network().write({ clients: 3 });
 *     await network.start();
 *     const flow = await socksConnect(network.clients[0].socks, '127.0.0.1', port);
 *     await network.close();
 */
import { join } from 'node:path';
import { type TestnetOptions, writeTestnet } from '../src/config/admin/testnet.js';
import type { ClientStatus, GuardStatus, RelayStatus, Status } from '../src/node/status.js';
import { PRIFI, scratchFolder } from './files.js';
import { Machine } from './machine.js';
import { Node, type NodeSettings } from './node.js';
import { freePorts } from './ports.js';
import type { Polling } from './waiting.js';

/** The time limit for a test that runs a network. */
export const TEST_LIMIT_MS = 240_000;
/** Waits give up before that limit, so that they can still say what the nodes were doing. */
const TIMEOUT_MS = 100_000;

export interface NetworkOptions extends Omit<TestnetOptions, 'guards' | 'basePort'> {
  guards?: number;
  /** The relay's machine, which the guards share, and one for each client. */
  hosts?: { relay?: Machine; clients?: Machine[] };
  /**
   * The path of the script that a node runs as `prifi`, where that is not this tree's: another release, or a
   * misbehaving role from `test/cheats`. This tree still asks for each status.
   */
  program?: (node: { role: Status['role']; name: string }) => string | undefined;
  /** Another release's `writeTestnet`, for nodes that cannot read the homes that this tree writes. */
  writeHomes?: typeof writeTestnet;
  /** By default `debug`, so that tests see all that a node could ever log. */
  logLevel?: string;
  /** How long a wait for a status may take. */
  timeoutMs?: number;
}

const namesOf = (nodes: readonly { name: string }[]): string => String(nodes.map(({ name }) => name).sort());

export class Network {
  /** This machine. Programs that a test starts on it end with the network. */
  readonly machine = new Machine();
  admin!: { home: string };
  relay!: Node<RelayStatus>;
  guards: Node<GuardStatus>[] = [];
  /** The whole roster, running or not. */
  clients: Node<ClientStatus>[] = [];
  nodes: (Node<RelayStatus> | Node<GuardStatus> | Node<ClientStatus>)[] = [];
  readonly #folder = scratchFolder();

  /** Writes the homes, with free ports, and starts nothing. */
  async write(options: NetworkOptions): Promise<this> {
    const { hosts = {}, program, logLevel = 'debug', timeoutMs = TIMEOUT_MS, ...rest } = options;
    const { writeHomes = writeTestnet, ...testnet } = rest;
    // `writeTestnet` puts the clients' ports from 101 above the first.
    const basePort = await freePorts(101 + testnet.clients);
    const relayAddress = hosts.relay && `${hosts.relay.address}:${basePort}`;
    const homes = writeHomes(this.#folder.path, { guards: 1, basePort, relayAddress, ...testnet });
    const settings = (
      role: Status['role'],
      home: { name: string; home: string },
      machine = this.machine,
    ): NodeSettings => {
      const path = program?.({ role, name: home.name }) ?? PRIFI;
      return { ...home, role, machine, program: path, logLevel, timeoutMs };
    };
    this.admin = homes.admin;
    this.relay = new Node(settings('relay', { name: 'relay', ...homes.relay }, hosts.relay));
    this.guards = homes.guards.map((home) => new Node(settings('guard', home, hosts.relay)));
    this.clients = homes.clients.map((home, i) => new Node(settings('client', home, hosts.clients?.[i])));
    this.nodes = [this.relay, ...this.guards, ...this.clients];
    return this;
  }

  /** The clients that were started and not stopped, in the roster's order. */
  get members(): Node<ClientStatus>[] {
    return this.clients.filter((client) => client.process);
  }

  startServers(): void {
    for (const server of [...this.guards, this.relay]) server.start();
  }

  /** Starts the servers and these clients, and waits until each of them would carry a request. */
  async start(clients = this.clients): Promise<void> {
    this.startServers();
    for (const client of clients) client.start();
    await this.ready(clients);
  }

  /** Gives the first status of the relay that `check` likes. The death of any node ends the wait. */
  untilRelay(what: string, check: (status: RelayStatus) => unknown, polling?: Polling): Promise<RelayStatus> {
    return this.relay.until(what, check, { watched: this.nodes, ...polling });
  }

  /** Waits for an epoch of just these clients. */
  epochOf(clients = this.members, polling?: Polling): Promise<RelayStatus> {
    const names = namesOf(clients);
    const isTheirs = (status: RelayStatus): boolean =>
      status.state === 'ready' &&
      status.members === clients.length &&
      namesOf(status.clients.filter(({ state }) => state === 'member')) === names;
    return this.untilRelay(`run an epoch of ${names}`, isTheirs, polling);
  }

  /** Waits, further, until each of them is in it and would carry a request. */
  async ready(clients = this.members): Promise<void> {
    const { epoch } = await this.epochOf(clients, { everyMs: 100 });
    for (const client of clients)
      await client.until('be ready', (status) => status.state === 'ready' && status.epoch >= epoch);
  }

  /** A path in the network's folder. */
  file = (name: string): string => join(this.#folder.path, name);

  /** Kills the nodes and this machine's other programs, and removes the folder. */
  async close(): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.process && node.stop('SIGKILL')));
    await this.machine.close();
    this.#folder.remove();
  }
}
