/**
 * The clock of every timer on the round thread whose effect shows in a slot. It stands at the cut-off of the round that
 * is being answered. So an alarm takes effect from the same round on, however early or late that round arrives (R19).
 */
import { TIME_GRAIN_MS } from '../../../protocol/dcnet/times.js';
import type { Alarm, Clock } from '../../../protocol/host/host.js';

interface Entry {
  readonly due: number;
  readonly action: () => void;
}

export class CutoffClock implements Clock {
  /** Each persona has at most one alarm, so a list will do. */
  private entries: Entry[] = [];

  constructor(private time: number) {}

  now(): number {
    return this.time;
  }

  after(milliseconds: number, action: () => void): Alarm {
    const entry = { due: this.time + milliseconds, action };
    this.entries = [...this.entries, entry].sort((a, b) => a.due - b.due);
    return { cancel: () => void (this.entries = this.entries.filter((each) => each !== entry)) };
  }

  advance(time: number): void {
    this.time = Math.max(this.time, time);
    for (let next = this.entries[0]; next && next.due < this.time - TIME_GRAIN_MS; next = this.entries[0]) {
      this.entries.shift();
      next.action();
    }
  }
}
