/** What workloads share: the destination, and one network at a time with its delay layer. */
import { fileURLToPath } from 'node:url';
import { freePorts } from '../build/harness/ports.js';
import { favourThisProcess } from '../build/harness/priority.js';
import { launchScript } from '../build/harness/processes.js';
import { dial, socksConnect } from '../build/harness/socks.js';
import { within } from '../build/harness/waiting.js';
import { DelayLayer } from './delay/layer.js';
import { DOZING_WIFI, GIGABIT_LAN, LAN, REMOTE_LAN, WAN, WIFI } from './delay/shapes.js';
import { Flow } from './load/flow.js';
import { echoes, SOCKS_TIMEOUT_MS } from './load/workloads.js';
import { leastDisturbed, metered } from './meter.js';
import { ShapedNetwork } from './network.js';
import { NoticeMeter, noticesBetween } from './notices.js';
import { givenProxy, sshTunnel } from './proxies.js';
import { REPLY_LAN } from './sender/held-link.js';
import { Simulators } from './simulators.js';

/** For the rows that look for the sender. Guards play no part in that, so one nearby will do. */
const few = ({ size }) => ({ clients: size(8), guards: 1 });
const BY_LINK = { relay: { broadcast: 'off' }, client: { downstream: 'tcp' } };

/** Together longer than the relay's pause between two set-ups. */
const CALM_LOOKS = 8;

const group =
  (clients, lan, more) =>
  ({ size }) => ({ clients: size(clients), lan, wan: WAN, ...more });

/**
 * The networks. A relay remembers delays and notices for minutes, and a client keeps its clock's offset and its opinion of
 * the broadcasts. So a row that changes the links has a network of its own, even where it starts out as the paper's.
 */
const SITES = {
  // The roster has room for the identities that churn and jamming use up.
  paper: ({ size, runs, retakes }) => ({ clients: size(20) + 4 * runs * (1 + retakes), lan: LAN, wan: WAN }),
  weak: group(20, LAN),
  lossy: group(20, LAN),
  remote: group(20, REMOTE_LAN),
  'local guard': group(20, LAN, { guards: 1, wan: { delayMs: LAN.delayMs } }),
  wifi: group(20, WIFI),
  dozing: group(20, DOZING_WIFI),
  crowd: group(100, LAN, { sharedGate: true }),
  gigabit: group(100, GIGABIT_LAN, { sharedGate: true }),
  direct: () => ({ clients: 3 }),
  paced: (plan) => ({ ...few(plan), pacing: true, config: BY_LINK }),
  jittery: (plan) => ({ ...few(plan), pacing: true, lan: { ...LAN, jitterMs: 5 } }),
  'held write': (plan) => ({ ...few(plan), lan: LAN }),
  'held reply': (plan) => ({ ...few(plan), lan: REPLY_LAN }),
  'hasty write': (plan) => ({ ...few(plan), pacing: true, lan: LAN }),
  'hasty reply': (plan) => ({ ...few(plan), pacing: true, lan: REPLY_LAN }),
};

