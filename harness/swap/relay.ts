/**
 * The adversary of a scenario. It is never told who the sender is: all that it does follows from the seed and from
 * what it has seen. So two runs stay in step until the adversary sees a difference.
 */
import { CHECKPOINT } from '../../src/client/round/history.js';
import { signRound } from '../../src/protocol/dcnet/round.js';
import { dueTimeOf } from '../../src/protocol/dcnet/times.js';
import { fileDigest } from '../../src/protocol/group/sync.js';
import { MAX_ROUNDS_IN_FLIGHT } from '../../src/protocol/wire/limits.js';
import { Adversary, Refused } from '../sim/adversary.js';
import { Composer } from './composer.js';
import { Courier } from './courier.js';
import { Dice } from './dice.js';
import { EpochView } from './epoch-view.js';
import { MOVES } from './moves.js';
import { Observer } from './observer.js';

const BOTH = [0, 1];
/** The relay reads its links this often, and gives up on an answer after so long. */
const POLL_MS = 2;
const GIVE_UP_MS = 1500;

export class SeededRelay {
  observer = new Observer();
  /**
   * For `limits.ts`, in relay times. `late`: from the due time of a round that a client reported, to its arrival.
   * `absences`: from when clients lost their place, to when they were marked new.
   */
  spans = { late: [], absences: [] };
  #inFlight = [];
  #views = new Map();
  #dueTimes = new Map();
  #read = { messages: 0, closures: 0 };
  #refused = false;
  /** Of each client's authenticators. */
  #keys;
  #signatureDice;
  #period;

  /** `passed` is called whenever time has. */
  constructor(network, heard, scenario, passed) {
    Object.assign(this, { network, heard, scenario, passed });
    const diceFor = (part) => new Dice(`${part} ${scenario.seed}`);
    this.dice = diceFor('relay');
    this.#signatureDice = diceFor('signatures');
    this.#keys = BOTH.map(() => this.#signatureDice.bytes(32));
    this.adversary = new Adversary(network, heard, 0);
    this.composer = new Composer(network, scenario, diceFor('rounds'));
    this.couriers = this.adversary.honest.map(
      (client, seat) => new Courier(network, client, scenario.links[seat], diceFor(`link ${seat}`)),
    );
  }

  get now() {
    return this.network.clock.now();
  }

  play() {
    const { adversary, network, scenario } = this;
    const moves = [...scenario.moves];
    try {
      this.wait(5);
      adversary.tell(adversary.guard, { type: 'group', signed: network.group.signed });
      this.startRun();
      this.admit(BOTH);
      this.turn({ fresh: BOTH, mallory: 'new' });
      this.spans.absences.length = 0;
      while (this.now < scenario.endsAt) {
        if (moves[0]?.at <= this.now) MOVES[moves[0].kind](this, moves.shift());
        this.step();
      }
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
    }
    this.drain();
  }

  /** Starts a history from round 0, as a relay does after a restart. */
  startRun() {
    this.run = this.dice.bytes(16);
    this.round = 0;
    /** What each client has been shown so far. */
    this.histories = BOTH.map(() => new Uint8Array(32));
    this.composer.forgetNotices();
  }

