import { randomFrom } from '../sim/clock.js';

/** Seeded choices. Each part of a scenario has dice of its own, so that a change to one leaves the others as they were. */
export class Dice {
  #state;

  constructor(name) {
    this.bytes = randomFrom(name);
    this.#state = Buffer.from(this.bytes(4)).readUInt32BE(0) | 1;
  }

  /** Uniform in [0, 1), by xorshift. */
  #next() {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return (this.#state >>> 0) / 2 ** 32;
  }

  chance = (probability) => this.#next() < probability;

  between = (least, most) => least + (most - least) * this.#next();

  /** Both ends included. */
  integer = (least, most) => Math.floor(this.between(least, most + 1));

  /** An integer for which each order of magnitude is as likely as any other. */
  size = (least, most) => Math.floor(least * ((most + 1) / least) ** this.#next());

  pick = (choices) => choices[this.integer(0, choices.length - 1)];

  /** `value` with this probability, and otherwise 0. */
  sometimes = (probability, value) => (this.chance(probability) ? value : 0);

  several = (least, most, make) => Array.from({ length: this.integer(least, most) }, (_, i) => make(i));
}
