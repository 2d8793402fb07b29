/** The owner's accusation. It names only a bit that this client sent as 0, whatever the relay echoes (R15). */
import { proveAccusation } from '../../protocol/blame/warrant.js';
import { positionIn } from '../../protocol/dcnet/layout.js';
import type { Echo } from '../../protocol/dcnet/record.js';
import { Accusation } from '../../protocol/dcnet/slot.js';
import { type Random, type Clock } from '../../protocol/host/host.js';
import { at } from '../../protocol/wire/bytes.js';
import { encode } from '../../protocol/wire/codec.js';
import type { Cell, Round } from '../../protocol/wire/indices.js';
import type { Mailbox, OwnerKeys, Ownership, SentSlot } from '../shared/mailbox.js';

const MAX_SLOTS = 256;
const MAX_BYTES = 4 * 1024 * 1024;

/** The keys of the one pseudonym that a persona has taken. */
type AccuserKeys = OwnerKeys & OwnerKeys['pseudonyms'][number] & Pick<Ownership, 'binding'>;

export class Accuser {
  private readonly sent = new Map<Cell, Uint8Array>();
  private bytes = 0;
  /** The mailbox's count when this accuser last left an accusation. */
  private left = 0;

  constructor(
    private readonly keys: AccuserKeys,
    private readonly mailbox: Mailbox,
    private readonly random: Random,
    private readonly clock: Clock,
  ) {}

  remember(slots: readonly SentSlot[]): void {
    for (const { firstCell, wire } of slots) {
      this.sent.set(firstCell, wire);
      this.bytes += wire.length;
    }
    for (const [firstCell, wire] of this.sent) {
      if (this.sent.size <= MAX_SLOTS && this.bytes <= MAX_BYTES) break;
      this.sent.delete(firstCell);
      this.bytes -= wire.length;
    }
  }

  /**
   * Looks in an echo for a bit that was sent as 0 and arrived as 1, and signs its position (the PoK of Protocol 3). The
   * accusation leaves at `due`, not when its signature is ready (R10). `taken` counts those that have left.
   */
  compare({ firstCell, wire: arrived }: Echo, round: Round, due: number, taken: number): void {
    const sent = this.sent.get(firstCell);
    if (sent?.length !== arrived.length || taken < this.left) return;
    const raised = (byte: number): number => at(arrived, byte) & ~at(sent, byte);
    const byte = arrived.findIndex((_, i) => raised(i) !== 0);
    if (byte < 0) return;

    const { cellSize, binding, pseudonym } = this.keys;
    const position = positionIn({ pseudonym, firstCell }, cellSize, 8 * byte + 31 - Math.clz32(raised(byte)));
    const proof = proveAccusation(this.keys, position, this.random);
    const accusation = encode(Accusation, { cell: position.index as Cell, bit: position.bit, proof });
    this.mailbox.leaveAccusation(binding, round, Math.max(due, this.clock.now()), accusation);
    this.left = this.mailbox.accusations;
  }

  /** The round thread will not take the accusation that waits, so the next may take its place. */
  abandon(): void {
    this.left = 0;
  }
}
