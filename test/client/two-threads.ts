/**
 * A client's traffic gate and its applications, on a virtual clock, with no relay, pads or links. A test says what each
 * round holds and reads the slots in the clear, so it can set up in a few lines what a simulated network seldom does.
 */
import { randomFrom, VirtualClock } from '../../harness/sim/clock.js';
import { Application } from '../../src/client/app/application.js';
import { Lineage } from '../../src/client/round/lineage.js';
import { TrafficGate } from '../../src/client/round/traffic-gate.js';
import { createSharedMemory } from '../../src/client/shared/memory.js';
import { BASE, randomScalar } from '../../src/protocol/crypto/curve.js';
import { sealRecord } from '../../src/protocol/dcnet/record.js';
import { readSlot } from '../../src/protocol/dcnet/slot.js';
import { Destination } from '../../src/protocol/flows/dialer.js';
import { downstreamCodec, upstreamCodec } from '../../src/protocol/flows/packets.js';
import { CHANNEL_DEFAULTS } from '../../src/protocol/group/group.js';
import { EMPTY } from '../../src/protocol/wire/bytes.js';
import { decode, encode } from '../../src/protocol/wire/codec.js';

/** From a round's cut-off to its release. */
export const LEAD_MS = 2;
export const CELL_BYTES = 128;

const EVERYBODY = new Set(['alice', 'bob', 'carol']);
const POLICY = { minAnonymity: 2, buddies: [], strict: false, cooldownSeconds: [60, 60] };
const RECORD_KEY = new Uint8Array(32).fill(7);
const ignore = () => undefined;
const EVENTS = { opened: ignore, failed: ignore, data: ignore, ended: ignore, reset: ignore, drain: ignore };

export class TwoThreads {
  clock = new VirtualClock();
  memory = createSharedMemory();
  #random = randomFrom('two threads');
  #round = 0;

  /** Starts in an epoch of three members. */
  constructor({ pseudonyms = 1, coverRequests = false, policy } = {}) {
    const { clock, memory } = this;
    const random = this.#random;
    this.pseudonyms = Array.from({ length: pseudonyms }, (_, own) => own);
    this.application = new Application({ ...memory, clock, random, coverRequests });
    this.gate = new TrafficGate(
      { ...memory, post: (message) => this.application.handle(message) },
      clock,
      (host) => new Lineage({ ...POLICY, ...policy }, { ...host, random, held: ignore }),
    );
    this.round({ opening: { markedNew: true } });
    this.wait(10);
  }

  get nextRound() {
    return this.#round;
  }

  wait(milliseconds) {
    this.clock.run(milliseconds);
    return this;
  }

  connect(host, dialer = this.application) {
    return dialer.connect(new Destination(host, 80), EVENTS);
  }

  /**
   * Plays a round a millisecond from now, in the order of `ClientChannel.answer`, and gives what each own pseudonym
   * says in it. It comes `late` after its cut-off. Each slot holds its round's number as its cell, and zeros on the
   * wire. `records` has a plaintext for some pseudonyms.
   */
  round({ opening, listed, records = [], destinations, late = 0, slots = true } = {}) {
    const { gate, clock, pseudonyms } = this.wait(1);
    const round = this.#round++;
    const cutoff = clock.now() - late;
    gate.noteCutoff(cutoff);
    gate.beginRound({ round, cutoff, due: cutoff + LEAD_MS, listed });
    if (opening) this.#open(opening);
    if (listed) gate.noticesListed(round, { arrival: cutoff, long: false, ...listed }, CHANNEL_DEFAULTS);
    gate.handOutPseudonyms();
    const said = pseudonyms.map((own) => ({ ...(slots && this.#slotOf(own)), wake: gate.wantsSlot(own) }));

    const sealed = records.flatMap((record, pseudonym) => {
      const packet = record.packet ? encode(downstreamCodec, record.packet) : EMPTY;
      return { pseudonym, sealed: sealRecord(RECORD_KEY, round, { echo: record.echo, packet }) };
    });
    const sent = slots ? pseudonyms.map(() => ({ firstCell: round, wire: new Uint8Array(CELL_BYTES) })) : [];
    gate.deliver(sealed, pseudonyms, sent);
    if (destinations) gate.offer(destinations);
    gate.endRound();
    return said;
  }

  #slotOf(own) {
    const plaintext = new Uint8Array(4 * CELL_BYTES);
    this.gate.fill(plaintext, own);
    const { kind, backlog, payload } = readSlot(plaintext);
    if (payload.length === 0) return { kind: 'cover', backlog };
    const packet = kind === 'packet' ? decode(upstreamCodec, payload) : undefined;
    return { kind, backlog, packet, text: Buffer.from(payload).toString('latin1') };
  }

  #open({ markedNew = false }) {
    const continuing = markedNew ? new Set() : EVERYBODY;
    const pseudonyms = this.pseudonyms.map((pseudonym) => ({
      pseudonym,
      pseudonymSecret: randomScalar(this.#random),
      recordSecret: RECORD_KEY.slice(),
    }));
    this.gate.beginEpoch(
      { members: EVERYBODY, continuing, markedNew, restart: false, restartMs: 0 },
      { epochId: this.#random(32), cellSize: CELL_BYTES, idlePaceMs: 100, base: BASE, pseudonyms },
    );
    this.gate.counted(0);
  }
}
