/** Binds the client's machine to its link, the LAN's broadcasts and the application thread. */
import { RunError } from '../config/errors.js';
import type { Home } from '../config/home/home.js';
import { explain, inOneLine } from '../node/causes.js';
import { Cleanup, openHost, prepareRounds, reloadGroup } from '../node/host.js';
import type { RunningClient } from '../node/running.js';
import { StateLog } from '../node/state-log.js';
import type { ClientStatus } from '../node/status.js';
import { Upgrades, type Named } from '../node/upgrades.js';
import type { Log } from '../protocol/host/host.js';
import { CARRIER_DEAD_MS } from '../protocol/session/timing.js';
import { MAX_SERVER_MESSAGE } from '../protocol/wire/limits.js';
import { sleepUntil, spinUntil } from '../system/clock.js';
import { volumeSoFar } from '../system/volume.js';
import { parseAddress } from '../transport/address.js';
import { keepDialing, startProbe, type DialProblem } from '../transport/link/dial.js';
import { hearBroadcasts } from '../transport/udp/broadcast.js';
import { startApplication } from './application-link.js';
import { PersonaControls } from './persona-controls.js';
import { RelayFinder } from './relay-finder.js';
import { Client, type ClientHost } from './round/client.js';
import { describeObstacle } from './round/lineage-text.js';
import { warmUp } from './round/timing/warm-up.js';
import { DEFAULT_NAME } from './shared/personas.js';
import { StoredHolds } from './stored-holds.js';

const MAX_QUEUE = 32 * 1024 * 1024;
/** How long a polite departure waits for an epoch without this client. */
const FAREWELL_MS = 3000;

const DIAL_CAUSES = {
  unreachable: 'relay-unreachable',
  'wrong-key': 'wrong-key',
  'not-admitted': 'not-admitted',
  version: 'link-failed',
  other: 'link-failed',
} as const satisfies Record<DialProblem['kind'], string>;

const IN_A_GAP = 'The relay does not answer. Dialling again; open connections are kept meanwhile.';

/** Listens on the ports of the channels that the client is in, and on no others. */
class BroadcastListeners {
  private readonly sockets = new Map<string, Promise<{ close(): void } | undefined>>();

  constructor(private readonly log: Log) {}

  tune(client: Client, relayPort: number): void {
    const wanted = new Map(client.wantedChannels().map((channel) => [`${relayPort} ${channel}`, channel]));
    void this.close(wanted);
    for (const [id, channel] of wanted) {
      if (this.sockets.has(id)) continue;
      const port = relayPort + channel;
      const socket = hearBroadcasts({ port, datagram: (bytes) => client.hear(channel, bytes) });
      const deaf = (error: unknown): undefined => {
        this.log.warn('cannot hear broadcasts, so rounds will come over the link', {
          port,
          cause: String(error),
        });
      };
      this.sockets.set(id, socket.catch(deaf));
    }
  }

  async close(except: ReadonlyMap<string, unknown> = new Map()): Promise<void> {
    const closing = [...this.sockets].filter(([id]) => !except.has(id));
    for (const [id] of closing) this.sockets.delete(id);
    for (const [, socket] of closing) (await socket)?.close();
  }
}

