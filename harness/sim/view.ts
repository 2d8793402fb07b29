/** All that the adversary can work out about one epoch's answers, from its own secrets and the guard's pads. */
import { add, multiply, negateScalar } from '../../src/protocol/crypto/curve.js';
import { CellCounter } from '../../src/protocol/dcnet/layout.js';
import { MASKED_BYTES, sumMasks } from '../../src/protocol/dcnet/lock/mask-stream.js';
import { slotKeyOf, tagBase, tagScalar } from '../../src/protocol/dcnet/lock/tag-math.js';
import { TAG_BYTES, SIGMA_BYTES } from '../../src/protocol/dcnet/lock/tags.js';
import { keyOf, Spans, sumStreams, unitBytes, WAKE } from '../../src/protocol/dcnet/pads.js';
import { sealRecord } from '../../src/protocol/dcnet/record.js';
import { readSlot, unsealSlot } from '../../src/protocol/dcnet/slot.js';
import { removeTraps, trapBytes, wakeTrap } from '../../src/protocol/dcnet/traps.js';
import { epochOf } from '../../src/protocol/setup/schedule.js';
import { bitAt, isZero, xorInto } from '../../src/protocol/wire/bytes.js';
import { decode } from '../../src/protocol/wire/codec.js';

const [HONEST_GUARD, OWN_GUARD] = [0, 1];
export const partyOf = (seat) => 2 + seat;

/** The adversary knows the protocol that it faces. A double that changes one of these changes it here too. */
export const known = {
  padKey: (epoch, shared) => keyOf('pad', epoch, shared),
  streamOf: (pseudonym) => pseudonym,
  lockOf: (round, history) => history,
};

export const xor = (...parts) => {
  const sum = new Uint8Array(parts[0].length);
  for (const part of parts) xorInto(sum, part);
  return sum;
};

/** Whether a slot's bytes are all 0 behind the part that masks cover. */
export const isBlank = (wire) => isZero(wire.subarray(MASKED_BYTES));

export const slotIn = ({ layout }, pseudonym) => layout.slots.find((slot) => slot.pseudonym === pseudonym);

export class View {
  #shared = new Map();
  #batches = new Map();

  constructor(adversary, plan, members) {
    Object.assign(this, { adversary, plan });
    this.epoch = epochOf(adversary.scope, plan.schedule, members);
    this.pseudonyms = plan.schedule.pseudonyms.keys.map((_, pseudonym) => pseudonym);
    this.mallory = partyOf(plan.tickets.length - 1);
    const padKeys = [...plan.schedule.guardKeys, ...plan.tickets.map(({ pad }) => pad.key)];
    for (const [party, secret] of Object.entries(plan.padSecrets)) {
      padKeys.forEach((key, other) => this.learn(Number(party), other, multiply(secret, key)));
    }
  }

  restart() {
    this.counters = [new CellCounter(this.epoch), new CellCounter(this.epoch)];
  }

  learn(a, b, shared) {
    this.#shared.set(String([a, b].sort()), shared);
  }

  shared = (a, b) => this.#shared.get(String([a, b].sort()));

  /** The pad of two parties, or zeros if the adversary lacks their secret. */
  pad(a, b, stream, first, count) {
    const shared = this.shared(a, b);
    const unit = unitBytes(this.epoch, stream);
    return sumStreams(shared ? [known.padKey(this.epoch, shared)] : [], stream, first * unit, count * unit);
  }

  /** What the honest guard hands over for these units of a stream. */
  fromGuard(stream, first, count) {
    const { adversary, plan, epoch } = this;
    const unit = unitBytes(epoch, stream);
    const held = this.#batches.get(stream) ?? { pads: Buffer.alloc(0), sigmas: Buffer.alloc(0) };
    this.#batches.set(stream, held);
    if (held.pads.length < (first + count) * unit) {
      const credit = [{ stream, count: first + count + 16 }];
      const { batch } = adversary.ask(adversary.guard, { type: 'credit', setup: plan.setup, credit }, 'pads');
      const [span] = decode(Spans, batch.spans);
      for (const name of ['pads', 'sigmas']) held[name] = Buffer.concat([held[name], span[name]]);
    }
    const pads = held.pads.subarray(first * unit, (first + count) * unit);
    return {
      /** With Mallory's share taken out. */
      pads: xor(pads, this.pad(HONEST_GUARD, this.mallory, stream, first, count)),
      sigma: held.sigmas.subarray(first * SIGMA_BYTES, (first + 1) * SIGMA_BYTES),
    };
  }

