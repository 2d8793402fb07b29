/** Client tunnels and a relay's flows, joined by rounds with no cryptography, on virtual time. */
import { randomFrom, VirtualClock } from '../../harness/sim/clock.js';
import { ClientTunnel } from '../../src/client/app/tunnel.js';
import { Outbox } from '../../src/client/round/outbox.js';
import { createOutboxes } from '../../src/client/shared/outbox-memory.js';
import { Destination } from '../../src/protocol/flows/dialer.js';
import { upstreamCodec } from '../../src/protocol/flows/packets.js';
import { decode } from '../../src/protocol/wire/codec.js';
import { RelayFlows } from '../../src/relay/flows/flows.js';

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const SOMEWHERE = new Destination('example.test', 80);

/** A reaction to the record of one round is due so many rounds later. */
export const REACTION_ROUNDS = 4;

export const same = (a, b) => Buffer.compare(a, b) === 0;

/** Plays the user of a stream, at the application or at the exit, and records what it is told. */
export class Peer {
  log = [];
  chunks = [];
  received = 0;
  /** While false, nothing is reported as consumed. */
  reading = true;
  unread = 0;
  datagrams = [];
  handle;
  onOpened = () => {};
  onData = () => {};

  events = {
    opened: () => (this.log.push('opened'), this.onOpened()),
    failed: (failure) => this.log.push(failure),
    ended: () => this.log.push('ended'),
    reset: () => this.log.push('reset'),
    closed: () => this.log.push('closed'),
    drain: () => this.log.push('drain'),
    datagram: (from, bytes) => this.datagrams.push({ from, bytes }),
    data: (bytes) => {
      this.chunks.push(bytes);
      this.received += bytes.length;
      if (this.reading) this.handle.consumed(bytes.length);
      else this.unread += bytes.length;
      this.onData(bytes);
    },
  };

  get bytes() {
    return Buffer.concat(this.chunks);
  }

  get story() {
    return this.log.filter((event) => event !== 'drain');
  }

  resume() {
    this.reading = true;
    this.handle.consumed(this.unread);
    this.unread = 0;
  }
}

/** A destination behind a pretended exit, which reads at most 512 KiB ahead of what has been consumed. */
export class Server {
  log = [];
  chunks = [];
  received = 0;
  datagrams = [];
  accepting = true;
  held = 0;
  #unsent = [];
  #ending = false;
  #over = false;
  onData = () => {};

  constructor(clock, to, events) {
    Object.assign(this, { clock, to, events });
  }

  get bytes() {
    return Buffer.concat(this.chunks);
  }

  say(bytes, { end = false } = {}) {
    for (let i = 0; i < bytes.length; i += 64 * KIB) this.#unsent.push(bytes.subarray(i, i + 64 * KIB));
    this.#ending = end;
    this.#readSoon();
  }

  #readSoon() {
    this.clock.after(0, () => {
      while (!this.#over && this.#unsent.length > 0 && this.held < 512 * KIB) {
        const bytes = this.#unsent.shift();
        this.held += bytes.length;
        this.events.data(bytes);
      }
      if (this.#over || this.#unsent.length > 0 || !this.#ending) return;
      this.#ending = false;
      this.events.ended();
    });
  }

  #finish(how) {
    this.#over = true;
    this.log.push(how);
  }

  handle = {
    write: (bytes) => {
      this.chunks.push(bytes);
      this.received += bytes.length;
      this.onData(bytes);
      return this.accepting;
    },
    consumed: (count) => {
      this.held -= count;
      this.#readSoon();
    },
    end: () => this.log.push('ended'),
    reset: () => this.#finish('reset'),
    close: () => this.#finish('closed'),
    send: (to, bytes) => this.datagrams.push({ to, bytes, time: this.clock.now() }),
  };
}

export class Client {
  generation = 1;
  /** Every packet that went into a slot, with its round and epoch. */
  slots = [];
  /** What the round thread has posted and the application thread has not yet run. */
  inbox = [];
  /** The application thread runs this many rounds behind. */
  lag = 0;

  constructor(clock, random) {
    this.memory = createOutboxes(1)[0];
    this.outbox = new Outbox(this.memory);
    this.tunnel = new ClientTunnel({ memory: this.memory, clock, random, holding: () => false });
    this.tunnel.open(this.generation);
  }

  connect(to = SOMEWHERE) {
    const peer = new Peer();
    peer.handle = this.tunnel.connect(to, peer.events);
    return peer;
  }

  associate() {
    const peer = new Peer();
    peer.handle = this.tunnel.associate(peer.events);
    return peer;
  }