  /** Takes in clients that have just dialled. The next `turn` must mark them new. */
  admit(seats) {
    const { adversary, network } = this;
    this.#period = undefined;
    for (const seat of seats)
      adversary.tell(adversary.honest[seat], { type: 'group', signed: network.group.signed });
    for (const seat of seats)
      this.couriers[seat].send({ type: 'admit', run: this.run, round: this.round, key: this.#keys[seat] });
  }

  /** Opens an epoch. The clients in `fresh` are marked new, having been without a place `since` then. */
  turn({ fresh = [], since, restart = false, mallory = 'continuing' } = {}) {
    const { adversary, network, couriers } = this;
    const plan = adversary.setUp();
    if (this.view) adversary.tell(adversary.guard, { type: 'discard', setup: this.view.plan.setup });
    const view = (this.view = new EpochView(adversary, plan));
    this.#views.set(plan.setup, view);
    const { setup, id: schedule } = plan;
    adversary.tell(adversary.guard, { type: 'activate', setup, epoch: 1, members: view.epoch.members });
    for (const seat of fresh) couriers[seat].send({ type: 'probe', time: this.now });

    const marks = [...BOTH.map((seat) => (fresh.includes(seat) ? 'new' : 'continuing')), mallory];
    const opening = { schedule, group: fileDigest(network.group), epoch: 1, restart, marks };
    const body = { ...this.composer.open(view, opening), opening };
    if (fresh.length > 0)
      this.spans.absences.push({ seats: fresh, from: since ?? body.cutoff, to: body.release });
    this.show([body, body]);
  }

  /** Waits for the next round's time and sends it. `edit` may turn its body into one for each client. */
  step(edit = (body) => [body, body]) {
    const { lull, habits } = this.scenario;
    const lullLeft = this.now >= lull.at ? lull.at + lull.ms - this.now : 0;
    const gapMs = this.dice.between(0.1, 1.9) * habits.gapMs;
    if (lullLeft > 0) this.wait(Math.min(lullLeft, lull.gapMs), 50);
    else this.wait(gapMs);
    // Asides are not answered, and may be half of all rounds.
    if (this.#inFlight.length >= MAX_ROUNDS_IN_FLIGHT / 2 - 2) this.drain();
    if (this.#refused && this.#inFlight.length > 8) throw new Refused('a client has left');
    this.show(edit(this.composer.next(this.round)));
  }

  /** Sends each client its body of the next round. */
  show(bodies) {
    const { adversary, composer, view, run, histories } = this;
    const round = this.round++;
    const { signer, keys } = this.#vouching(bodies[0], round);
    let signing;
    const shown = bodies.map((body, seat) => {
      const previous = histories[seat];
      if (signing?.body !== body || Buffer.compare(signing.previous, previous) !== 0) {
        const sealed = composer.seal(body, round);
        signing = {
          body,
          previous,
          ...signRound(adversary.scope, run, { round, previous, body: sealed }, signer, keys),
        };
      }
      histories[seat] = signing.history;
      this.couriers[seat].sendRound(run, round, signing.signed, { overLink: body.opening !== undefined });
      const layout = body.aside ? undefined : view.counters[seat].place(body.grants);
      return { seat, round, layout, history: signing.history, cutoff: body.cutoff, answer: undefined };
    });
    this.#dueTimes.set(round, bodies.map(dueTimeOf));
    if (bodies[0].aside) return;
    view.orderPads(shown[0].layout);
    this.#inFlight.push({ view, shown });
  }

  /**
   * Whether a round gets authenticators, and junk for a signature. Junk mostly avoids the rounds in which a client
   * would find it, since that ends the scenario.
   */
  #vouching({ opening, cutoff }, round) {
    const dice = this.#signatureDice;
    const { authenticators, junk, reckless } = this.scenario.signatures;
    const keys = dice.chance(authenticators) ? this.#keys : [];
    const period = Math.floor(cutoff / CHECKPOINT.ms);
    const checked =
      opening || keys.length === 0 || round % CHECKPOINT.rounds === 0 || period !== this.#period;
    if (!opening) this.#period = period;
    const cheats = dice.chance(junk) && (!checked || (reckless && this.now > 0.8 * this.scenario.endsAt));
    return { keys, signer: cheats ? { sign: () => dice.bytes(64) } : this.network.relay.identity };
  }

  wait(milliseconds, pollMs = POLL_MS) {
    for (let left = milliseconds; left > 0; left -= pollMs) {
      this.network.run(Math.min(left, pollMs));
      this.#listen();
      this.passed();
    }
  }

  /** Waits for the rounds in flight. */
  drain() {
    for (let waited = 0; this.#inFlight.length > 0 && waited < GIVE_UP_MS; waited += 10) this.wait(10);
    this.abandon();
  }

  abandon() {
    this.#inFlight = [];
  }

  #listen() {
    const { heard, network, observer, composer } = this;
    for (const message of heard.slice(this.#read.messages)) this.#hear(message);
    for (const closure of network.closures.slice(this.#read.closures)) {
      observer.closure(closure);
      this.#refused ||= closure.by !== network.relay.name;
    }
    this.#read = { messages: heard.length, closures: network.closures.length };

    const whole = (flight) => flight?.view.hasPads && flight.shown.every(({ answer }) => answer);
    while (whole(this.#inFlight[0])) {
      const { view, shown } = this.#inFlight.shift();
      composer.decoded(view, shown, observer.round(view, shown));
    }
  }

  #hear(message) {
    const seat = this.adversary.honest.indexOf(message.from);
    this.observer.message(message);
    if (message.type === 'pads') this.#views.get(message.setup).takePads(message.batch);
    if (message.type === 'repair') this.couriers[seat].repair(message);
    if (message.type === 'answer') {
      const flight = this.#inFlight.find(({ shown }) => shown[seat].round === message.round);
      if (flight) flight.shown[seat].answer = message.bytes;
    }
    if (message.type === 'late') {
      const { through, arrival } = message.notice;
      this.composer.noticed(message.notice);
      this.spans.late.push({ from: this.#dueTimes.get(through)[seat], to: arrival });
    }
  }
}
