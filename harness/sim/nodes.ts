/** The real role machines, each with a simulated process around it that can be killed, frozen and restarted. */
import { Application } from '../../src/client/app/application.js';
import { Client } from '../../src/client/round/client.js';
import { createSharedMemory } from '../../src/client/shared/memory.js';
import { VitalSigns } from '../../src/client/shared/vital-signs.js';
import { Guard } from '../../src/guard/guard.js';
import { Identity } from '../../src/protocol/crypto/identity.js';
import { fromParcel, toParcel } from '../../src/protocol/crypto/secrets.js';
import { runJob } from '../../src/protocol/host/jobs.js';
import { DiallerSession } from '../../src/protocol/session/dialler.js';
import { isSessionFrame } from '../../src/protocol/session/frames.js';
import { SessionListener } from '../../src/protocol/session/listener.js';
import { FromClient, FromGuard, ToClient, ToGuard } from '../../src/protocol/wire/messages.js';
import { Relay } from '../../src/relay/relay.js';
import { largeDatagramSize } from '../../src/transport/udp/lan-broadcast.js';
import { randomFrom } from './clock.js';
import { connect, DEAD_LINK_MS } from './connection.js';
import { Life } from './life.js';
import { hooked } from './wire.js';

const REDIAL_MS = 200;
const CONNECT_MS = 5000;

const acrossThreads = (value) => fromParcel(structuredClone(toParcel(value)));

class Node {
  /** The role's machine, while the node runs. */
  machine;
  life;
  /** Its links as its machine sees them, and the connections under those. */
  links = new Set();
  connections = new Set();
  /** Every packet to or from it is lost until this time. */
  darkUntil = -Infinity;
  /** Hooks on messages: see `hooked`. */
  incoming;
  outgoing;
  /** Given each curve job; may return an outcome in place of the real one. */
  job;
  /** Shown the outcome of each job, in the very memory that the machine is handed. */
  computed;
  /** What the node has on its disk, and what it has logged. */
  disk = { group: undefined, verdicts: [], bindings: [], holds: new Map() };
  logs = [];

  constructor(network, name) {
    this.network = network;
    this.name = name;
    /** The machine's steady clock, which a test may replace before the start. */
    this.clock = network.clock;
    this.random = randomFrom(`${network.seed} ${name}`);
    this.identity = new Identity(this.random(32));
    this.key = this.identity.publicKey;
  }

  get running() {
    return this.life !== undefined && !this.life.dead;
  }

  start() {
    const { network, disk, identity, random } = this;
    const life = (this.life = new Life(this.clock));
    const line = (level) => (message, fields) => this.logs.push({ level, message, ...fields });
    let busyUntil = 0;
    this.machine = this.create({
      identity,
      random,
      clock: life.clock,
      log: { debug: line('debug'), info: line('info'), warn: line('warn'), error: line('error') },
      verdicts: [...disk.verdicts],
      saveVerdict: (entry) => disk.verdicts.push(entry),
      saveGroup: (group) => (disk.group = group),
      bindings: disk.bindings,
      saveBindings: (bindings) => (disk.bindings = bindings),
      unixSeconds: () => this.clock.now() / 1000,
      regrouped: () => undefined,
      compute: (original, done) => {
        const job = acrossThreads(original);
        const outcome = acrossThreads(this.job?.(job) ?? runJob(job));
        busyUntil = Math.max(busyUntil, network.clock.now()) + network.jobMs(job);
        const deliver = () => (this.computed?.(outcome, job), done(outcome));
        network.clock.after(busyUntil - network.clock.now(), () => life.wake(deliver));
      },
    });
    return this;
  }

  /** As `kill -9`: its links close. With `silently`, as a laptop that is shut: they only fall silent. */
  kill({ silently = false } = {}) {
    this.life.dead = true;
    this.life.vanished = silently;
    for (const side of [...this.links]) side.forget();
    for (const end of [...this.connections]) end.vanish(silently ? DEAD_LINK_MS : 0);
  }

  /** Ends its links for good, while the node runs on. A client loses its place. */
  cut() {
    for (const side of [...this.links]) side.abort('the connection was lost');
  }

  /** For so long, every packet to or from this node is lost. TCP sends them again, at ever longer intervals. */
  blackOut(milliseconds) {
    this.darkUntil = this.network.clock.now() + milliseconds;
    return this;
  }

  freeze() {
    this.life.freeze();
  }

  thaw() {
    this.life.thaw();
  }

  /** A polite stop, after which the machine should hold no alarm. */
  stop() {
    this.machine.stop();
    this.life.dead = true;
  }

  status() {
    return this.machine.status();
  }

  /** Sends a message, or raw bytes, on the link to `peer` as if the machine had. */
  send(peer, message) {
    [...this.links].find((side) => side.peer === peer).inject(message);
  }

