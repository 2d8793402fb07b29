/** Binds the relay's machine to the LAN, to its guards and to the exit. */
import type { Home, RelayConfig } from '../config/home/home.js';
import { Cleanup, openHost, reloadGroup } from '../node/host.js';
import type { RunningNode } from '../node/running.js';
import { StateLog } from '../node/state-log.js';
import type { RelayStatus } from '../node/status.js';
import { Upgrades, type Named } from '../node/upgrades.js';
import { loadFastCurve } from '../protocol/crypto/curve.js';
import type { Log } from '../protocol/host/host.js';
import { SessionListener } from '../protocol/session/listener.js';
import { CARRIER_DEAD_MS } from '../protocol/session/timing.js';
import { equal, toHex } from '../protocol/wire/bytes.js';
import { MAX_CLIENT_MESSAGE, MAX_SERVER_MESSAGE } from '../protocol/wire/limits.js';
import { descriptorLimit, RAISE_DESCRIPTORS, shortageOf, sparingly } from '../system/descriptors.js';
import { formatAddress, parseAddress } from '../transport/address.js';
import { keepDialing } from '../transport/link/dial.js';
import { halfOpenLimit, listen } from '../transport/link/listen.js';
import { ipv4Of } from '../transport/resolve.js';
import { largeDatagramSize, openLanBroadcast, type LanBroadcast } from '../transport/udp/lan-broadcast.js';
import { Budget, capacitiesFor, type Capacities, type Scarce } from './budget/budget.js';
import { openDashboard } from './dashboard/server.js';
import { createExit } from './exit/exit.js';
import { PeerVersions } from './members/versions.js';
import { Relay } from './relay.js';

const MAX_QUEUE = 32 * 1024 * 1024;

const REACHED: Readonly<Record<Scarce, string>> = {
  sockets: `connections have all the sockets that the limit on open files leaves them, so the heaviest users lose some: ${RAISE_DESCRIPTORS}`,
  queries:
    'all DNS queries are in use, so the heaviest users wait for theirs: check that the name servers answer',
  memory:
    'connections are near their memory budget, so the heaviest users lose some: raise flow_memory_mb in config.toml, and restart',
};

async function openBroadcast(
  { listen, broadcast }: RelayConfig,
  log: Log,
): Promise<LanBroadcast | undefined> {
  if (broadcast === 'off') return undefined;
  const from = await ipv4Of(parseAddress(listen).host);
  const opened = from !== undefined && (await openLanBroadcast({ from, to: broadcast }, log));
  if (opened) return opened;
  log.warn("nothing is broadcast, so each client gets its own copy: set `listen` to the LAN's IPv4 address");
  return undefined;
}

/** Keeps one dialler going for each guard of the relay's group file, as that changes. */
class GuardDialers {
  private readonly dialers = new Map<string, { stop(): void }>();

  constructor(
    private readonly home: Home<'relay'>,
    private readonly log: Log,
    private readonly upgrades: Upgrades,
    private readonly versions: PeerVersions,
  ) {}

  follow(relay: Relay): void {
    const { home, log, upgrades, dialers } = this;
    const wanted = new Map(
      relay.group.guards.map(({ name, key, address }) => {
        const target = { address: home.config.guardAddresses[name] ?? address, expect: key };
        return [`${toHex(key)} ${target.address}`, { name, target }];
      }),
    );
    this.stop(wanted);
    for (const [id, { name, target }] of wanted) {
      if (dialers.has(id)) continue;
      let reported: string | undefined;
      const dialer = keepDialing({
        target: () => target,
        identity: home.identity,
        groupId: relay.group.id,
        maxMessage: MAX_SERVER_MESSAGE,
        maxQueue: MAX_QUEUE,
        runs: (release) => this.versions.note(target.expect, release),
        accept(link) {
          reported = undefined;
          upgrades.linked({ role: 'guard', name });
          return relay.acceptGuard(target.expect, link);
        },
        failed({ kind, detail, theirs }) {
          if (theirs !== undefined) upgrades.refused({ role: 'guard', name }, theirs);
          else if (kind !== reported)
            log.warn('cannot reach a guard; trying on', { guard: name, problem: kind, detail });
          reported = kind;
        },
      });
      dialers.set(id, dialer);
    }
  }

