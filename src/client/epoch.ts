/**
 * One epoch at a client: the answer to each round, made in these stages.
 *
 * 1. Lay the round out, counting cells (R6).
 * 2. Make the tags, on a channel that has them.
 * 3. Build a slot: the own one, or else one to throw away (R7, R10).
 * 4. Set the wake bit.
 * 5. XOR on the pads, then the masks (R11).
 */
import { clientsOf } from '../protocol/blame/statement.js';
import { Witness, type WitnessView } from '../protocol/blame/witness.js';
import { at, copy, EMPTY, xorBit, xorInto } from '../protocol/bytes.js';
import { makeTag, tagBase } from '../protocol/crypto/tags.js';
import { CellCounter, locate, TAG_BYTES, type Layout, type Place } from '../protocol/dcnet/layout.js';
import { MASKED_BYTES, sumMasks } from '../protocol/dcnet/masks.js';
import {
  keyOf,
  sumStreams,
  WAKE,
  xorStreams,
  type KeyPurpose,
  type Position,
} from '../protocol/dcnet/pads.js';
import type { Grant } from '../protocol/dcnet/round.js';
import { GAMMA_BYTES, plaintextBytes, sealSlot, type Slot } from '../protocol/dcnet/slot.js';
import { insertTraps, trapBytes, wakeTrap } from '../protocol/dcnet/traps.js';
import { demand } from '../protocol/errors.js';
import type { Pseudonym, Round } from '../protocol/indices.js';
import { BLAME_WINDOW_ROUNDS } from '../protocol/limits.js';
import type { FromClient, ToClient } from '../protocol/messages.js';
import type { Host, Peer } from '../protocol/peer.js';
import { eraseSecrets } from '../protocol/secrets.js';
import type { Epoch } from '../protocol/setup/schedule.js';
import type { Carrier } from './carrier.js';
import type { OwnerKeys, SentSlot } from './mailbox.js';
import type { Prepared } from './tickets.js';

export interface Answer {
  readonly bytes: Uint8Array;
  readonly sent: SentSlot | undefined;
  /** The answer leaves this long after its making began, however soon it was made. */
  readonly allowanceMs: number;
}

/**
 * An owner and the others make the same calls, but not through the same branches. So an answer has a fixed moment to leave, which the round alone decides (R10).
 */
const ALLOWANCE_MS = { base: 0.2, perByte: 0.000008, perTag: 0.7 };

/** What this client itself used in a round. It testifies from this, never from the relay's account. */
interface Memory {
  readonly round: Round;
  readonly history: Uint8Array;
  readonly layout: Layout;
  readonly tags: Uint8Array;
}

export class ClientEpoch {
  readonly witness: Witness;
  /** Once set, rounds are acknowledged with no content, so the relay decodes nothing more in this epoch. */
  silenced = false;
  private readonly counter: CellCounter;
  private readonly memories: Memory[] = [];
  private readonly keys: Record<'padSecrets' | 'tagSecrets' | 'maskSecrets' | 'trapSecrets', Uint8Array[]>;

  constructor(
    private readonly host: Host,
    relay: Peer<ToClient, FromClient>,
    private readonly epoch: Epoch,
    private readonly prepared: Prepared,
    private readonly carrier: Carrier,
  ) {
    const { pairSecrets, padSecret } = prepared;
    const party = epoch.scope.guards.length + prepared.seat;
    const withGuards = pairSecrets.slice(0, epoch.scope.guards.length);
    const withPeers = clientsOf(epoch).flatMap((other) => (other === party ? [] : [at(pairSecrets, other)]));
    const derive = (purpose: KeyPurpose, shared: Uint8Array[]): Uint8Array[] =>
      shared.map((secret) => keyOf(purpose, epoch, secret));
    this.keys = {
      padSecrets: derive('pad', withGuards),
      tagSecrets: derive('tag', withGuards),
      maskSecrets: derive('mask', withPeers),
      trapSecrets: derive('trap', [prepared.trapSecret]),
    };
    this.counter = new CellCounter(epoch);
    const { identity } = host;
    this.witness = new Witness(
      { epoch, party, identity, padSecret, pairSecrets, recall: this.recall },
      relay,
    );
  }

  get setup(): number {
    return this.prepared.setup;
  }

  get pseudonym(): Pseudonym {
    return this.prepared.pseudonym;
  }

  /** Copies, which the application thread erases itself. */
  ownerKeys(): Omit<OwnerKeys, 'serial' | 'idlePaceMs'> {
    const { epoch, prepared } = this;
    return {
      epochId: epoch.id,
      cellSize: epoch.scope.cellSize,
      base: epoch.schedule.pseudonyms.base,
      pseudonym: prepared.pseudonym,
      pseudonymSecret: copy(prepared.shuffleSecret),
      recordSecret: keyOf('record', epoch, prepared.recordSecret),
    };
  }

