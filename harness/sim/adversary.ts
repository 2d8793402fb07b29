/**
 * The adversary of the design, as one script: it is the relay, the second guard and the third client, Mallory.
 * Alice, Bob and the first guard are the real machines. It knows its own secrets and what crosses its links.
 */
import { createHash } from 'node:crypto';
import { multiply } from '../../src/protocol/crypto/curve.js';
import { makeAuthenticators } from '../../src/protocol/dcnet/authenticator.js';
import { hashBody, historyOf, RoundBody, SignedRound } from '../../src/protocol/dcnet/round.js';
import { onTimeGrid } from '../../src/protocol/dcnet/times.js';
import { keysPerTicket } from '../../src/protocol/group/group.js';
import { fileDigest } from '../../src/protocol/group/sync.js';
import { firstInput, proveTurn, takeTurn } from '../../src/protocol/setup/chain.js';
import { digestToSign, makeRelayKeys, scheduleId } from '../../src/protocol/setup/schedule.js';
import { scopeOf } from '../../src/protocol/setup/scope.js';
import { makeTicketKeys, signTicket } from '../../src/protocol/setup/ticket.js';
import { at } from '../../src/protocol/wire/bytes.js';
import { encode } from '../../src/protocol/wire/codec.js';
import { View } from './view.js';

/** Ends an attack: an honest node did not give what the script needs next. */
export class Refused extends Error {}

const STEP_MS = 4;
/** Rounds are released within the step that sends them, late enough for any client's margin. */
const LEAD_MS = 2;

/** Puts a machine that only listens in the relay's place, and returns all that it hears. */
export function takeOver(network) {
  const { relay } = network;
  const heard = [];
  const accept = () => ({ message: () => {}, closed: () => {} });
  relay.incoming = (message, from) => {
    // Not enumerable, so that a failing test does not print a whole network.
    heard.push(Object.defineProperty({ ...message, at: network.clock.now() }, 'from', { value: from }));
  };
  relay.create = () => {
    relay.dial(network.guards[0]);
    const machine = { admits: () => true, acceptClient: accept, acceptGuard: accept, status: () => ({}) };
    return { ...machine, group: network.group };
  };
  return heard;
}

/** The adversary on one channel. */
export class Adversary {
  /** What it has shown to each client: the next round, and the history before it. */
  chains = new Map();
  #setups = 0;

  constructor(network, heard, channel) {
    Object.assign(this, { network, heard, channel });
    this.scope = scopeOf(network.group, network.group.channels[channel]);
    /** The group file that its openings name. */
    this.file = network.group;
    this.random = network.relay.random;
    this.run = this.random(16);
    [this.guard] = network.guards;
    [this.alice, this.bob, this.mallory] = network.clients;
    this.honest = [this.alice, this.bob];
  }

  linked = (node) => [...this.network.relay.links].some((side) => side.peer === node);

  /** Sends each node its message, and returns all that comes back. */
  exchange(...pairs) {
    const before = this.heard.length;
    for (const [node, message] of pairs.filter(([node]) => this.linked(node))) {
      this.network.relay.send(node, { channel: this.channel, ...message });
    }
    this.network.run(STEP_MS);
    return this.heard.slice(before);
  }

  tell = (node, message) => this.exchange([node, message]);

  ask(node, message, ...types) {
    const replies = this.tell(node, message);
    const wanted = types.map((type) => replies.find((reply) => reply.type === type && reply.from === node));
    if (wanted.includes(undefined)) throw new Refused(`${node.name} sent no ${types.join(' and ')}`);
    return Object.assign({}, ...wanted);
  }

  /** The key of a client's authenticators. */
  keyOf = (client) => createHash('sha256').update(this.run).update(client.name).digest();

  nextSetup = () => this.#setups++;

  /**
   * A set-up, honest but for `cheat`, whose functions each replace one of its parts. With `alone`, the adversary
   * takes the honest guard's turn too.
   */
  setUp(cheat = {}) {
    const { scope, random, network, guard, mallory } = this;
    const { alone, bindings, clients = this.honest } = cheat;
    const setup = this.nextSetup();
    const count = keysPerTicket(this.file, this.file.channels[this.channel]);
    const own = makeTicketKeys({ scope, owner: mallory.key, count }, random);
    const given =
      cheat.tickets ?? clients.map((c) => this.ask(c, { type: 'askTicket', setup }, 'ticket').ticket);
    const tickets = [...given, signTicket(scope, cheat.ticket?.(own, given) ?? own, mallory.identity)];
    /** By party: its own pad secrets. By guard: its own permutations. */
    const plan = { setup, tickets, padSecrets: { [1 + tickets.length]: own.padSecret }, permutations: [] };
    const ownTurn = (number, input) => {
      const turn = { scope, guard: number, input };
      const { padSecret, ...shuffled } = takeTurn(turn, random);
      plan.padSecrets[number] = padSecret;
      plan.permutations[number] = shuffled.shuffleSecret.permutation;
      return { ...shuffled, proof: proveTurn({ ...turn, ...shuffled }, random) };
    };

    const input = cheat.input?.(firstInput(tickets)) ?? firstInput(tickets);
    let first = alone
      ? ownTurn(0, input)
      : this.ask(guard, { type: 'shuffle', setup, input }, 'shuffled', 'proof');
    if (cheat.swap) {
      first = { ...ownTurn(0, input), pad: first.pad };
      delete plan.padSecrets[0];
    }
    const second = ownTurn(1, first.output);
    if (cheat.pad) {
      second.pad = cheat.pad(second.pad, first.pad);
      delete plan.padSecrets[1];
    }
    const chain = [first, second];
    const pseudonyms = second.output;
    const keys = makeRelayKeys({ scope, pseudonyms: cheat.keysOn?.(input) ?? pseudonyms }, random);
    const guardKeys = chain.map(({ pad }) => pad.key);
    const schedule = { tickets, guardKeys, pseudonyms, downstream: keys.downstream, trap: keys.trap };
    const id = scheduleId(scope, schedule);
    const signature = network.guards[1].identity.sign(digestToSign(id, bindings));
    const other = alone
      ? signature
      : this.ask(guard, { type: 'sign', setup, schedule, chain, bindings }, 'signature').signature;
    const message = { type: 'schedule', setup, schedule, signatures: [other, signature], bindings };
    for (const client of clients) this.ask(client, { ...message, ...cheat.shown?.(client) }, 'prepared');

    const key = multiply(own.shuffleSecrets[0], pseudonyms.base);
    const ownPseudonym = pseudonyms.keys.findIndex((each) => Buffer.compare(each, key) === 0);
    return { ...plan, id, schedule, chain, keys, alone, ownPseudonym };
  }

