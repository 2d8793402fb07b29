/** One run of a process. Whatever reaches it while it is frozen waits; once it is dead, nothing does. */
export class Life {
  dead = false;
  /** Its machine went with it, so nothing answers at its address. */
  vanished = false;
  /** The machine's alarms that have neither fired nor been cancelled. */
  alarms = new Set();
  #waiting;

  constructor(clock) {
    this.clock = {
      now: clock.now,
      after: (delay, action) => {
        const fire = () => this.alarms.delete(alarm) && action();
        const inner = clock.after(delay, () => this.wake(fire));
        const alarm = { cancel: () => (this.alarms.delete(alarm), inner.cancel()) };
        this.alarms.add(alarm);
        return alarm;
      },
    };
  }

  get frozen() {
    return this.#waiting !== undefined;
  }

  wake(action) {
    if (this.#waiting) this.#waiting.push(action);
    else if (!this.dead) action();
  }

  freeze() {
    this.#waiting ??= [];
  }

  thaw() {
    const waiting = this.#waiting ?? [];
    this.#waiting = undefined;
    for (const action of waiting) this.wake(action);
  }
}
