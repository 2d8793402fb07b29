/**
 * Which damaged slots have their tags examined (Protocol 6, steps 7 to 10). An owner can spoil its own slot
 * without being convicted, and so cause inquiries at will. Hence a pause follows each one that finds nothing.
 * The next slot is drawn at random from all that were damaged meanwhile. Were it simply the next to be
 * damaged, a jammer would spoil tags during each pause and offer a slot with sound tags at its end.
 */
import type { PlacedSlot } from '../../protocol/dcnet/layout.js';
import { randomBelow, type Alarm } from '../../protocol/host/host.js';
import type { Host } from '../../protocol/host/peer.js';
import { at } from '../../protocol/wire/bytes.js';
import type { Tally } from '../rounds/tally.js';

const FIRST_PAUSE_MS = 50;
const MAX_PAUSE_MS = 500;

export interface Damage {
  readonly tally: Tally;
  readonly slot: PlacedSlot;
}

export class TagAudit {
  private damaged: Damage[] = [];
  private resting = true;
  private pause = FIRST_PAUSE_MS;
  private alarm: Alarm | undefined;

  constructor(
    private readonly host: Host,
    private readonly examine: (damage: Damage) => void,
  ) {}

  note(damage: Damage): void {
    this.damaged.push(damage);
    if (this.resting) this.next();
  }

  forgetBefore(round: number): void {
    while (this.damaged[0] && this.damaged[0].tally.round < round) this.damaged.shift();
  }

  /** The last examination found nothing. */
  fruitless(): void {
    this.alarm = this.host.clock.after(this.pause, () => this.next());
    this.pause = Math.min(MAX_PAUSE_MS, 2 * this.pause);
  }

  close(): void {
    this.alarm?.cancel();
    this.damaged = [];
    this.resting = false;
  }

  /**
   * Draws a pseudonym and then one of its slots, so that one which spoils many of its own cannot crowd the
   * others out.
   */
  private next(): void {
    const { damaged } = this;
    this.resting = damaged.length === 0;
    if (this.resting) return;
    const draw = <T>(all: readonly T[]): T => at(all, randomBelow(this.host.random, all.length));
    const pseudonym = draw([...new Set(damaged.map(({ slot }) => slot.pseudonym))]);
    this.damaged = damaged.filter(({ slot }) => slot.pseudonym !== pseudonym);
    this.examine(draw(damaged.filter(({ slot }) => slot.pseudonym === pseudonym)));
  }
}
