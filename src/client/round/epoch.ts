/**
 * One epoch at a client: its side of the paper's Anonymize (Protocols 2, 3 and 5). For each round it asks the traffic
 * gate what to say, has DCNet-Gen turn that into an answer, and remembers what blame may later ask about.
 */
import { clientsOf } from '../../protocol/blame/statement.js';
import { Witness, type WitnessView } from '../../protocol/blame/witness.js';
import { asSecret, eraseSecrets } from '../../protocol/crypto/secrets.js';
import { ClientGenerator, type Message } from '../../protocol/dcnet/generate.js';
import { CellCounter, locate, type Layout, type Place } from '../../protocol/dcnet/layout.js';
import { TAG_BYTES } from '../../protocol/dcnet/lock/tags.js';
import { keyOf, type Position } from '../../protocol/dcnet/pads.js';
import type { Grant } from '../../protocol/dcnet/round.js';
import { cellsOf, cutFor, sealingOf, sealsOf } from '../../protocol/dcnet/sealing.js';
import { plaintextBytes, type Slot } from '../../protocol/dcnet/slot.js';
import type { Peer } from '../../protocol/host/peer.js';
import type { Epoch } from '../../protocol/setup/schedule.js';
import { at, copy, EMPTY, Scratch } from '../../protocol/wire/bytes.js';
import { demand } from '../../protocol/wire/errors.js';
import type { Pseudonym, Round } from '../../protocol/wire/indices.js';
import { BLAME_WINDOW_ROUNDS, MAX_SLOT_BYTES } from '../../protocol/wire/limits.js';
import type { FromClient, ToClient } from '../../protocol/wire/messages.js';
import { reusingCut } from '../../protocol/wire/views.js';
import type { OwnerKeys, SentSlot } from '../shared/mailbox.js';
import type { Prepared } from './tickets.js';
import { type RoundHost, type Allowances, type Filling } from './timing/allowances.js';
import type { TrafficGate } from './traffic-gate.js';

/** Good until the next round. */
export interface Answer {
  bytes: Uint8Array;
  /** By own pseudonym. The slots themselves may be kept. */
  readonly sent: (SentSlot | undefined)[];
}

/**
 * A round's answer before anything of the client's traffic has been looked at: the plaintexts of its seals are zero,
 * and the wake bits are not yet written. Good until the next round.
 */
export interface Draft extends Filling, Message {
  readonly layout: Layout;
}

/** What this client itself used in a round. It testifies from this, never from the relay's account. */
interface Memory {
  readonly round: Round;
  readonly history: Uint8Array;
  readonly layout: Layout;
  readonly tags: Uint8Array;
}

export class ClientEpoch {
  readonly witness: Witness;
  /** In the order of the ticket's keys. */
  readonly pseudonyms: readonly Pseudonym[];
  /** Once set, rounds are answered with no bytes, so the relay decodes nothing more in this epoch. */
  silenced = false;
  private readonly counter: CellCounter;
  private readonly generator: ClientGenerator;
  private readonly plaintexts = new Scratch();
  private readonly cutPlaintexts = reusingCut();
  /** One for each own pseudonym. Only those of the round's sealed slots mean anything. */
  private readonly slotPlaintexts: Uint8Array[];
  private readonly largestPlaintext: number;
  private readonly wake: boolean[];
  private readonly latest: Answer;
  private readonly memories: Memory[] = [];

  constructor(
    private readonly host: RoundHost,
    relay: Peer<ToClient, FromClient>,
    private readonly epoch: Epoch,
    private readonly prepared: Prepared,
    private readonly gate: TrafficGate,
    private readonly allowances: Allowances,
  ) {
    const { pairSecrets, padSecret } = prepared;
    const party = epoch.scope.guards.length + prepared.seat;
    const secrets = {
      withGuards: pairSecrets.slice(0, epoch.scope.guards.length),
      withMembers: clientsOf(epoch).flatMap((other) => (other === party ? [] : [at(pairSecrets, other)])),
      withTrapKey: prepared.pseudonyms.map(({ trapSecret }) => trapSecret),
    };
    this.pseudonyms = prepared.pseudonyms.map(({ pseudonym }) => pseudonym);
    this.generator = new ClientGenerator(epoch, this.pseudonyms, secrets, host.random);
    this.counter = new CellCounter(epoch);
    this.largestPlaintext = plaintextBytes(epoch.scope, MAX_SLOT_BYTES / epoch.scope.cellSize);
    this.wake = this.pseudonyms.map(() => false);
    this.slotPlaintexts = this.pseudonyms.map(() => EMPTY);
    this.latest = { bytes: EMPTY, sent: [...this.pseudonyms, undefined].map(() => undefined) };
    const { identity } = host;
    this.witness = new Witness(
      { epoch, party, identity, padSecret, pairSecrets, recall: this.recall },
      relay,
    );
  }

  get setup(): number {
    return this.prepared.setup;
  }

