/** A connection to the destination's `exchange` port. Exchanges finish in order, or all fail with the flow. */
import { randomBytes } from 'node:crypto';

const NOISE = randomBytes(1 << 16);
const HEADER_BYTES = 8;
const STALL_MS = 30_000;

export class Flow {
  /** Bytes that have come down, and bytes that the destination has confirmed by an answer. */
  received = 0;
  confirmed = 0;
  #socket;
  #expected = 0;
  #waiting = [];
  #failure;
  #heardAt = 0;

  constructor(socket) {
    this.#socket = socket;
    socket.on('data', (bytes) => {
      this.received += bytes.length;
      this.#heardAt = performance.now();
      while (this.#waiting[0]?.endsAt <= this.received) {
        const { up, since, resolve } = this.#waiting.shift();
        this.confirmed += up;
        resolve(performance.now() - since);
      }
    });
    socket.on('error', (error) => (this.#failure ??= error));
    socket.on('close', () => {
      this.#failure ??= new Error('the flow was closed');
      clearInterval(watchdog);
      for (const { reject } of this.#waiting.splice(0)) reject(this.#failure);
    });
    const watchdog = setInterval(() => {
      if (performance.now() - Math.max(this.#waiting[0]?.since, this.#heardAt) > STALL_MS)
        socket.destroy(new Error('the flow stalled'));
    }, 1000);
    socket.resume();
  }

  /** Sends `up` bytes (8 to 65,536) and gets `down` bytes (1 or more). Gives the milliseconds that took. */
  exchange(up, down) {
    if (this.#failure) return Promise.reject(this.#failure);
    const request = Buffer.from(NOISE.subarray(0, up));
    request.writeUInt32BE(up - HEADER_BYTES, 0);
    request.writeUInt32BE(down, 4);
    return new Promise((resolve, reject) => {
      this.#waiting.push({ endsAt: (this.#expected += down), up, since: performance.now(), resolve, reject });
      this.#socket.write(request);
    });
  }

  echo = () => this.exchange(64, 64);

  /** A reset, so that no proxy goes on delivering what is left. */
  close() {
    if (!this.#socket.destroyed) this.#socket.resetAndDestroy();
  }
}
