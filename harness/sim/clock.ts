import { createHash } from 'node:crypto';
import { seededRandom } from '../../src/protocol/crypto/symmetric.js';

export const randomFrom = (seed) => seededRandom(createHash('sha256').update(String(seed)).digest());

const before = (a, b) => a.time < b.time || (a.time === b.time && a.order < b.order);

/** Virtual time: alarms fire in order of their time, then of their creation. */
export class VirtualClock {
  time = 0;
  /** Alarms that have neither fired nor been cancelled. */
  pending = 0;
  #heap = [];
  #created = 0;

  now = () => this.time;

  after = (delay, action) => {
    const alarm = { time: this.time + Math.max(0, delay), order: this.#created++, action };
    const heap = this.#heap;
    let i = heap.length;
    for (; i > 0 && before(alarm, heap[(i - 1) >> 1]); i = (i - 1) >> 1) heap[i] = heap[(i - 1) >> 1];
    heap[i] = alarm;
    this.pending++;
    return { cancel: () => this.#disarm(alarm) };
  };

  #disarm(alarm) {
    if (alarm.action) this.pending--;
    alarm.action = undefined;
  }

  #pop() {
    const heap = this.#heap;
    const [first] = heap;
    const last = heap.pop();
    if (heap.length === 0) return first;
    let i = 0;
    for (let child = 1; child < heap.length; i = child, child = 2 * i + 1) {
      if (child + 1 < heap.length && before(heap[child + 1], heap[child])) child++;
      if (!before(heap[child], last)) break;
      heap[i] = heap[child];
    }
    heap[i] = last;
    return first;
  }

  /** Lets `duration` pass, or less if `done` comes true first. Returns whether it did. */
  run(duration, done = () => false) {
    const end = this.time + duration;
    if (done()) return true;
    while (this.#heap.length > 0 && this.#heap[0].time <= end) {
      const alarm = this.#pop();
      const { action } = alarm;
      if (!action) continue;
      this.#disarm(alarm);
      this.time = alarm.time;
      action();
      if (done()) return true;
    }
    this.time = end;
    return false;
  }
}

/** One machine's view of a clock: it starts at `offset`, and gains `ppm` parts per million. */
export function skewed(clock, { offset, ppm }) {
  const rate = 1 + ppm / 1e6;
  return {
    now: () => offset + rate * clock.now(),
    after: (delay, action) => clock.after(delay / rate, action),
  };
}
