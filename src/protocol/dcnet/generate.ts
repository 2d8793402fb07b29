/**
 * The paper's DCNet-Gen (Protocol 2), in its final form: DCNet-Gen-Client and DCNet-Gen-Guard of Protocol 5.
 *
 * A client's `generate` is all the cryptography of one answer, and knows no clock. It runs the same operations on
 * as many bytes whether or not the client owns slots (R10): for each that it lacks, it seals a decoy and XORs in zeros.
 * It is one kernel for slots, pads and masks, which works in memory that it keeps for the epoch.
 */
import { eraseSecrets, type Secret } from '../crypto/secrets.js';
import { fillRandom, type Random } from '../host/host.js';
import type { Epoch } from '../setup/schedule.js';
import { at, EMPTY, erase, Scratch, xorBit, xorIf, xorRange } from '../wire/bytes.js';
import type { Pseudonym } from '../wire/indices.js';
import { reusingCut } from '../wire/views.js';
import type { Layout } from './layout.js';
import { GAMMA_BYTES, type HistoryLock, type Locking } from './lock/interface.js';
import { lockOf } from './lock/lock.js';
import { quickMaskLength, xorMasks } from './lock/mask-stream.js';
import { pairKeys, sumStreams, unitBytes, WAKE, wakeBytes, xorStreams, type Span } from './pads.js';
import { cellsOf, cutFor, type Sealing } from './sealing.js';
import { sealSlot, type Slot } from './slot.js';
import { drawBytes, drawTraps, insertTraps, wakeTrapFrom } from './traps.js';
import { WakeStream } from './wake-stream.js';

/** The paper's m_i, with the wake bits. */
export interface Message {
  readonly sealing: Sealing;
  /** Of `plaintextBytes` for each sealed slot, and for the filler if there is one. Any further ones are not read. */
  readonly plaintexts: readonly Uint8Array[];
  readonly fillerPlaintext: Uint8Array;
  /** One for each own pseudonym. */
  readonly wake: readonly boolean[];
}

/** The next call overwrites all of it. */
export interface Generated {
  /** The paper's c_i, and with tags κ_i. */
  answer: Uint8Array;
  /**
   * Each sealed slot before pads and masks, which its owner compares with an echo, and then the filler, if there is
   * one. Any further entries mean nothing.
   */
  readonly wires: Uint8Array[];
}

/** The Diffie-Hellman values that a client shares with the other parties of an epoch. */
export interface ClientSecrets {
  readonly withGuards: readonly Secret[];
  readonly withMembers: readonly Secret[];
  /** One for each own pseudonym. */
  readonly withTrapKey: readonly Secret[];
}

export class ClientGenerator {
  private readonly lock: HistoryLock;
  private readonly keys: Record<'pad' | 'tag' | 'mask' | 'trap', Secret[]>;
  private readonly wakePads: WakeStream;
  private readonly wakeTraps: WakeStream[];
  private readonly scratch = { answer: new Scratch(), masks: new Scratch(), wires: new Scratch() };
  /** It keeps only views that follow from the layout alone, and so are the same for every client. */
  private readonly cut = reusingCut();
  private readonly locking: { -readonly [Field in keyof Locking]: Locking[Field] };
  /** Large enough for all of a round's seals together, so that they never grow for one client alone. */
  private traps = { places: new Uint16Array(0), draws: EMPTY };
  /** The room for the wires that are still to be sealed in this round begins at `start`. */
  private readonly unsealed = { room: EMPTY, start: 0, cut: this.cut };
  private readonly generated: Generated = { answer: EMPTY, wires: [] };

  constructor(
    private readonly epoch: Epoch,
    private readonly pseudonyms: readonly Pseudonym[],
    { withGuards, withMembers, withTrapKey }: ClientSecrets,
    random: Random,
  ) {
    this.lock = lockOf(epoch.scope);
    this.keys = {
      pad: pairKeys('pad', epoch, withGuards),
      tag: pairKeys('tag', epoch, withGuards),
      mask: pairKeys('mask', epoch, withMembers),
      trap: pairKeys('trap', epoch, withTrapKey),
    };
    this.wakePads = new WakeStream(() => this.keys.pad, wakeBytes(epoch));
    this.wakeTraps = this.keys.trap.map((key) => new WakeStream(() => [key], 1));
    // One for each own pseudonym and for the filler. They lie off V8's heap, where native code can read them.
    const gammas = [...pseudonyms, undefined].map(() => new Uint8Array(new ArrayBuffer(GAMMA_BYTES)));
    this.locking = { history: EMPTY, slots: [], sealed: [], gammas, tagKeys: this.keys.tag, random };
  }

