/**
 * The paper's DCNet-Gen (Protocol 2), in its final form: DCNet-Gen-Client and DCNet-Gen-Guard of Protocol 5.
 *
 * A client's `generate` is all the cryptography of one answer, and knows no clock. It runs the same operations on
 * as many bytes whether or not the client owns slots (R10): for each that it lacks, it seals a decoy and XORs in zeros.
 */
import { eraseSecrets, type Secret } from '../crypto/secrets.js';
import type { Random } from '../host/host.js';
import type { Epoch } from '../setup/schedule.js';
import { at, EMPTY, Scratch, xorBit, xorIf, xorRange } from '../wire/bytes.js';
import type { Pseudonym } from '../wire/indices.js';
import type { Layout } from './layout.js';
import { GAMMA_BYTES, type HistoryLock } from './lock/interface.js';
import { lockOf } from './lock/lock.js';
import { quickMaskLength, xorMasks } from './lock/mask-stream.js';
import { pairKeys, sumStreams, unitBytes, WAKE, wakeBytes, xorStreams, type Span } from './pads.js';
import type { Sealing } from './sealing.js';
import { sealSlot, type Slot } from './slot.js';
import { insertTraps, trapBytes, wakeTrapFrom } from './traps.js';
import { WakeStream } from './wake-stream.js';

/** The paper's m_i, with the wake bits. */
export interface Message {
  readonly sealing: Sealing;
  /** Of `plaintextBytes` for each sealed slot, and for the filler, which is empty if there is none. */
  readonly plaintexts: readonly Uint8Array[];
  readonly fillerPlaintext: Uint8Array;
  /** One for each own pseudonym. */
  readonly wake: readonly boolean[];
}

export interface Generated {
  /** The paper's c_i, and with tags κ_i. The next call overwrites it. */
  readonly answer: Uint8Array;
  /** Each sealed slot before pads and masks, which its owner compares with an echo. */
  readonly wires: readonly Uint8Array[];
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
  private readonly scratch = { answer: new Scratch(), masks: new Scratch() };

  constructor(
    private readonly epoch: Epoch,
    private readonly pseudonyms: readonly Pseudonym[],
    { withGuards, withMembers, withTrapKey }: ClientSecrets,
    private readonly random: Random,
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
  }

  /** DCNet-Gen-Client. Each layout may be used once, since it names the pads (R6, R8). */
  generate(layout: Layout, history: Uint8Array, message: Message): Generated {
    const { random, pseudonyms } = this;
    const { slots, epochRound } = layout;
    const { sealed, filler } = message.sealing;
    const answer = this.scratch.answer.take(layout.answerBytes);

    // Steps 1 and 3: x_i is the whole slot under a fresh γ (R7), and γ is locked to the history (R11).
    const locking = { history, slots, sealed, tagKeys: this.keys.tag, random };
    const gammas = slots.length > 0 ? this.lock.lock(answer, locking) : [];
    const wires: Uint8Array[] = [];
    for (let i = 0; i < sealed.length; i++) {
      const { slot, own } = at(sealed, i);
      const wire = this.seal(slot, at(gammas, i), at(message.plaintexts, i), own ?? 0);
      xorIf(own !== undefined, answer, slot.start, wire);
      wires.push(wire);
    }
    if (filler) {
      xorIf(
        false,
        answer,
        layout.wakeBytes,
        this.seal(filler, random(GAMMA_BYTES), message.fillerPlaintext, 0),
      );
    }
    for (let own = 0; own < pseudonyms.length; own++) {
      const trap = wakeTrapFrom(at(this.wakeTraps, own).firstByte(epochRound), at(pseudonyms, own));
      xorBit(answer, trap ^ 1, Number(message.wake[own]));
    }

    // Step 2: one pad for each guard. Then the masks, which the paper does not have.
    this.addPads(answer, layout);
    this.addMasks(answer, layout, history);
    return { answer, wires };
  }

  close(): void {
    for (const scratch of Object.values(this.scratch)) scratch.erase();
    for (const stream of [this.wakePads, ...this.wakeTraps]) stream.close();
    eraseSecrets(this.keys);
  }

  private seal(slot: Slot, gamma: Uint8Array, plaintext: Uint8Array, own: number): Uint8Array {
    const { scope } = this.epoch;
    const traps = trapBytes(at(this.keys.trap, own), scope.cellSize, slot.firstCell, slot.cells);
    const wire = Buffer.allocUnsafe(slot.cells * scope.cellSize);
    return insertTraps(sealSlot(scope, slot, gamma, plaintext, wire), traps, scope.cellSize, wire);
  }

  private addPads(answer: Uint8Array, { epochRound, slots }: Layout): void {
    this.wakePads.xorOnto(answer, epochRound);
    for (const { pseudonym, firstCell, start, end } of slots) {
      xorStreams(
        this.keys.pad,
        pseudonym,
        firstCell * this.epoch.scope.cellSize,
        answer.subarray(start, end),
      );
    }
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
