/**
 * Clients that share a few processor cores, as in the benchmark. A client waits for a free core, and keeps it until it
 * has nothing more to do. Half of a round's cost is paid for waking up to read it, and half for sending the answer.
 */
export class SharedCores {
  #jobs = new Map();
  #waiting = [];

  constructor(clock, { cores = 2, roundMs = 0.5, messageMs = 0.005, msPerByte = 0.000008 } = {}) {
    Object.assign(this, { clock, free: cores, roundMs, messageMs, msPerByte });
  }

  receive(client, bytes, done) {
    this.#add(
      client,
      (this.#jobs.has(client) ? this.messageMs : this.roundMs / 2) + bytes * this.msPerByte,
      done,
    );
  }

  send(client, bytes, done) {
    this.#add(client, this.roundMs / 2 + bytes * this.msPerByte, done);
  }

  #add(client, ms, done) {
    if (this.#jobs.has(client)) return void this.#jobs.get(client).push({ ms, done });
    this.#jobs.set(client, [{ ms, done }]);
    if (this.free === 0) return void this.#waiting.push(client);
    this.free--;
    this.#work(client);
  }

  #work(client) {
    const job = this.#jobs.get(client).shift();
    if (job)
      return void this.clock.after(job.ms, () => (job.done(), this.clock.after(0, () => this.#work(client))));
    this.#jobs.delete(client);
    if (this.#waiting.length > 0) this.#work(this.#waiting.shift());
    else this.free++;
  }
}
