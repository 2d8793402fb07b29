/**
 * Waits that end on time, whatever the system's timers do. A system may end a timed wait late, by an amount that
 * depends on the wait's length or on what else woke the thread. An answer's moment would then depend on the work that
 * came before it (R10), and a release's on when its round arrived (R19). So no timed wait is made that could end after
 * its deadline: the rest of the time is spent polling.
 */
import type { Alarm } from '../protocol/host/host.js';

/** How late a timed wait may end: by this share of its length, and then by this tick. */
export interface Lateness {
  readonly share: number;
  readonly tickMs: number;
  /** Whether blocking for a fraction of a millisecond ends on time. */
  readonly naps: boolean;
}

/** Only Linux's figures were measured. A system that is not known gets the worst of the others. */
export function latenessOn(platform: NodeJS.Platform): Lateness {
  if (platform === 'linux') return { share: 0, tickMs: 0, naps: true };
  // macOS puts a timer off so as to serve several at once.
  if (platform === 'darwin') return { share: 0.5, tickMs: 1, naps: false };
  return { share: platform === 'win32' ? 0 : 0.5, tickMs: 16, naps: false };
}

/** What the system offers. Times are in milliseconds. */
export interface Timers {
  now(): number;
  /** Takes whole milliseconds. */
  timer(milliseconds: number, action: () => void): Alarm;
  /** Runs the action once pending input has been handled. */
  soon(action: () => void): Alarm;
  /** Blocks the thread. */
  nap(milliseconds: number): void;
}

/** Node's timers stand still during sleep, so a long alarm looks at the clock this often. */
const LONGEST_TIMER_MS = 1000;
/** Polling occupies a core. Where it can, the thread naps for this long between two looks at its input. */
const NAP_MS = 0.25;

export class ExactAlarm implements Alarm {
  private readonly due: number;
  private pending: Alarm;

  constructor(
    private readonly timers: Timers,
    private readonly lateness: Lateness,
    delay: number,
    private readonly action: () => void,
  ) {
    this.due = timers.now() + delay;
    this.pending = this.wait(delay);
  }

  cancel(): void {
    this.pending.cancel();
  }

  private wait(left: number): Alarm {
    const { timers, lateness } = this;
    const safeMs = Math.floor((left - lateness.tickMs) / (1 + lateness.share));
    const check = (): void => this.check();
    return safeMs < 1 ? timers.soon(check) : timers.timer(Math.min(safeMs, LONGEST_TIMER_MS), check);
  }

  private check(): void {
    const { timers } = this;
    let left = this.due - timers.now();
    if (left > 0 && left < 1 && this.lateness.naps) {
      timers.nap(Math.min(left, NAP_MS));
      left = this.due - timers.now();
    }
    if (left > 0) this.pending = this.wait(left);
    else this.action();
  }
}

/**
 * Each look at the clock leaves garbage, and a spin that did nothing else would leave several times as much as the
 * rest of a round. So until `CLOSE_MS` before its end it searches these bytes between looks. That is native code, which
 * takes about a microsecond whether or not the loop has been compiled.
 */
const ZEROS = new Uint8Array(2048);
const CLOSE_MS = 0.006;

/** Blocks the thread until `end`. Even with `naps` it spins for the last part, since a nap overshoots a little. */
export function block(timers: Pick<Timers, 'now' | 'nap'>, end: number, naps: boolean): void {
  for (let left = end - timers.now(); left > 0; left = end - timers.now()) {
    if (naps && left > NAP_MS) timers.nap(left - NAP_MS / 2);
    else if (left > CLOSE_MS) ZEROS.indexOf(1);
  }
}