  /** Copies, which the application thread erases itself. */
  ownerKeys(): Omit<OwnerKeys, 'idlePaceMs'> {
    const { epoch, prepared } = this;
    return {
      epochId: epoch.id,
      cellSize: epoch.scope.cellSize,
      base: epoch.schedule.pseudonyms.base,
      pseudonyms: prepared.pseudonyms.map(({ pseudonym, recordSecret }, own) => ({
        pseudonym,
        pseudonymSecret: asSecret(copy(at(prepared.shuffleSecrets, own))),
        recordSecret: keyOf('record', epoch, recordSecret),
      })),
    };
  }

  /** This is the same work for every client, so it stays outside the time that all set aside for filling slots. */
  draft(grants: readonly Grant[]): Draft {
    const { scope } = this.epoch;
    const layout = this.counter.place(grants);
    const sealing = sealingOf(layout, this.pseudonyms);
    const { sealed, filler } = sealing;
    const bytes = cellsOf(sealing) * scope.cellSize;
    const room = this.plaintexts.take(bytes);
    const cut = cutFor(sealing, this.cutPlaintexts);
    let start = 0;
    for (let i = 0; i < sealed.length; i++) {
      const { cells } = at(sealed, i).slot;
      this.slotPlaintexts[i] = cut(room, start, start + plaintextBytes(scope, cells));
      start += cells * scope.cellSize;
    }
    return {
      layout,
      sealing,
      plaintexts: this.slotPlaintexts,
      fillerPlaintext: filler ? cut(room, start, start + plaintextBytes(scope, filler.cells)) : EMPTY,
      wake: this.wake,
      pseudonyms: this.pseudonyms.length,
      seals: sealsOf(sealing),
      bytes,
    };
  }

  /** `began` is when the client first touched its outbox for this round. */
  answer(round: Round, history: Uint8Array, draft: Draft, began = this.host.clock.now()): Answer {
    const { layout } = draft;
    const { latest } = this;

    // A client with traffic takes other branches in `fill` than one without, so all wait equally long (R10).
    const ownsSlot = this.fill(draft);
    this.allowances.finishFilling(draft, began, ownsSlot);

    const { answer, wires } = this.generator.generate(layout, history, draft);
    this.keepSent(draft, wires);

    // A silenced client has still taken its bytes from the outbox. The relay can silence one client alone, and
    // would otherwise see in the next epoch whose flows had stood still meanwhile.
    latest.bytes = EMPTY;
    if (this.silenced || this.witness.warranted) return latest;

    const tags = layout.tagsStart < answer.length ? copy(answer.subarray(layout.tagsStart)) : EMPTY;
    this.memories[layout.epochRound % BLAME_WINDOW_ROUNDS] = { round, history, layout, tags };
    latest.bytes = answer;
    return latest;
  }

  close(): void {
    this.witness.retire();
    this.generator.close();
    this.plaintexts.erase();
    eraseSecrets(this.prepared);
  }

  /** Writes the plaintexts and the wake bits. Returns whether any slot is this client's own. */
  private fill({ sealing, plaintexts, fillerPlaintext }: Draft): boolean {
    const { gate, wake, largestPlaintext } = this;
    let ownsSlot = false;
    for (let i = 0; i < sealing.sealed.length; i++) {
      const { own } = at(sealing.sealed, i);
      gate.fill(at(plaintexts, i), own);
      ownsSlot ||= own !== undefined;
    }
    // A filler can be larger than any slot. The rest of it stays zero.
    if (sealing.filler) gate.fill(fillerPlaintext.subarray(0, largestPlaintext), undefined);
    for (let own = 0; own < wake.length; own++) wake[own] = gate.wantsSlot(own);
    return ownsSlot;
  }

  /** Decoys and the filler are copied too, to a spare last entry that is never read, so that all copy as much (R10). */
  private keepSent({ sealing: { sealed, filler }, seals }: Draft, wires: readonly Uint8Array[]): void {
    const { sent } = this.latest;
    const spare = this.pseudonyms.length;
    for (let own = 0; own < spare; own++) sent[own] = undefined;
    for (let i = 0; i < seals; i++) {
      const each = i < sealed.length ? sealed[i] : undefined;
      const { length } = at(wires, i);
      // Node takes small buffers from a pool, and large ones not. Beside a filler, sizes depend on who owns what.
      const wire = filler ? Buffer.allocUnsafeSlow(length) : Buffer.allocUnsafe(length);
      wire.set(at(wires, i));
      sent[each?.own ?? spare] = { firstCell: (each?.slot ?? (filler as Slot)).firstCell, wire };
    }
    sent[spare] = undefined;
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
      const own = this.pseudonyms.indexOf(slot.pseudonym);
      const sent = {
        history,
        tag: tags.subarray(start, start + TAG_BYTES),
        mine: own >= 0,
      };
      return { sent, pseudonymSecret: at(this.prepared.shuffleSecrets, Math.max(0, own)) };
    },
  };
}