  /** DCNet-Gen-Client. Each layout may be used once, since it names the pads (R6, R8). */
  generate(layout: Layout, history: Uint8Array, message: Message): Generated {
    const { pseudonyms, locking, unsealed, generated } = this;
    const { slots, epochRound } = layout;
    const { sealing } = message;
    const { sealed, filler } = sealing;
    const answer = (generated.answer = this.scratch.answer.take(layout.answerBytes));
    const cells = cellsOf(sealing);
    if (cells > this.traps.places.length) this.growTraps(2 * cells);
    unsealed.room = this.scratch.wires.take(cells * this.epoch.scope.cellSize);
    unsealed.start = 0;
    unsealed.cut = cutFor(sealing, this.cut);

    // Steps 1 and 3: x_i is the whole slot under a fresh γ (R7), and γ is locked to the history (R11).
    locking.history = history;
    locking.slots = slots;
    locking.sealed = sealed;
    if (slots.length > 0) this.lock.lock(answer, locking);
    for (let i = 0; i < sealed.length; i++) {
      const { slot, own } = at(sealed, i);
      const wire = this.seal(slot, at(locking.gammas, i), at(message.plaintexts, i), own ?? 0);
      xorIf(own !== undefined, answer, slot.start, wire);
      generated.wires[i] = wire;
    }
    if (filler) {
      const gamma = at(locking.gammas, sealed.length);
      fillRandom(locking.random, gamma);
      const wire = this.seal(filler, gamma, message.fillerPlaintext, 0);
      xorIf(false, answer, layout.wakeBytes, wire);
      generated.wires[sealed.length] = wire;
    }
    for (let own = 0; own < pseudonyms.length; own++) {
      const trap = wakeTrapFrom(at(this.wakeTraps, own).firstByte(epochRound), at(pseudonyms, own));
      xorBit(answer, trap ^ 1, Number(message.wake[own]));
    }

    // Step 2: one pad for each guard. Then the masks, which the paper does not have.
    this.addPads(answer, layout);
    this.addMasks(answer, layout, history);
    return generated;
  }

  close(): void {
    for (const scratch of Object.values(this.scratch)) scratch.erase();
    for (const stream of [this.wakePads, ...this.wakeTraps]) stream.close();
    erase(...this.locking.gammas);
    this.traps.places.fill(0);
    eraseSecrets(this.keys);
  }

  private seal(slot: Slot, gamma: Uint8Array, plaintext: Uint8Array, own: number): Uint8Array {
    const { scope } = this.epoch;
    const { cellSize } = scope;
    const { room, start, cut } = this.unsealed;
    const wire = cut(room, start, start + slot.cells * cellSize);
    this.unsealed.start += wire.length;
    const { places, draws } = this.traps;
    const { firstCell, cells } = slot;
    drawTraps(at(this.keys.trap, own), cellSize, firstCell, cells, places, cut(draws, 0, drawBytes(cells)));
    return insertTraps(sealSlot(scope, slot, gamma, plaintext, wire, cut), places, cellSize, wire);
  }

  private growTraps(cells: number): void {
    this.traps.places.fill(0);
    this.traps = { places: new Uint16Array(cells), draws: new Uint8Array(drawBytes(cells)) };
  }

  private addPads(answer: Uint8Array, { epochRound, slots }: Layout): void {
    const { cellSize } = this.epoch.scope;
    this.wakePads.xorOnto(answer, epochRound);
    for (const { pseudonym, firstCell, start, end } of slots)
      xorStreams(this.keys.pad, pseudonym, firstCell * cellSize, this.cut(answer, start, end));
  }

  private addMasks(answer: Uint8Array, { wakeBytes, maskBytes, slots }: Layout, history: Uint8Array): void {
    const masks = this.scratch.masks.take(quickMaskLength(maskBytes));
    xorMasks(this.keys.mask, history, masks);
    xorRange(answer, 0, masks, 0, wakeBytes);
    const { maskedBytes } = this.lock;
    if (maskedBytes > 0)
      for (const { start, lock } of slots) xorRange(answer, start, masks, lock, maskedBytes);
  }
}

/** A guard only ever gives out the XOR over all members. One member's pad alone would open that member's answers. */
export class GuardGenerator {
  private readonly keys: Record<'pad' | 'tag', Secret[]>;

  constructor(
    private readonly epoch: Epoch,
    withMembers: readonly Secret[],
  ) {
    this.keys = { pad: pairKeys('pad', epoch, withMembers), tag: pairKeys('tag', epoch, withMembers) };
  }

  /** DCNet-Gen-Guard: s_j, and with tags σ_j, for `count` units of one stream. */
  generate(stream: number, first: number, count: number): Span {
    const unit = unitBytes(this.epoch, stream);
    const pads = sumStreams(this.keys.pad, stream, first * unit, count * unit);
    const sigmas =
      stream === WAKE ? EMPTY : lockOf(this.epoch.scope).sigmas(this.keys.tag, stream, first, count);
    return { stream, first, pads, sigmas };
  }

  close(): void {
    eraseSecrets(this.keys);
  }
}