  /** Has the honest guard activate the schedule for these seats. */
  activate(plan, members = [0, 1, 2]) {
    const view = new View(this, plan, members);
    if (!plan.alone)
      this.tell(this.guard, { type: 'activate', setup: plan.setup, epoch: 1, members: view.epoch.members });
    return view;
  }

  /** Opens an epoch, or the same one again. `marks` overrides the true ones. */
  open(view, marks = {}) {
    const markOf = (client) =>
      marks[client.name] ?? (this.chains.has(this.bob) && this.chains.has(client) ? 'continuing' : 'new');
    const all = [...this.honest.map(markOf), this.chains.size > 0 ? 'continuing' : 'new'];
    const start = this.chains.get(this.bob) ?? { round: 0, previous: new Uint8Array(32) };
    for (const client of this.honest.filter((each) => !this.chains.has(each))) {
      this.chains.set(client, start);
      this.tell(client, { type: 'admit', run: this.run, round: start.round, key: this.keyOf(client) });
    }
    this.view = view;
    view.restart();
    this.round({
      opening: { schedule: view.plan.id, group: fileDigest(this.file), epoch: 1, restart: false, marks: all },
    });
    return view;
  }

  /** A whole new epoch. */
  epoch(cheat, marks) {
    const plan = this.setUp(cheat);
    if (this.view) this.tell(this.guard, { type: 'discard', setup: this.view.plan.setup });
    return this.open(this.activate(plan), marks);
  }

  /** `signature` takes the place of the true one. The round has authenticators for the clients in `vouchTo`. */
  sign({ round, previous }, { signature, vouchTo = [], ...parts } = {}) {
    const cutoff = onTimeGrid(this.network.clock.now());
    const body = encode(RoundBody, {
      cutoff,
      release: cutoff + LEAD_MS,
      grants: [],
      records: [],
      destinations: [],
      ...parts,
    });
    const history = historyOf(this.scope, this.run, { round, previous, bodyHash: hashBody(body) });
    signature ??= this.network.relay.identity.sign(history);
    const authenticators = makeAuthenticators(vouchTo.map(this.keyOf), history, signature);
    return {
      history,
      message: {
        type: 'round',
        round,
        signed: encode(SignedRound, { previous, signature, authenticators, body }),
      },
    };
  }

  /** Shows one round to Alice and one to Bob. Returns, for each, what was shown and the answer. */
  round(forAlice = {}, forBob = forAlice) {
    const shown = [forAlice, forBob].map((parts, seat) => {
      const client = at(this.honest, seat);
      const chain = this.chains.get(client);
      const { history, message } = this.sign(chain, parts);
      this.chains.set(client, { round: chain.round + 1, previous: history });
      const layout = parts.aside ? undefined : this.view.counters[seat].place(parts.grants ?? []);
      return { client, seat, round: chain.round, history, layout, message };
    });
    const replies = this.exchange(...shown.map(({ client, message }) => [client, message]));
    const answerOf = (client) =>
      replies.find(({ type, from }) => type === 'answer' && from === client)?.bytes;
    return shown.map((each) => ({ ...each, answer: answerOf(each.client) }));
  }

  rounds = (count, parts) => Array.from({ length: count }, () => this.round(parts));

  get nextRound() {
    return this.chains.get(this.bob).round;
  }

  /** Grants every pseudonym a slot. */
  poll(cells = 1) {
    return this.round({ grants: this.view.pseudonyms.map((pseudonym) => ({ pseudonym, cells })) });
  }

  /** The pseudonym whose slot holds `text`, with that round. */
  findTraffic(text) {
    const round = this.poll(3);
    const pseudonym = this.view.pseudonyms.find((each) => this.view.textOf(round, each)?.includes(text));
    if (pseudonym === undefined) throw new Refused('no slot holds the traffic');
    return { pseudonym, round };
  }
}
