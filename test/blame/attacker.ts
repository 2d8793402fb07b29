/** A malicious relay that is in league with every guard but the first: all that it sees, and what it makes of it. */
import { inRelayEpoch, pseudonymOf, recordRounds, relayEpochOf, viewOf } from '../../harness/inside.js';
import { Echo } from '../../harness/sim/network.js';
import { statedParity } from '../../src/protocol/blame/statement.js';
import { locate, positionIn } from '../../src/protocol/dcnet/layout.js';
import { MASKED_BYTES } from '../../src/protocol/dcnet/lock/mask-stream.js';
import { keyOf, sumStreams } from '../../src/protocol/dcnet/pads.js';
import { hashBody, historyOf, RoundBody, SignedRound } from '../../src/protocol/dcnet/round.js';
import { bitAt, isZero, xorInto } from '../../src/protocol/wire/bytes.js';
import { encode } from '../../src/protocol/wire/codec.js';
import { on } from './cheats.js';
import { scene } from './scene.js';

export class Attacker {
  /** What honest parties have sent in blame, and every answer by client and round. */
  statements = [];
  reveals = [];
  answers = new Map();

  /** `prepare` may put test doubles in place before the start. */
  constructor(lock, { sender = 1, prepare = () => undefined, ...options } = {}) {
    const client = { downstream: 'tcp' };
    const { network, relay, guards, clients } = scene(lock, { client, ...options });
    Object.assign(this, { network, relay, guards, clients, sender: clients[sender] });
    on(relay, 'outgoing', 'admit', ({ run }) => void (this.run = run));
    for (const node of [...guards, ...clients]) {
      on(node, 'outgoing', 'statement', ({ signed }) => (this.statements.push({ node, signed }), []));
      on(node, 'outgoing', 'reveal', ({ reveal }) => (this.reveals.push(reveal), []));
    }
    prepare(this);
    for (const node of clients) {
      on(
        node,
        'outgoing',
        'answer',
        ({ round, bytes }) => void this.answers.set(`${node.name} ${round}`, bytes),
      );
    }
    network.start();
    this.watch();
  }

  /** Has the sender speak in the running epoch, and keeps the first round that gave it a large slot. */
  watch() {
    this.current = inRelayEpoch(relayEpochOf(this.network));
    this.epoch = this.current.epoch;
    this.address = { channel: 0, setup: this.current.setup };
    this.rounds = recordRounds(relayEpochOf(this.network));
    // The relay sees which pseudonym carries the flow, though not whose it is.
    const speaking = pseudonymOf(this.sender);
    const slotIn = ({ layout }) =>
      layout.slots.find(({ pseudonym, cells }) => pseudonym === speaking && cells > 2);
    const spoken = () =>
      this.rounds.find(
        (tally) => slotIn(tally) && tally.answers.filter(Boolean).length === this.clients.length,
      );
    new Echo(this.sender).send(1000);
    this.network.until(spoken);
    this.tally = spoken();
    this.slot = slotIn(this.tally);
  }

  partyOf = (client) =>
    this.guards.length +
    this.epoch.schedule.tickets.findIndex(({ identity }) => Buffer.compare(identity, client.key) === 0);

  answerOf = (client, round = this.tally.round) => this.answers.get(`${client.name} ${round}`);

  /** The secrets that the guards on its side share with this client, by guard. */
  sharedWith = (client) =>
    this.guards.slice(1).map((guard) => viewOf(guard).pairSecrets[this.partyOf(client)]);

  /** The positions in the watched slot that its owner sent as 1. */
  ones() {
    const { start, end } = this.slot;
    const wire = this.tally.sum.subarray(start, end);
    const bits = Array.from({ length: 8 * wire.length }, (_, bit) => bit).filter((bit) => bitAt(wire, bit));
    return bits.map((bit) => positionIn(this.slot, this.epoch.scope.cellSize, bit));
  }

  tell(nodes, message) {
    for (const node of nodes) this.relay.send(node, { ...this.address, round: this.tally.round, ...message });
    this.network.run(30);
  }

  serve = (warrant, round = this.tally.round) =>
    this.tell([...this.guards, ...this.clients], { type: 'warrant', warrant, round });

  statementsBy = (node) => this.statements.filter((each) => each.node === node).map(({ signed }) => signed);

  /** A client whose stated bits do not add up to its answer put a 1 there. */
  senderByBits() {
    const exposed = (client) =>
      this.statementsBy(client).some(({ statement }) => {
        const place = locate(this.epoch.scope, this.tally.layout, statement.position);
        return place && statedParity(statement) !== bitAt(this.answerOf(client), place.bit);
      });
    return this.clients.find(exposed)?.name;
  }

  /** The client's bytes in the watched slot, less its pads from these secrets. */
  strip(client, secrets) {
    const { pseudonym, firstCell, start, end } = this.slot;
    const bytes = Buffer.from(this.answerOf(client).subarray(start, end));
    const keys = secrets.map((shared) => keyOf('pad', this.epoch, shared));
    xorInto(bytes, sumStreams(keys, pseudonym, firstCell * this.epoch.scope.cellSize, bytes.length));
    return bytes;
  }

  /** Every secret that was opened between these two parties. */
  opened = (a, b) =>
    this.reveals.find(({ party, other }) => (party === a && other === b) || (party === b && other === a))
      ?.shared;

  /** With all of a client's pads off, only the owner's answer holds anything. */
  senderByPads() {
    return oddOneOut(this.clients, (client) => {
      const secrets = [...this.sharedWith(client), this.opened(0, this.partyOf(client))].filter(Boolean);
      return isZero(this.strip(client, secrets).subarray(MASKED_BYTES));
    });
  }

  /** Signs rounds with these records for one client alone, after `from`. Returns the history after each. */
  dictate(client, from, recordsByRound) {
    let previous = from.history;
    return recordsByRound.map((records, i) => {
      const round = from.round + 1 + i;
      const cutoff = Math.floor(this.network.clock.now());
      const times = { cutoff, release: cutoff + 100 };
      const body = encode(RoundBody, { ...times, grants: [], records, destinations: [] });
      const history = historyOf(this.epoch.scope, this.run, { round, previous, bodyHash: hashBody(body) });
      const signature = this.relay.identity.sign(history);
      const signed = encode(SignedRound, { previous, signature, authenticators: new Uint8Array(0), body });
      this.tell([client], { type: 'round', round, signed });
      return (previous = history);
    });
  }
}

/** The name of the only client that `isCleared` does not clear. */
export function oddOneOut(clients, isCleared) {
  const left = clients.filter((client) => !isCleared(client));
  return left.length === 1 ? left[0].name : undefined;
}
