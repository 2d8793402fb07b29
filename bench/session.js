/** What workloads share: the destination, and one network at a time with its delay layer. */
import { fileURLToPath } from 'node:url';
import { freePorts } from '../build/harness/ports.js';
import { favourThisProcess } from '../build/harness/priority.js';
import { launchScript } from '../build/harness/processes.js';
import { dial, socksConnect } from '../build/harness/socks.js';
import { within } from '../build/harness/waiting.js';
import { DelayLayer } from './delay/layer.js';
import { DOZING_WIFI, LAN, WAN, WIFI } from './delay/shapes.js';
import { Flow } from './load/flow.js';
import { echoes, SOCKS_TIMEOUT_MS } from './load/workloads.js';
import { leastDisturbed, metered } from './meter.js';
import { ShapedNetwork } from './network.js';
import { givenProxy, sshTunnel } from './proxies.js';
import { REPLY_LAN } from './sender/held-link.js';

/** For the rows that look for the sender. Guards play no part in that, so one nearby will do. */
const few = ({ size }) => ({ clients: size(8), guards: 1 });
const BY_LINK = { relay: { broadcast: 'off' }, client: { downstream: 'tcp' } };

/** The networks. A roster has room for the identities that churn and jamming use up. */
const SITES = {
  paper: ({ size, runs, retakes }) => ({ clients: size(20) + 4 * runs * (1 + retakes), lan: LAN, wan: WAN }),
  crowd: ({ size }) => ({ clients: size(100), lan: LAN, wan: WAN, sharedGate: true }),
  'local guard': ({ size }) => ({ clients: size(20), guards: 1, lan: LAN, wan: { delayMs: LAN.delayMs } }),
  wifi: ({ size }) => ({ clients: size(20), lan: WIFI, wan: WAN }),
  dozing: ({ size }) => ({ clients: size(20), lan: DOZING_WIFI, wan: WAN }),
  direct: () => ({ clients: 3 }),
  paced: (plan) => ({ ...few(plan), pacing: true, config: BY_LINK }),
  jittery: (plan) => ({ ...few(plan), pacing: true, lan: { ...LAN, jitterMs: 5 } }),
  'held write': (plan) => ({ ...few(plan), lan: LAN }),
  'held reply': (plan) => ({ ...few(plan), lan: REPLY_LAN }),
  'hasty write': (plan) => ({ ...few(plan), pacing: true, lan: LAN }),
  'hasty reply': (plan) => ({ ...few(plan), pacing: true, lan: REPLY_LAN }),
};

export { LAN, WAN };

export class Session {
  /** A `ShapedNetwork`, or another proxy in its likeness. */
  tunnel;
  layer;
  /** The destination's ports. */
  ports;
  /** Figures that a later workload may take as its baseline. */
  remembered = new Map();
  #destination = launchScript(
    'destination',
    fileURLToPath(new URL('load/destination.js', import.meta.url)),
    [],
    { favoured: true },
  );
  #site;
  #quietTrips;
  #flows = [];

  /** `via` is `prifi`, `ssh` or a SOCKS port. `build` is the `bin/prifi.js` of another build, if that is to run. */
  static async open(plan, via, build) {
    favourThisProcess();
    const session = Object.assign(new Session(), { plan, via, build });
    session.ports = JSON.parse(await session.#destination.line(/^{/));
    return session;
  }

  /** Brings up this network with so many clients, keeping what already runs of it. */
  async at(site, clients) {
    if (site !== this.#site) {
      await this.leave();
      this.layer = new DelayLayer();
      // Taken before any node runs: their load on the cores would swell the baseline and flatter every ratio.
      if (typeof this.via === 'string') this.#quietTrips ??= await this.bareTrips();
      const options = { ...SITES[site](this.plan), layer: this.layer, build: this.build };
      if (this.via === 'prifi') this.tunnel = await ShapedNetwork.open(options);
      else this.tunnel = this.via === 'ssh' ? await sshTunnel(options) : givenProxy(this.via);
      this.#site = site;
    }
    const newcomers = this.plan.size(clients) - this.tunnel.members.length;
    await this.tunnel.resize(this.plan.size(clients));
    if (newcomers > 2) await this.#warmUp();
    return this.tunnel;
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
  async bareTrips(shape = LAN) {
    if (shape === LAN && this.#quietTrips) return this.#quietTrips;
    const flow = await this.bareFlow(this.likeTunnel(shape));
    return (await this.#undisturbed(() => echoes(flow, 200, 20))).runs;
  }

  metered(action, roles = this.tunnel.processes()) {
    const harness = {
      driver: [process],
      destination: [this.#destination],
      layer: this.layer ? [this.layer.process] : [],
    };
    return metered({ roles: { ...roles, ...harness }, tunnel: this.tunnel, layer: this.layer }, action);
  }

  /** `{ runs, cost }` of so many runs. */
  async measure(run, count) {
    const { value, cost } = await this.metered(() => this.#undisturbed(run, count));
    return { runs: value.runs, cost: { ...cost, stolenPercent: value.stolenPercent } };
  }

  /** Gives a function that counts the notices of lateness since this call, or since the present relay started. */
  async watchNotices() {
    const count = async () => (await this.tunnel?.status?.())?.totals.lateNotices;
    const [relay, before] = [this.tunnel?.relay?.process, await count()];
    return async () => (await count()) - (this.tunnel?.relay?.process === relay ? before : 0);
  }

  async leave() {
    this.closeFlows();
    await this.tunnel?.close();
    await this.layer?.stop();
    this.tunnel = this.layer = this.#site = undefined;
  }

  async close() {
    await this.leave();
    await this.#destination.stop();
  }
}