  /** Something of this length has arrived, which `action` reads. */
  receive(length, action) {
    action();
  }

  /** As `prifi join`. */
  join(group) {
    this.disk.group = group;
    if (this.running) this.machine.regroup(group);
  }

  /** Dials until it gets through, and again whenever the link closes, for as long as this life lasts. */
  keepDialing(reachable, link, delay) {
    const { life, network } = this;
    const again = () => network.clock.after(REDIAL_MS, () => life.wake(attempt));
    const attempt = () => (reachable() ? link(again) : again());
    network.clock.after(2 * delay(), () => life.wake(attempt));
  }
}

const answers = (node) => node.running && !node.life.frozen;

export class SimRelay extends Node {
  /** Given each broadcast datagram and each client; returns the datagrams that this client is sent instead. */
  broadcasting;
  sessions;

  /** Where administrators and newcomers call. */
  get calls() {
    return this.machine.calls;
  }

  create(host) {
    const { network } = this;
    const broadcast = (channel, datagrams) => network.broadcast(channel, datagrams);
    for (const guard of network.guards) this.dial(guard);
    const sizes = { datagramSize: 1472, largeDatagramSize: largeDatagramSize(1472, 'linux') };
    const options = { dialer: network.internet.dialer(this.life), broadcast, ...sizes };
    return new Relay({ ...host, ...options }, this.disk.group);
  }

  start() {
    super.start();
    this.sessions = new SessionListener(this.life.clock, (key, session) => {
      const peer = this.network.clients.find((client) => Buffer.compare(client.key, key) === 0);
      const side = { node: this, peer, sends: ToClient, receives: FromClient };
      return hooked(side, session, (link) => this.machine.acceptClient(key, link));
    });
    return this;
  }

  stop() {
    this.sessions.stop();
    super.stop();
  }

  kill(options) {
    super.kill(options);
    this.network.internet.abandon(this.life);
  }

  dial(guard) {
    const { clock } = this.network;
    const dark = () => clock.now() < Math.max(this.darkUntil, guard.darkUntil);
    const delay = () => guard.delay;
    const end = (side, accept) => ({ node: side.node, accept: (link) => hooked(side, link, accept) });
    const link = (closed) => {
      const theirs = { node: guard, peer: this, sends: FromGuard, receives: ToGuard };
      const own = { node: this, peer: guard, sends: ToGuard, receives: FromGuard, closed };
      const ends = [
        end(theirs, (link) => guard.machine.connect(link)),
        end(own, (link) => this.machine.acceptGuard(guard.key, link)),
      ];
      connect(clock, ends, { delay, dark, deadMs: DEAD_LINK_MS });
    };
    const listed = () => this.machine.group.guards.some(({ name }) => name === guard.name);
    this.keepDialing(() => answers(guard) && !dark() && listed(), link, delay);
  }
}

export class SimGuard extends Node {
  /** One way, to the relay. */
  delay = this.network.options.guardDelay;

  create(host) {
    return new Guard(host, this.disk.group);
  }
}

export class SimClient extends Node {
  /** Its own link and broadcast reception, which a test may change at any time. */
  lan = { ...this.network.options.lan };
  settings = {
    minAnonymity: 2,
    buddies: [],
    strict: false,
    cooldownSeconds: [60, 180],
    downstream: 'auto',
    verifyShuffle: false,
    coverRequests: false,
    ...this.network.options.client,
  };
  /** The application thread's machine, which is a `Dialer`, and that thread's own life. */
  application;
  applicationLife;
  /** How many handshakes it has begun in order to resume a session. */
  handshakes = 0;
  /** Its next session comes from outside the office. */
  outside = false;
  #sessionRandom = randomFrom(`${this.network.seed} ${this.name} sessions`);
  #memory;

  create(host) {
    const { network, disk, settings } = this;
    const { clock, relay } = network;
    const memory = (this.#memory = createSharedMemory());
    this.#startApplication();
    let connected;
    const reconnect = (since) =>
      (connected = since === undefined ? undefined : [this.applicationLife, this.application]);
    reconnect(0);
    const post = (message) => {
      const [thread, application] = connected ?? [];
      clock.after(0.05, () => thread?.wake(() => application.handle(message)));
    };
    const held = (name, hold) =>
      hold
        ? disk.holds.set(name, { ...hold, until: clock.now() + hold.milliseconds })
        : disk.holds.delete(name);
    const left = ([name, { until, earlierSet }]) => [name, { milliseconds: until - clock.now(), earlierSet }];

    this.keepDialing(
      () => answers(relay) && !this.dark && relay.machine.admits(this.key),
      (closed) => this.#openSession(closed),
      () => this.#delay(),
    );
    const own = {
      application: { ...memory, post, reconnect },
      held,
      holds: new Map([...disk.holds].map(left)),
    };
    // Answers take no virtual time to make, so none has to be evened out.
    const waits = { sleepUntil: () => undefined, spinUntil: () => undefined };
    return new Client({ ...host, ...own, ...waits }, settings, disk.group);
  }

  get dark() {
    const { network } = this;
    return network.clock.now() < Math.max(this.darkUntil, network.darkUntil, network.relay.darkUntil);
  }

  /**
   * It moves to another address, which takes `offlineMs`. Its connections fall silent for good. With `noticed`, its own
   * system ends them at once.
   */
  changeAddress({ offlineMs = 0, noticed = false } = {}) {
    this.blackOut(offlineMs);
    for (const end of [...this.connections]) end.sever(noticed);
    return this;
  }

  /** A session's own messages draw no jitter, so they leave the rest of a seeded run as it is. */
  #delay(message) {
    const { delay, jitter } = this.lan;
    return message && isSessionFrame(message) ? delay : delay + jitter * this.network.chance();
  }