  stop(except: ReadonlyMap<string, unknown> = new Map()): void {
    for (const [id, dialer] of this.dialers) {
      if (except.has(id)) continue;
      dialer.stop();
      this.dialers.delete(id);
    }
  }
}

export const runRelay = (home: Home<'relay'>, log: Log): Promise<RunningNode<RelayStatus>> =>
  Cleanup.guard(async (cleanup) => {
    const { config, identity } = home;
    const group = home.readGroup();
    await loadFastCurve();
    const host = await openHost(home, log, cleanup);
    const broadcaster = await openBroadcast(config, log);
    cleanup.add(() => broadcaster?.close());

    const { port } = parseAddress(config.listen);
    const listeners: number[] = [];
    const ownPorts = (): number[] => [
      ...listeners,
      ...relay.group.channels.map((_, channel) => port + channel),
    ];
    const warn = sparingly(log);
    const capacities = (clients: number): Capacities =>
      capacitiesFor({
        descriptors: descriptorLimit(),
        halfOpen: halfOpenLimit(),
        clients,
        flowMemoryMb: config.flowMemoryMb,
      });
    const budget = new Budget(capacities(home.readRoster().clients.length), (what, limit) =>
      warn(REACHED[what], { limit }),
    );
    const exit = createExit({
      policy: config.exit,
      ownPorts,
      nameServers: config.exit.nameServers,
      failed(code) {
        const sentence = shortageOf(code);
        if (sentence) warn(sentence);
      },
    });
    cleanup.add(() => exit.close());

    const upgrades = new Upgrades(home, log, () => host.clock.now());
    const versions = new PeerVersions();
    const guards = new GuardDialers(home, log, upgrades, versions);
    const relay: Relay = new Relay(
      {
        ...host,
        dialer: exit,
        budget,
        datagramSize: config.datagramSize,
        largeDatagramSize: largeDatagramSize(config.datagramSize),
        broadcast: broadcaster && ((channel, datagrams) => broadcaster.send(port + channel, datagrams)),
        regrouped() {
          budget.capacities = capacities(relay.group.clients.length);
          guards.follow(relay);
          versions.keepOnly(relay.group);
        },
      },
      group,
    );
    cleanup.add(() => relay.stop());

    // The dashboard opens before any client can connect. The exit refuses connections to the relay's own
    // ports, and must know this one by then.
    const status = (): RelayStatus => ({
      ...versions.addTo(relay.status(), relay.group),
      ...upgrades.status(),
      ...(broadcaster && { broadcast: broadcaster.status() }),
      name: home.name,
    });
    if (config.dashboard !== 'off') {
      const dashboard = await openDashboard(config.dashboard, status);
      listeners.push(dashboard.port);
      cleanup.add(() => dashboard.close());
      const address = formatAddress({ ...parseAddress(config.dashboard), port: dashboard.port });
      log.info('the dashboard is open', { url: `http://${address}/` });
    }

    const clientWith = (key: Uint8Array): Named => ({
      role: 'client',
      name: relay.group.clients.find((client) => equal(client.key, key))?.name ?? toHex(key),
    });
    const sessions = new SessionListener(host.clock, (key, link) => relay.acceptClient(key, link));
    for (const address of [config.listen, ...config.alsoListen]) {
      const listener = await listen({
        address,
        among: [config.listen, ...config.alsoListen],
        identity,
        groupId: group.id,
        maxMessage: MAX_CLIENT_MESSAGE,
        maxQueue: MAX_QUEUE,
        deadMs: CARRIER_DEAD_MS,
        log,
        listeners: 1 + config.alsoListen.length,
        admits: (key) => relay.admits(key) || relay.calls.admits(key),
        accept(key, link, release) {
          if (!relay.admits(key)) return relay.calls.accept(key, link);
          versions.note(key, release);
          upgrades.linked(clientWith(key));
          return sessions.acceptLink(key, link);
        },
        otherVersion(key, theirs) {
          if (relay.admits(key)) upgrades.refused(clientWith(key), theirs);
        },
      });
      listeners.push(listener.port);
      cleanup.add(() => listener.close());
      log.info('listening for clients', { address });
    }
    guards.follow(relay);
    cleanup.add(() => {
      relay.stop();
      sessions.stop();
      guards.stop();
    });
    cleanup.add(new StateLog('relay', log).watch(host.clock, status));

    return {
      status,
      reload: () => reloadGroup(home, relay, cleanup),
      stop: () => cleanup.run(),
    };
  });
