/**
 * The clock by which both of a client's threads obey R19. It is the machine's steady clock, sped up or slowed down by
 * at most 200 ppm so that it keeps pace with the relay's. It never steps. The round thread steers it, and the
 * application thread reads the same value from shared memory.
 */
import type { Alarm, Clock } from '../../protocol/host/host.js';
import { MAX_SLEW } from '../../protocol/wire/limits.js';

/**
 * The correction runs from one value to the next in a straight line, over this long, or longer if `MAX_SLEW` demands it.
 * So it goes on between samples, which on a slow channel are many seconds apart.
 */
const SEGMENT_MS = 1000;
/** A wait below this is not worth splitting to follow a change of rate. */
const SHORT_WAIT_MS = 0.002;

const [START, FROM, TO] = [0, 1, 2];

export const createClockMemory = (): SharedArrayBuffer => new SharedArrayBuffer(32);

export class SlewedClock implements Clock {
  /** Odd while the segment is being replaced. */
  private readonly version: Int32Array;
  private readonly segment: Float64Array;

  constructor(
    private readonly steady: Clock,
    memory: SharedArrayBuffer,
  ) {
    this.version = new Int32Array(memory, 0, 1);
    this.segment = new Float64Array(memory, 8, 3);
  }

  now(): number {
    const time = this.steady.now();
    return time + this.correctionAt(time);
  }

  after(milliseconds: number, action: () => void): Alarm {
    return milliseconds > 0 ? this.at(this.now() + milliseconds, action) : this.steady.after(0, action);
  }

  /** The rate may change during a wait, so the alarm wakes a little early and waits again for what is left. */
  at(time: number, action: () => void): Alarm {
    const wait = (left: number): Alarm =>
      this.steady.after(
        left > SHORT_WAIT_MS ? left * (1 - 2 * MAX_SLEW) : Math.max(0, left * 1.001 + 1e-6),
        look,
      );
    const look = (): void => {
      const left = time - this.now();
      if (left > 0) alarm = wait(left);
      else action();
    };
    let alarm = wait(time - this.now());
    return { cancel: () => alarm.cancel() };
  }

  /** How far this clock is ahead of the steady one, at a time on that one. */
  correctionAt(time: number): number {
    const { version, segment } = this;
    for (;;) {
      const before = Atomics.load(version, 0);
      const from = segment[FROM] ?? 0;
      const change = (segment[TO] ?? 0) - from;
      const length = Math.max(SEGMENT_MS, Math.abs(change) / MAX_SLEW);
      const correction = from + change * Math.max(0, Math.min(1, (time - (segment[START] ?? 0)) / length));
      if (before % 2 === 0 && Atomics.load(version, 0) === before) return correction;
    }
  }

  /** Round thread only. Turns the correction towards `wanted`, at most once in `SEGMENT_MS`. */
  steer(wanted: number): void {
    const time = this.steady.now();
    if (time >= (this.segment[START] ?? 0) + SEGMENT_MS) this.beginSegment(time, wanted);
  }

  /** Round thread only. Keeps the correction where it is, and returns it. */
  hold(): number {
    const time = this.steady.now();
    const correction = this.correctionAt(time);
    this.beginSegment(time, correction);
    return correction;
  }

  private beginSegment(time: number, to: number): void {
    const { version, segment } = this;
    const from = this.correctionAt(time);
    Atomics.add(version, 0, 1);
    segment[START] = time;
    segment[FROM] = from;
    segment[TO] = to;
    Atomics.add(version, 0, 1);
  }
}