  /** A connection to the relay's listener, with the handshake behind it. */
  connectToRelay(accept) {
    const { clock, relay } = this.network;
    const ends = [
      { node: relay, accept: (link) => relay.sessions.acceptLink(this.key, link) },
      { node: this, accept },
    ];
    const carry = (to, length, arrive) => {
      const { lan, cores } = this.network;
      const cross = () => (lan ? lan.carry(this, to === this ? 'down' : 'up', length, arrive) : arrive());
      if (cores && to === relay) cores.send(this, length, cross);
      else cross();
    };
    connect(clock, ends, { delay: (message) => this.#delay(message), dark: () => this.dark, carry });
  }

  receive(length, action) {
    if (this.network.cores) this.network.cores.receive(this, length, action);
    else action();
  }

  #openSession(closed) {
    const side = { node: this, peer: this.network.relay, sends: FromClient, receives: ToClient, closed };
    const dial = (events) => this.#dialAgain(events);
    const host = { ...this.machine.session, clock: this.life.clock, random: this.#sessionRandom, dial };
    const accept = (session) => hooked(side, session, (link) => this.machine.connect(link, this.outside));
    this.connectToRelay((link) => DiallerSession.open(host, link, accept));
  }

  /** One round trip for TCP, which the relay's kernel answers, and two for the handshake, which its process does. */
  #dialAgain({ reached, accept, failed }) {
    const { relay } = this.network;
    const { clock } = this.life;
    const roundTripMs = 2 * this.lan.delay;
    const giveUp = () => (alarm = clock.after(CONNECT_MS, () => failed(false)));
    const handshake = () => {
      if (this.dark || relay.life.frozen) alarm = clock.after(REDIAL_MS, handshake);
      else if (relay.running && relay.machine.admits(this.key)) this.connectToRelay(accept);
      else failed(true);
    };
    let alarm = clock.after(roundTripMs, () => {
      if (this.dark || relay.life.vanished) return giveUp();
      if (!relay.running) return failed(true);
      this.handshakes++;
      alarm = clock.after(2 * roundTripMs, handshake);
      reached();
    });
    return { cancel: () => alarm.cancel() };
  }

  #startApplication() {
    const { settings, random } = this;
    const { clock } = (this.applicationLife = new Life(this.clock));
    this.application = new Application({ ...this.#memory, ...settings, clock, random });
    new VitalSigns(this.#memory.vitalsMemory).started(this.application.clock.now());
  }

  get pendingMove() {
    return this.machine.pendingMove;
  }

  acceptMove(channel) {
    return this.machine.acceptMove(channel);
  }

  /** Until when the default persona's cool-down is stored; 0 if none is. */
  get holdUntil() {
    return this.disk.holds.get('default')?.until ?? 0;
  }

  /** The application thread dies with no last word, and its supervisor starts another. */
  crashApplication({ restartMs = 100 } = {}) {
    this.applicationLife.dead = true;
    new VitalSigns(this.#memory.vitalsMemory).failed(this.application.clock.now());
    this.life.clock.after(restartMs, () => this.#startApplication());
  }

  /** Puts a datagram before this client, as anyone on the LAN can. */
  hear(channel, datagram, afterMs = 0) {
    const { life, machine } = this;
    if (!this.running || this.dark || this.settings.downstream === 'tcp') return;
    const read = () => life.wake(() => machine.hear(channel, Buffer.from(datagram)));
    this.network.clock.after(afterMs, () => this.receive(datagram.length, read));
  }

  kill(options) {
    super.kill(options);
    this.applicationLife.dead = true;
  }

  stop() {
    super.stop();
    this.application.stop();
    this.applicationLife.dead = true;
  }

  /** As SIGTERM. */
  leave() {
    const { life } = this;
    this.machine.leave(() => this.network.clock.after(0, () => life.dead || this.stop()));
  }
}
