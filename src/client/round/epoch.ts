/**
 * One epoch at a client: the answer to each round, made in these stages.
 *
 * 1. Lay the round out, counting cells (R6).
 * 2. Make the tags, on a channel that has them.
 * 3. Build a slot: the own one, or else one to throw away (R7, R10).
 * 4. Set the wake bit, and wait for a moment that the round alone decides (R10).
 * 5. XOR on the pads, then the masks (R11).
 */
import { clientsOf } from '../../protocol/blame/statement.js';
import { Witness, type WitnessView } from '../../protocol/blame/witness.js';
import { eraseSecrets, asSecret, type Secret } from '../../protocol/crypto/secrets.js';
import {
  CellCounter,
  locate,
  TAG_BYTES,
  type Layout,
  type Place,
  type PlacedSlot,
} from '../../protocol/dcnet/layout.js';
import { MASKED_BYTES, quickMaskLength, xorMasks } from '../../protocol/dcnet/lock/mask-stream.js';
import { makeTag, tagBase } from '../../protocol/dcnet/lock/tag-math.js';
import { keyOf, pairKeys, wakeBytes, xorStreams, type Position } from '../../protocol/dcnet/pads.js';
import type { Grant } from '../../protocol/dcnet/round.js';
import { GAMMA_BYTES, plaintextBytes, sealSlot, type Slot } from '../../protocol/dcnet/slot.js';
import { insertTraps, trapBytes, wakeTrapFrom } from '../../protocol/dcnet/traps.js';
import { WakeStream } from '../../protocol/dcnet/wake-stream.js';
import type { Host, Peer } from '../../protocol/host/peer.js';
import type { Epoch } from '../../protocol/setup/schedule.js';
import { at, copy, EMPTY, Scratch, xorBit, xorRange } from '../../protocol/wire/bytes.js';
import { demand } from '../../protocol/wire/errors.js';
import type { Pseudonym, Round } from '../../protocol/wire/indices.js';
import { BLAME_WINDOW_ROUNDS } from '../../protocol/wire/limits.js';
import type { FromClient, ToClient } from '../../protocol/wire/messages.js';
import type { OwnerKeys, SentSlot } from '../shared/mailbox.js';
import type { Prepared } from './tickets.js';
import type { TrafficGate } from './traffic-gate.js';

export interface RoundHost extends Host {
  /** Blocks the round thread until this time on its clock, which is at most a few milliseconds away. */
  sleepUntil(time: number): void;
  /** The same, and the thread works meanwhile, as another client's does. */
  spinUntil(time: number): void;
}

export interface Answer {
  /** Good until the next round. */
  readonly bytes: Uint8Array;
  readonly sent: SentSlot | undefined;
}

/**
 * An owner and the others make the same calls, but in stages 2 to 4 not through the same branches. So those stages
 * get a fixed time, however soon they are done. All else is the same work for everybody.
 */