export const runClient = (home: Home<'client'>, log: Log): Promise<RunningClient> =>
  Cleanup.guard(async (cleanup) => {
    const { config, identity } = home;
    const group = home.readGroup();
    const stored = new StoredHolds(home.readState());
    const fitted = stored.fitToClock(Date.now(), 1000 * config.cooldownSeconds[1]);
    const holds = stored.left(Date.now());
    const warnings: string[] = [];
    const application = await startApplication(home, (sentence, fields) => {
      if (!warnings.includes(sentence)) warnings.push(sentence);
      log.warn(sentence, fields);
    });
    cleanup.add(() => application.close());
    if (fitted) application.saveHolds(fitted);
    const host = { ...(await openHost(home, log, cleanup)), sleepUntil, spinUntil };
    await prepareRounds(group);

    const finder = new RelayFinder({
      clock: host.clock,
      addresses() {
        const { relay, roaming } = client.group;
        if (config.relay !== undefined) return { inside: [config.relay], outside: [] };
        const outside = client.wantedChannels(true).length > 0 ? roaming?.outsideAddresses : undefined;
        return { inside: [relay.address, ...(roaming?.insideAddresses ?? [])], outside: outside ?? [] };
      },
      probe: (address, done) =>
        startProbe({ address, expect: client.group.relay.key, identity, groupId: group.id }, (problem) =>
          done(problem === undefined || problem.kind === 'not-admitted' || problem.kind === 'version'),
        ),
      moved: () => dialer.dialAgain(),
    });
    const listeners = new BroadcastListeners(log);
    const tune = (): void => {
      if (finder.outside) void listeners.close();
      else if (config.downstream !== 'tcp') listeners.tune(client, parseAddress(finder.address).port);
    };
    const regrouped = (): void => {
      void prepareRounds(client.group);
      tune();
    };
    const stateLog = new StateLog('client', log);
    const held: ClientHost['held'] = (persona, hold) => {
      if (hold) {
        const why = describeObstacle({ kind: 'cooling-down', cause: hold.cause, leftMs: hold.milliseconds });
        log.warn(inOneLine(why), { state: why.state, cause: why.cause });
        if (persona === DEFAULT_NAME) stateLog.interrupted();
      }
      application.saveHolds(stored.set(persona, hold, Date.now()));
    };
    // Channels can differ in their code paths. If only the carrying one were warmed up, a slow first answer on
    // another would show the relay which one carries (R14).
    const slowness = Math.max(...group.channels.map((_, index) => warmUp(host, group, index).slowness));
    const client: Client = new Client(
      { ...host, slowness, held, holds, application, regrouped },
      config,
      group,
    );
    regrouped();
    cleanup.add(() => listeners.close());

    const upgrades = new Upgrades(home, log, () => host.clock.now());
    const relay = (): Named => ({ role: 'relay', name: client.group.relay.name });
    let inGap = false;
    const dialer = keepDialing({
      target: () => ({ address: finder.address, expect: client.group.relay.key }),
      alternatives: () => finder.alternatives(),
      ended: () => finder.search(),
      identity,
      groupId: group.id,
      maxMessage: MAX_SERVER_MESSAGE,
      maxQueue: MAX_QUEUE,
      deadMs: CARRIER_DEAD_MS,
      session: {
        evenly: client.session.evenly,
        redialling(now) {
          client.session.redialling();
          inGap = now;
          if (now) log.info('the link to the relay is silent; dialling again');
          else stateLog.interrupted();
        },
      },
      accept(link) {
        upgrades.linked(relay());
        stateLog.interrupted();
        finder.stop();
        tune();
        return client.connect(link, finder.outside);
      },
      failed({ kind, detail, theirs }) {
        if (theirs !== undefined) {
          client.linkProblem = explain('client', 'other-version', upgrades.refused(relay(), theirs).why);
          return;
        }
        const problem = explain('client', DIAL_CAUSES[kind], detail);
        if (problem.reason !== client.linkProblem.reason)
          log.warn(inOneLine(problem), { state: problem.state, cause: problem.cause });
        client.linkProblem = problem;
      },
    });
    finder.search();
    cleanup.add(async () => {
      await new Promise<void>((resolve) => {
        const alarm = host.clock.after(FAREWELL_MS, resolve);
        client.leave(() => {
          alarm.cancel();
          resolve();
        });
      });
      client.stop();
      dialer.stop();
      finder.stop();
    });
    const hasPassword = config.socksPassword !== undefined;
    const began = { bytes: volumeSoFar(), time: host.clock.now() };
    const complete = (status: ReturnType<Client['status']>): ClientStatus => ({
      ...status,
      ...upgrades.status(),
      ...controls.status(),
      name: home.name,
      socks: application.address,
      relay: config.relay,
      warnings: [...status.warnings, ...warnings, ...(inGap ? [IN_A_GAP] : [])],
      data: {
        bytes: volumeSoFar() - began.bytes,
        seconds: Math.floor((host.clock.now() - began.time) / 1000),
      },
    });
    const controls: PersonaControls = new PersonaControls({
      ...host,
      client,
      application,
      hasPassword,
      stateLog,
      publish: (status) => application.publish(complete(status)),
      orders: application.orders,
    });
    controls.watch();
    cleanup.add(() => controls.stop());
    log.info('the proxy port is open', { address: application.address });

    return {
      status() {
        application.reportFailures();
        return complete(client.status());
      },
      consent() {
        const { pending, pendingMove: move } = client;
        if (!pending || pending.serial <= client.group.serial) return move && { kind: 'move', ...move };
        return { kind: 'guards', file: Buffer.from(pending.signed).toString('base64') };
      },
      reload: () => reloadGroup(home, client, cleanup),
      async ping() {
        // The ping is tried even if the status is not `ready`. The relay can change one client's status with a
        // `waiting` message, and would see whether the pings stop (R13).
        const took = await application.ping();
        if (took !== undefined) return took;
        const { reason = 'The relay sent no echo in time.', nextStep = 'See "prifi status".' } =
          client.status();
        throw new RunError(reason, nextStep);
      },
      acceptMove: (channel) => controls.acceptMove(channel),
      renew: (name) => controls.renew(name),
      openCommand: (kind) => controls.openCommand(kind),
      finish: () => controls.finish(),
      finished: controls.finished,
      stop: () => cleanup.run(),
    };
  });