  answer(round: Round, history: Uint8Array, grants: readonly Grant[]): Answer {
    const layout = this.counter.place(grants);
    const bytes = Buffer.allocUnsafe(layout.answerBytes).fill(0);

    const own = layout.slots.find((slot) => slot.pseudonym === this.pseudonym);
    const built = own ?? layout.slots[0];
    const tagged = this.epoch.scope.lock === 'tags';
    let sent: SentSlot | undefined;
    if (built) {
      const gammas = tagged ? this.addTags(bytes, layout, history) : [];
      const gamma = gammas[layout.slots.indexOf(built)] ?? this.host.random(GAMMA_BYTES);
      const wire = this.buildSlot(built, gamma, round, own !== undefined);
      (own ? bytes.subarray(own.start) : wire).set(wire);
      sent = own && { firstCell: own.firstCell, wire };
      if (layout.slots.length > 1) {
        // Two slots and as many cells for everybody, whichever of the slots is theirs.
        const cells = Math.max(...layout.slots.map((slot) => slot.cells)) - built.cells + 1;
        this.buildSlot({ ...built, cells }, this.host.random(GAMMA_BYTES), round, false);
      }
    }

    const trap = wakeTrap(at(this.keys.trapSecrets, 0), this.pseudonym, layout.epochRound);
    xorBit(bytes, trap ^ 1, Number(this.carrier.wantsSlot(round)));

    const { base, perByte, perTag } = ALLOWANCE_MS;
    const allowanceMs = built
      ? base + perByte * bytes.length + (tagged ? perTag * layout.slots.length : 0)
      : 0;

    // Withheld only now. The relay can silence one client alone, and would see in the next epoch whose flows
    // had stood still meanwhile.
    if (this.silenced || this.witness.warranted) return { bytes: EMPTY, sent, allowanceMs };

    this.addPads(bytes, layout);
    this.addMasks(bytes, layout, history);
    const tags = tagged ? copy(bytes.subarray(layout.slots[0]?.lock ?? bytes.length)) : EMPTY;
    this.memories[layout.epochRound % BLAME_WINDOW_ROUNDS] = { round, history, layout, tags };
    return { bytes, sent, allowanceMs };
  }

  close(): void {
    this.witness.retire();
    eraseSecrets(this.keys);
    eraseSecrets(this.prepared);
  }

  private buildSlot(slot: Slot, gamma: Uint8Array, round: Round, mine: boolean): Uint8Array {
    const { scope } = this.epoch;
    const plaintext = Buffer.allocUnsafe(plaintextBytes(scope, slot.cells)).fill(0);
    this.carrier.fill(plaintext, round, mine);
    const traps = trapBytes(at(this.keys.trapSecrets, 0), scope.cellSize, slot.firstCell, slot.cells);
    return insertTraps(sealSlot(scope, slot, gamma, plaintext), traps, scope.cellSize);
  }

  /** Returns each slot's key, which means something only for the own one. */
  private addTags(bytes: Uint8Array, layout: Layout, history: Uint8Array): Uint8Array[] {
    const base = tagBase(history);
    return layout.slots.map(({ pseudonym, firstCell, lock }) => {
      const mine = pseudonym === this.pseudonym;
      const { tag, gamma } = makeTag(
        base,
        this.keys.tagSecrets,
        pseudonym,
        firstCell,
        mine,
        this.host.random,
      );
      bytes.set(tag, lock);
      return gamma;
    });
  }

  private addPads(bytes: Uint8Array, { epochRound, wakeBytes, slots }: Layout): void {
    const { padSecrets } = this.keys;
    xorInto(bytes, sumStreams(padSecrets, WAKE, epochRound * wakeBytes, wakeBytes));
    for (const { pseudonym, firstCell, start, end } of slots) {
      xorStreams(padSecrets, pseudonym, firstCell * this.epoch.scope.cellSize, bytes.subarray(start, end));
    }
  }

  private addMasks(bytes: Uint8Array, { wakeBytes, maskBytes, slots }: Layout, history: Uint8Array): void {
    const masks = sumMasks(this.keys.maskSecrets, history, maskBytes);
    xorInto(bytes, masks.subarray(0, wakeBytes));
    if (this.epoch.scope.lock === 'tags') return;
    for (const { start, lock } of slots)
      xorInto(bytes.subarray(start), masks.subarray(lock, lock + MASKED_BYTES));
  }

  private find(round: Round, position: Position): Memory & Place {
    const memory = this.memories.find((each) => each.round === round);
    const place = memory && locate(this.epoch.scope, memory.layout, position);
    demand(place, 'invalid', 'blame names a position that this client did not answer lately');
    return { ...memory, ...place };
  }

  private readonly recall: NonNullable<WitnessView['recall']> = {
    mask: (round, position) => {
      const { history, maskBit } = this.find(round, position);
      return maskBit === undefined ? undefined : { history, bit: maskBit };
    },
    tag: (round, position) => {
      const { history, layout, tags, slot } = this.find(round, position);
      demand(slot?.firstCell === position.index, 'invalid', 'there is no tag at that position');
      const start = layout.slots.indexOf(slot) * TAG_BYTES;
      const sent = {
        history,
        tag: tags.subarray(start, start + TAG_BYTES),
        mine: slot.pseudonym === this.pseudonym,
      };
      return { sent, pseudonymSecret: this.prepared.shuffleSecret };
    },
  };
}
