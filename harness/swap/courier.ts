/** Gets the relay's messages to one client, as late and as lossily as the scenario says, and repairs what it lost. */
import { blankDatagram, cutIntoDatagrams, withParity } from '../../src/protocol/dcnet/datagram.js';

const DATAGRAM_BYTES = 1472;
/** After a loss the relay sends the round's last datagram over the link, in case the client has seen no gap. */
const ROUNDS_PER_TRIAL = 5;
const REMINDER_MS = 6;

export class Courier {
  /** Nothing leaves before this time. */
  heldUntil = 0;
  #lastOnLink = 0;
  #rounds = new Map();

  constructor(network, client, link, dice) {
    Object.assign(this, { network, client, link, dice });
  }

  /** Messages on the link keep their order. One for a link that has closed meanwhile is dropped. */
  send(message, time = this.network.clock.now() + this.link.pathMs) {
    const { clock, relay } = this.network;
    const side = [...relay.links].find(({ peer }) => peer === this.client);
    // A little after the one before, since the clock's sums could round two equal times out of order.
    this.#lastOnLink = Math.max(this.#lastOnLink + 1e-6, time, this.heldUntil);
    clock.after(this.#lastOnLink - clock.now(), () => side?.open && side.inject({ channel: 0, ...message }));
  }

  sendRound(run, round, signed, { overLink }) {
    const { network, client, link, dice } = this;
    const time = this.#departure();
    if (overLink || !link.broadcast) return this.send({ type: 'round', round, signed }, time);

    const datagrams = cutIntoDatagrams(run, round, signed, DATAGRAM_BYTES);
    this.#rounds.set(round, { signed, datagrams });
    const heard = datagrams.filter(() => !dice.chance(link.loss));
    if (round % 2 === 1) heard.unshift(withParity(datagrams, 4)[0]);
    if (round % ROUNDS_PER_TRIAL === 0) {
      // Every other trial lacks a datagram, so that its report leaves by an alarm.
      const datagrams = 2 + ((round / ROUNDS_PER_TRIAL) % 2);
      heard.push(...[0, 1].map((part) => blankDatagram(run, { round, part, parts: 0 })));
      this.send({ type: 'trial', trial: round, datagrams, waitMs: 8 }, time);
    }
    for (const datagram of heard) client.hear(0, datagram, time + client.lan.delay - network.clock.now());
    // Also when nothing was lost, since a broadcast that overtakes the client's admission is thrown away.
    this.send({ type: 'datagrams', datagrams: datagrams.slice(-1) }, time + REMINDER_MS);
  }

  repair({ round, parts }) {
    const sent = this.#rounds.get(round);
    if (!sent) return;
    if (parts.length === 0) this.send({ type: 'round', round, signed: sent.signed });
    else this.send({ type: 'datagrams', datagrams: parts.map((part) => sent.datagrams[part]) });
  }

  #departure() {
    const { pathMs, jitterMs, bunchMs, phase } = this.link;
    const ready = this.network.clock.now() + pathMs + this.dice.between(0, jitterMs);
    const bunched = bunchMs > 0 ? (Math.ceil(ready / bunchMs - phase) + phase) * bunchMs : ready;
    return Math.max(bunched, this.heldUntil);
  }
}