const ALLOWANCE_MS = { wake: 0.015, slot: 0.045, perByte: 0.000018, perTag: 0.7 };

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
  private readonly wakePads: WakeStream;
  private readonly wakeTraps: WakeStream;
  private readonly scratch = { answer: new Scratch(), plaintext: new Scratch(), masks: new Scratch() };
  private readonly memories: Memory[] = [];
  private readonly keys: Record<'padSecrets' | 'tagSecrets' | 'maskSecrets' | 'trapSecrets', Secret[]>;

  constructor(
    private readonly host: RoundHost,
    relay: Peer<ToClient, FromClient>,
    private readonly epoch: Epoch,
    private readonly prepared: Prepared,
    private readonly gate: TrafficGate,
  ) {
    const { pairSecrets, padSecret } = prepared;
    const party = epoch.scope.guards.length + prepared.seat;
    const withGuards = pairSecrets.slice(0, epoch.scope.guards.length);
    const withPeers = clientsOf(epoch).flatMap((other) => (other === party ? [] : [at(pairSecrets, other)]));
    this.keys = {
      padSecrets: pairKeys('pad', epoch, withGuards),
      tagSecrets: pairKeys('tag', epoch, withGuards),
      maskSecrets: pairKeys('mask', epoch, withPeers),
      trapSecrets: pairKeys('trap', epoch, [prepared.trapSecret]),
    };
    this.wakePads = new WakeStream(() => this.keys.padSecrets, wakeBytes(epoch));
    this.wakeTraps = new WakeStream(() => this.keys.trapSecrets, 1);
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
      pseudonymSecret: asSecret(copy(prepared.shuffleSecret)),
      recordSecret: keyOf('record', epoch, prepared.recordSecret),
    };
  }

  answer(round: Round, history: Uint8Array, grants: readonly Grant[], extraMs = 0): Answer {
    const layout = this.counter.place(grants);
    const bytes = this.scratch.answer.take(layout.answerBytes);
    const { slots } = layout;
    const { host, pseudonym } = this;
    const tagged = this.epoch.scope.lock === 'tags';
    const trap = wakeTrapFrom(this.wakeTraps.firstByte(layout.epochRound), pseudonym);

    const began = host.clock.now();
    let own: PlacedSlot | undefined;
    let mostCells = 0;
    for (const slot of slots) {
      own = slot.pseudonym === pseudonym ? slot : own;
      mostCells = Math.max(mostCells, slot.cells);
    }
    const built = own ?? slots[0];
    let sent: SentSlot | undefined;
    if (built) {
      const gamma = tagged
        ? at(this.addTags(bytes, layout, history), slots.indexOf(built))
        : host.random(GAMMA_BYTES);
      const wire = this.buildSlot(built, gamma, round, own !== undefined);
      (own ? bytes : wire).set(wire, own ? built.start : 0);
      const { firstCell } = built;
      const kept = { firstCell, wire };
      sent = own && kept;
      if (slots.length > 1) {
        // Two slots and as many cells for everybody, whichever of the slots is theirs.
        const rest = { ...built, cells: mostCells - built.cells + 1 };
        this.buildSlot(rest, host.random(GAMMA_BYTES), round, false);
      }
    }
    xorBit(bytes, trap ^ 1, Number(this.gate.wantsSlot(round)));
    const { wake, slot, perByte, perTag } = ALLOWANCE_MS;
    const building = slot * Math.min(2, slots.length) + perByte * mostCells * this.epoch.scope.cellSize;
    host.sleepUntil(began + extraMs + wake + building + (tagged ? perTag * slots.length : 0));

    // Withheld only now. The relay can silence one client alone, and would see in the next epoch whose flows
    // had stood still meanwhile.
    if (this.silenced || this.witness.warranted) return { bytes: EMPTY, sent };

    this.addPads(bytes, layout);
    this.addMasks(bytes, layout, history);
    const tags = tagged ? copy(bytes.subarray(slots[0]?.lock ?? bytes.length)) : EMPTY;
    this.memories[layout.epochRound % BLAME_WINDOW_ROUNDS] = { round, history, layout, tags };
    return { bytes, sent };
  }

  close(): void {
    this.witness.retire();
    for (const scratch of Object.values(this.scratch)) scratch.erase();
    this.wakePads.close();
    this.wakeTraps.close();
    eraseSecrets(this.keys);
    eraseSecrets(this.prepared);
  }

  private buildSlot(slot: Slot, gamma: Uint8Array, round: Round, mine: boolean): Uint8Array {
    const { scope } = this.epoch;
    const plaintext = this.scratch.plaintext.take(plaintextBytes(scope, slot.cells));
    this.gate.fill(plaintext, round, mine);
    const traps = trapBytes(at(this.keys.trapSecrets, 0), scope.cellSize, slot.firstCell, slot.cells);
    const wire = Buffer.allocUnsafe(slot.cells * scope.cellSize);
    return insertTraps(sealSlot(scope, slot, gamma, plaintext, wire), traps, scope.cellSize, wire);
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

  private addPads(bytes: Uint8Array, { epochRound, slots }: Layout): void {
    const { padSecrets } = this.keys;
    this.wakePads.xorOnto(bytes, epochRound);
    for (const { pseudonym, firstCell, start, end } of slots) {
      xorStreams(padSecrets, pseudonym, firstCell * this.epoch.scope.cellSize, bytes.subarray(start, end));
    }
  }

  private addMasks(bytes: Uint8Array, { wakeBytes, maskBytes, slots }: Layout, history: Uint8Array): void {
    const masks = this.scratch.masks.take(quickMaskLength(maskBytes));
    xorMasks(this.keys.maskSecrets, history, masks);
    xorRange(bytes, 0, masks, 0, wakeBytes);
    if (this.epoch.scope.lock === 'tags') return;
    for (const { start, lock } of slots) xorRange(bytes, start, masks, lock, MASKED_BYTES);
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