export class Session {
  /** A `ShapedNetwork`, or another proxy in its likeness. */
  tunnel;
  layer;
  /** The shape of the present network's LAN, if it has one. */
  lan;
  /** The name of the workload that is running. */
  workload;
  simulators;
  /** The destination's ports. */
  ports;
  /** Figures that a later workload may take as its baseline. */
  remembered = new Map();
  /** The same, for as long as the present network lasts. */
  ofNetwork = new Map();
  #destination = launchScript(
    'destination',
    fileURLToPath(new URL('load/destination.js', import.meta.url)),
    [],
    { favoured: true },
  );
  #site;
  #quietTrips = new Map();
  #noticeMeter = new NoticeMeter();
  #noticesReported = { count: 0, elapsedMs: 0 };
  #flows = [];

  /** `via` is `prifi`, `ssh` or a SOCKS port. `build` is the `bin/prifi.js` of another build, if that is to run. */
  static async open(plan, { via, build, profiler }) {
    favourThisProcess();
    const session = Object.assign(new Session(), { plan, via, build, profiler });
    session.simulators = new Simulators(plan.share === 1);
    session.ports = JSON.parse(await session.#destination.line(/^{/));
    return session;
  }

  /** Brings up this network with so many clients, keeping what already runs of it. */
  async at(site, clients, { warm = true } = {}) {
    if (site !== this.#site) await this.#open(site);
    const size = this.plan.size(clients);
    const newcomers = size - this.tunnel.members.length;
    // Many processes that start or end on the same cores make rounds late, which says nothing about a row.
    const upheaval = Math.abs(newcomers) > 2;
    if (upheaval) await this.notices();
    await this.tunnel.resize(size);
    if (newcomers > 2 && warm) await this.#warmUp();
    if (upheaval) await this.#noticeMeter.skip(this.tunnel);
    return this.tunnel;
  }

  async #open(site) {
    await this.leave();
    const { build, profiler } = this;
    const layer = (this.layer = new DelayLayer());
    const options = { ...SITES[site](this.plan), layer, build, programOf: profiler?.programOf };
    const exit = { nameServers: [`127.0.0.1:${this.ports.names}`] };
    options.config = { ...options.config, relay: { ...options.config?.relay, exit } };
    this.lan = options.lan;
    // Taken before any node runs: their load on the cores would swell the baseline and flatter every ratio.
    if (this.lan && typeof this.via === 'string') this.#quietTrips.set(this.lan, await this.bareTrips());
    if (this.via === 'prifi') this.tunnel = await ShapedNetwork.open(options);
    else this.tunnel = this.via === 'ssh' ? await sshTunnel(options) : givenProxy(this.via);
    this.#site = site;
  }

  /**
   * Echoes until the network is steady. After an epoch has turned, every node prepares others on these same cores, and
   * releases are long meanwhile. A first request causes such a turn within seconds.
   */
  async settle(flow) {
    const { plan, tunnel } = this;
    const deadline = performance.now() + 400 * plan.warmUpMs;
    for (let calm = 0; calm < CALM_LOOKS && performance.now() < deadline;) {
      await echoes(flow, plan.warmUpMs, Math.max(20, tunnel.members.length));
      const channels = (await tunnel.status?.())?.channels ?? [];
      calm = channels.some(({ preparing }) => preparing) ? 0 : calm + 1;
    }
  }

  /** Fresh processes spend their first rounds in the interpreter and the compiler, and make spare schedules. */
  async #warmUp() {
    const { members, status } = this.tunnel;
    const flows = await Promise.all(members.slice(0, 2).map(this.flow));
    const rounds = async () => (status ? (await status()).totals.rounds : Infinity);
    const enough = (await rounds()) + this.plan.warmUpRounds;
    do {
      await Promise.all(flows.map((flow) => flow.exchange(2000, 20_000)));
      await echoes(flows[0], 2 * this.plan.warmUpMs, 20);
    } while ((await rounds()) < enough);
    for (const flow of flows) flow.close();
  }

  /** A flow through this member's SOCKS port that has been used once. It lasts until `closeFlows`. */
  flow = async (member) =>
    this.#adopt(
      await within(
        SOCKS_TIMEOUT_MS,
        'a SOCKS reply',
        socksConnect(member.socks, '127.0.0.1', this.ports.exchange),
      ),
    );

  /** The same with no proxy, across a link of this shape. */
  async bareFlow(shape) {
    const gate = await this.layer.gate({ port: await freePorts(), target: this.ports.exchange, ...shape });
    return this.#adopt(await dial(gate.port));
  }

  async #adopt(peer) {
    const flow = new Flow(peer.release());
    this.#flows.push(flow);
    await flow.echo();
    return flow;
  }

  closeFlows() {
    for (const flow of this.#flows.splice(0)) flow.close();
  }

  async repeat(run, count = this.plan.runs) {
    const results = [];
    for (let i = 0; i < count; i++) results.push(await run(i));
    return results;
  }

  #undisturbed(run, count = this.plan.runs) {
    return leastDisturbed(run, count, count * this.plan.retakes);
  }

  /** A baseline crosses what the tunnel crosses, and someone else's proxy crosses no delay. */
  likeTunnel = (shape) => (this.tunnel?.undelayed ? {} : shape);

  /** Runs of the bare round trip. */
  async bareTrips(shape = this.lan ?? LAN) {
    if (this.#quietTrips.has(shape)) return this.#quietTrips.get(shape);
    const flow = await this.bareFlow(this.likeTunnel(shape));
    return (await this.#undisturbed(() => echoes(flow, 200, 20))).runs;
  }

  /** `{ value, cost }` of `action`. The cost's notices go back to the last such stretch, and so include a load's onset. */
  async metered(action, roles = this.tunnel.processes()) {
    const harness = {
      driver: [process],
      destination: [this.#destination],
      layer: this.layer ? [this.layer.process] : [],
    };
    const { tunnel, layer, profiler } = this;
    const stretch = async () => {
      const { value, cost } = await metered({ roles: { ...roles, ...harness }, tunnel, layer }, action);
      return { value, cost: { ...cost, notices: await this.newNotices() } };
    };
    return profiler ? profiler.during(this.workload, tunnel?.nodes ?? [], stretch) : stretch();
  }

  /** `{ runs, cost }` of so many runs. */
  async measure(run, count) {
    const { value, cost } = await this.metered(() => this.#undisturbed(run, count));
    return { runs: value.runs, cost: { ...cost, stolenPercent: value.stolenPercent } };
  }

  /** The notices of lateness of the whole run so far, and the time in which they came. */
  notices = () => this.#noticeMeter.read(this.tunnel);

  /** The same since the last call. */
  async newNotices() {
    const before = this.#noticesReported;
    this.#noticesReported = await this.notices();
    return noticesBetween(before, this.#noticesReported);
  }

  async leave() {
    await this.notices();
    this.closeFlows();
    await this.tunnel?.close();
    await this.layer?.stop();
    this.tunnel = this.layer = this.lan = this.#site = undefined;
    this.ofNetwork.clear();
    await this.#noticeMeter.skip();
  }

  async close() {
    await this.leave();
    await this.#destination.stop();
  }
}