  /** Hands the application thread a packet, as if the record of the present round had held it. */
  post(packet, { round, cutoff, pace }) {
    const { progress } = this.outbox;
    const action = () => {
      this.tunnel.progressed(progress, { cutoff, release: cutoff });
      this.tunnel.receive(packet, cutoff + (REACTION_ROUNDS - 0.5) * pace);
    };
    this.inbox.push({ round, action });
  }

  catchUp(round = Infinity) {
    while (this.inbox.length > 0 && this.inbox[0].round <= round) this.inbox.shift().action();
  }

  get packets() {
    return this.slots.map(({ packet, ...when }) => ({ ...when, ...decode(upstreamCodec, packet) }));
  }
}

export class Loop {
  clock = new VirtualClock();
  servers = [];
  round = 0;
  epochNumber = 0;
  wakes = 0;
  /** Every packet that was pulled, with its round. */
  records = [];
  budget = 256 * KIB;
  /** Rounds between filling a slot and its arrival. */
  flight = 2;
  pace = 1;
  slotBytes = () => 16 * KIB;
  /** 'intact', 'damaged' or 'vanished'. Asked only about slots that hold a packet. */
  fate = () => 'intact';
  /** May change a record, or drop it by returning nothing. */
  deliver = (packet) => packet;
  answer = (server) => server.events.opened();
  #flying = [];

  constructor({ seed = 1, clients = 1, budget = undefined } = {}) {
    const { clock } = this;
    this.random = randomFrom(seed);
    const dial = (to, events) => {
      const server = new Server(clock, to, events);
      this.servers.push(server);
      clock.after(0, () => server.log.length === 0 && this.answer(server));
      return server.handle;
    };
    const dialer = { connect: dial, associate: (events) => dial(undefined, events) };
    this.relay = new RelayFlows({ dialer, budget, clock, random: this.random, wake: () => this.wakes++ });
    this.clients = Array.from({ length: clients }, () => new Client(clock, this.random));
    [this.client] = this.clients;
    this.turn();
  }

  /** Of a round that is sent now. It takes in all that has been written. */
  get cutoff() {
    return this.clock.now() + 0.001;
  }

  pseudonymOf(client) {
    return (this.clients.indexOf(client) + this.epochNumber) % (this.clients.length + 1);
  }

  /** Begins an epoch. The slots in flight arrive after it has opened, or are lost. */
  turn({ resume = true, lose = false } = {}) {
    const old = this.epoch;
    this.epoch = this.relay.openEpoch({ resume });
    if (!lose) for (const { land } of this.#flying) land();
    this.#flying = [];
    old?.close();
    this.epochNumber++;
    for (const client of this.clients) {
      client.outbox.beginEpoch(client.generation);
      client.inbox.push({ round: this.round, action: () => client.tunnel.beginEpoch() });
    }
  }

  step() {
    const round = ++this.round;
    while (this.#flying[0]?.round <= round - this.flight) this.#flying.shift().land();
    const outgoing = this.epoch.pull(this.budget);
    this.records.push(...outgoing.map((record) => ({ ...record, round })));
    for (const client of this.clients) {
      const pseudonym = this.pseudonymOf(client);
      client.outbox.moveTo(this.cutoff);
      if (client.outbox.backlog > 0) this.#fill(client, pseudonym, round);
      const record = outgoing.find((candidate) => candidate.pseudonym === pseudonym);
      const packet = record && this.deliver(record.packet);
      if (packet) client.post(packet, this);
      client.catchUp(round - client.lag);
    }
    this.clock.run(this.pace);
  }

  #fill(client, pseudonym, round) {
    const slot = new Uint8Array(this.slotBytes());
    const packet = slot.subarray(0, client.outbox.fill(slot, true));
    if (packet.length === 0) return;
    client.slots.push({ round, epoch: this.epochNumber, packet });
    const { epoch } = this;
    const fate = this.fate(packet);
    const land = () => {
      if (fate === 'intact') epoch.receive(pseudonym, packet);
      if (fate === 'damaged') epoch.damaged(pseudonym);
    };
    this.#flying.push({ round, land });
  }

  run(rounds) {
    for (let i = 0; i < rounds; i++) this.step();
  }

  until(done, rounds = 20_000) {
    for (let i = 0; !done(); i++) {
      if (i === rounds) throw new Error(`still waiting after ${rounds} rounds for ${done}`);
      this.step();
    }
  }

  /** An open flow, as its two users. */
  open(client = this.client, app = client.connect()) {
    this.until(() => app.log.length > 0);
    return { app, server: this.servers.at(-1) };
  }
}
