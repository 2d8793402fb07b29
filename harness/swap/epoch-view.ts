/** A view that orders the guard's pads as each round is sent, so that decoding takes no virtual time. */
import { SIGMA_BYTES } from '../../src/protocol/dcnet/lock/tags.js';
import { keyOf, Spans, WAKE } from '../../src/protocol/dcnet/pads.js';
import { wakeTrap } from '../../src/protocol/dcnet/traps.js';
import { decode } from '../../src/protocol/wire/codec.js';
import { View, xor } from '../sim/view.js';

const HONEST_GUARD = 0;
const WAKE_BATCH = 64;

export class EpochView extends View {
  /** By stream and first unit. */
  #spans = new Map();
  #ordered = new Map();
  #awaited = 0;

  constructor(adversary, plan) {
    super(adversary, plan, [0, 1, 2]);
    this.restart();
    this.trapKeys = plan.keys.trapSecrets.map((secret) => keyOf('trap', this.epoch, secret));
  }

  get hasPads() {
    return this.#awaited === 0;
  }

  /** Each slot gets a span of its own. */
  orderPads({ epochRound, slots }) {
    if (epochRound % WAKE_BATCH === 0) this.#order(WAKE, epochRound + WAKE_BATCH);
    for (const { pseudonym, firstCell, cells } of slots) this.#order(pseudonym, firstCell + cells);
  }

  #order(stream, end) {
    const { network, guard } = this.adversary;
    const credit = [{ stream, count: end - (this.#ordered.get(stream) ?? 0) }];
    this.#ordered.set(stream, end);
    this.#awaited++;
    network.relay.send(guard, { type: 'credit', channel: 0, setup: this.plan.setup, credit });
  }

  takePads({ spans }) {
    const [span] = decode(Spans, spans);
    this.#spans.set(`${span.stream} ${span.first}`, span);
    this.#awaited--;
  }

  fromGuard(stream, first, count) {
    const skipped = stream === WAKE ? first % WAKE_BATCH : 0;
    const { pads, sigmas } = this.#spans.get(`${stream} ${first - skipped}`);
    const mallorys = this.pad(HONEST_GUARD, this.mallory, stream, first, count);
    const start = skipped * mallorys.length;
    return {
      pads: xor(mallorys, pads.subarray(start, start + mallorys.length)),
      sigma: sigmas.subarray(0, SIGMA_BYTES),
    };
  }

  wakeTrapOf = ([{ layout }], pseudonym) => wakeTrap(this.trapKeys[pseudonym], pseudonym, layout.epochRound);
}