  /** One client's bytes of a slot or the wake field, less every pad and mask that the adversary knows. */
  strip(shown, stream) {
    const { seat, layout, answer, round, history } = shown;
    const { start, end, lock, first, count, pads } = this.#place(shown, stream);
    const party = partyOf(seat);
    const own = [HONEST_GUARD, OWN_GUARD].map((guard) => this.pad(guard, party, pads, first, count));
    const bytes = xor(answer.subarray(start, end), ...own);
    const maskKey = keyOf('mask', this.epoch, this.shared(party, this.mallory));
    const masks = sumMasks([maskKey], known.lockOf(round, history), layout.maskBytes);
    if (stream === WAKE) xorInto(bytes, masks.subarray(0, layout.wakeBytes));
    else if (this.epoch.scope.lock === 'masks') xorInto(bytes, masks.subarray(lock, lock + MASKED_BYTES));
    return bytes;
  }

  /** The sum of both answers with all pads taken out; undefined if one is missing. */
  combine(round, stream) {
    if (!round.every(({ answer }) => answer?.length > 0)) return undefined;
    const sum = xor(...round.map((shown) => this.strip(shown, stream)));
    const { pads, first, count } = this.#place(round[0], stream);
    return this.#needsGuard ? xor(sum, this.fromGuard(pads, first, count).pads) : sum;
  }

  /** A slot with its traps removed, but still sealed. */
  contentOf(round, pseudonym, trapSecret = this.plan.keys.trapSecrets[pseudonym]) {
    const { cellSize } = this.epoch.scope;
    const { firstCell, cells } = slotIn(round[0], pseudonym);
    const wire = this.combine(round, pseudonym);
    const traps = trapBytes(keyOf('trap', this.epoch, trapSecret), cellSize, firstCell, cells);
    return wire && removeTraps(wire, traps, cellSize);
  }

  /** Opens a slot, trying each history that was shown. */
  open(round, pseudonym, trapSecret) {
    const slot = slotIn(round[0], pseudonym);
    const content = this.contentOf(round, pseudonym, trapSecret);
    if (!content) return undefined;
    const tagged = this.epoch.scope.lock === 'tags';
    for (const shown of round) {
      const plaintext = unsealSlot(slot, content, tagged ? this.gammaOf(round, pseudonym, shown) : undefined);
      if (plaintext) return readSlot(plaintext);
    }
    return undefined;
  }

  textOf(round, pseudonym, trapSecret) {
    const slot = this.open(round, pseudonym, trapSecret);
    return slot && Buffer.from(slot.payload).toString('latin1');
  }

  /** The slot's key, if the tags cancel under the history that was `assumed`. */
  gammaOf(round, pseudonym, assumed = round[0]) {
    if (this.epoch.scope.lock === 'masks') return this.contentOf(round, pseudonym).subarray(0, 32);
    const { firstCell } = slotIn(round[0], pseudonym);
    const baseOf = (shown) => tagBase(known.lockOf(shown.round, shown.history));
    const scalarOf = (a, b) => tagScalar(keyOf('tag', this.epoch, this.shared(a, b)), pseudonym, firstCell);
    const terms = round.flatMap((shown) => {
      const { lock } = slotIn(shown, pseudonym);
      const party = partyOf(shown.seat);
      const guards = [HONEST_GUARD, OWN_GUARD].filter((guard) => this.shared(guard, party));
      const blindings = guards.map((guard) => multiply(negateScalar(scalarOf(guard, party)), baseOf(shown)));
      return [shown.answer.subarray(lock, lock + TAG_BYTES), ...blindings];
    });
    if (this.#needsGuard) {
      const scalars = [this.fromGuard(pseudonym, firstCell, 1).sigma, scalarOf(HONEST_GUARD, this.mallory)];
      terms.push(...scalars.map((scalar) => multiply(scalar, baseOf(assumed))));
    }
    return slotKeyOf(terms.reduce(add));
  }

  /** In which rounds the pseudonym's wake bit is set. Undefined if a trap is set anywhere, as in noise. */
  wakeBits(rounds, pseudonym) {
    const fields = rounds.map((round) => this.combine(round, WAKE));
    const trapOf = (each, i) =>
      wakeTrap(
        keyOf('trap', this.epoch, this.plan.keys.trapSecrets[each]),
        each,
        rounds[i][0].layout.epochRound,
      );
    const clean = fields.every(
      (field, i) => field && this.pseudonyms.every((each) => !bitAt(field, trapOf(each, i))),
    );
    return clean ? fields.map((field, i) => bitAt(field, trapOf(pseudonym, i) ^ 1)) : undefined;
  }

  /** A record for the next round. */
  record(pseudonym, { echo, packet = new Uint8Array(0) }) {
    const key = keyOf('record', this.epoch, this.plan.keys.recordSecrets[pseudonym]);
    return { pseudonym, sealed: sealRecord(key, this.adversary.nextRound, { echo, packet }) };
  }

  get #needsGuard() {
    return !this.shared(HONEST_GUARD, partyOf(0));
  }

  #place(shown, stream) {
    const { epochRound, wakeBytes } = shown.layout;
    if (stream === WAKE) return { start: 0, end: wakeBytes, first: epochRound, count: 1, pads: WAKE };
    const slot = slotIn(shown, stream);
    return { ...slot, first: slot.firstCell, count: slot.cells, pads: known.streamOf(stream) };
  }
}
