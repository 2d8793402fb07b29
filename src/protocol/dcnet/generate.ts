/**
 * The paper's DCNet-Gen (Protocol 2), in its final form: DCNet-Gen-Client and DCNet-Gen-Guard of Protocol 5.
 *
 * A client's `generate` is all the cryptography of one answer, and knows no clock. It runs the same operations on
 * as many bytes whether or not the client owns a slot (R10): a client with none seals a decoy and XORs in zeros.
 */
import { eraseSecrets, type Secret } from '../crypto/secrets.js';
import type { Random } from '../host/host.js';
import type { Epoch } from '../setup/schedule.js';
import { at, EMPTY, Scratch, xorBit, xorIf, xorRange } from '../wire/bytes.js';
import type { Pseudonym } from '../wire/indices.js';
import type { Layout, PlacedSlot } from './layout.js';
import { GAMMA_BYTES, type HistoryLock } from './lock/interface.js';
import { lockOf } from './lock/lock.js';
import { quickMaskLength, xorMasks } from './lock/mask-stream.js';
import { pairKeys, sumStreams, unitBytes, WAKE, wakeBytes, xorStreams, type Span } from './pads.js';
import { sealSlot, type Slot } from './slot.js';
import { insertTraps, trapBytes, wakeTrapFrom } from './traps.js';
import { WakeStream } from './wake-stream.js';

/** The slots that one client seals in a round. */
export interface Sealing {
  /** Its own slot; if it has none, the round's first, as a decoy. */
  readonly slot: PlacedSlot;
  readonly mine: boolean;
  /** In a round with several slots, a second decoy, so that every client seals two slots and as many cells. */
  readonly filler: Slot | undefined;
}

export function sealingOf({ slots }: Layout, pseudonym: Pseudonym): Sealing | undefined {
  if (slots.length === 0) return undefined;
  let own = 0;
  let mostCells = 0;
  slots.forEach((slot, index) => {
    own += index * Number(slot.pseudonym === pseudonym);
    mostCells = Math.max(mostCells, slot.cells);
  });
  const slot = at(slots, own);
  const filler = slots.length > 1 ? { ...slot, cells: mostCells - slot.cells + 1 } : undefined;
  return { slot, mine: slot.pseudonym === pseudonym, filler };
}

/** The paper's m_i, with the wake bit. */
export interface Message {
  readonly sealing: Sealing | undefined;
  /** Of `plaintextBytes` for the slot and for the filler; empty where there is no such slot. */
  readonly plaintext: Uint8Array;
  readonly fillerPlaintext: Uint8Array;
  readonly wake: boolean;
}

export interface Generated {
  /** The paper's c_i, and with tags κ_i. The next call overwrites it. */
  readonly answer: Uint8Array;
  /** The sealed slot before pads and masks, which its owner compares with an echo. */
  readonly wire: Uint8Array;
}

/** The Diffie-Hellman values that a client shares with the other parties of an epoch. */
export interface ClientSecrets {
  readonly withGuards: readonly Secret[];
  readonly withMembers: readonly Secret[];
  readonly withTrapKey: Secret;
}

export class ClientGenerator {
  private readonly lock: HistoryLock;
  private readonly keys: Record<'pad' | 'tag' | 'mask' | 'trap', Secret[]>;
  private readonly wakePads: WakeStream;
  private readonly wakeTraps: WakeStream;
  private readonly scratch = { answer: new Scratch(), masks: new Scratch() };

  constructor(
    private readonly epoch: Epoch,
    private readonly pseudonym: Pseudonym,
    { withGuards, withMembers, withTrapKey }: ClientSecrets,
    private readonly random: Random,
  ) {
    this.lock = lockOf(epoch.scope);
    this.keys = {
      pad: pairKeys('pad', epoch, withGuards),
      tag: pairKeys('tag', epoch, withGuards),
      mask: pairKeys('mask', epoch, withMembers),
      trap: pairKeys('trap', epoch, [withTrapKey]),
    };
    this.wakePads = new WakeStream(() => this.keys.pad, wakeBytes(epoch));
    this.wakeTraps = new WakeStream(() => this.keys.trap, 1);
  }

  /** DCNet-Gen-Client. Each layout may be used once, since it names the pads (R6, R8). */
  generate(layout: Layout, history: Uint8Array, message: Message): Generated {
    const { pseudonym, random } = this;
    const { slots, epochRound } = layout;
    const { sealing } = message;
    const answer = this.scratch.answer.take(layout.answerBytes);

    // Steps 1 and 3: x_i is the whole slot under a fresh γ (R7), and γ is locked to the history (R11).
    let wire = EMPTY;
    if (sealing) {
      const { slot, mine, filler } = sealing;
      const locking = {
        history,
        slots,
        pseudonym,
        sealed: slots.indexOf(slot),
        tagKeys: this.keys.tag,
        random,
      };
      wire = this.seal(slot, this.lock.lock(answer, locking), message.plaintext);
      xorIf(mine, answer, slot.start, wire);
      if (filler) {
        xorIf(
          false,
          answer,
          layout.wakeBytes,
          this.seal(filler, random(GAMMA_BYTES), message.fillerPlaintext),
        );
      }
    }
    const trap = wakeTrapFrom(this.wakeTraps.firstByte(epochRound), pseudonym);
    xorBit(answer, trap ^ 1, Number(message.wake));

    // Step 2: one pad for each guard. Then the masks, which the paper does not have.
    this.addPads(answer, layout);
    this.addMasks(answer, layout, history);
    return { answer, wire };
  }

  close(): void {
    for (const scratch of Object.values(this.scratch)) scratch.erase();
    this.wakePads.close();
    this.wakeTraps.close();
    eraseSecrets(this.keys);
  }

  private seal(slot: Slot, gamma: Uint8Array, plaintext: Uint8Array): Uint8Array {
    const { scope } = this.epoch;
    const traps = trapBytes(at(this.keys.trap, 0), scope.cellSize, slot.firstCell, slot.cells);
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
