import { inRelayEpoch, inRounds, relayChannelOf } from '../../harness/inside.js';

/**
 * Times the moments in which a channel carries nothing. It looks after every event of the simulator, so its
 * resolution does not depend on the pace of rounds.
 *
 * A pause begins when a member of the running epoch dies, noticed or not, or when the relay has no epoch that
 * can send. It ends when the opening round of a sound epoch has been decoded, which is when flows have resumed.
 * A hand-over is the opening round of an epoch that was prepared in the background: upstream bytes ride in it,
 * but downstream bytes wait for it to tell the relay their new pseudonyms.
 */
export class Outages {
  /** Milliseconds, one for each. */
  pauses = [];
  handOvers = [];
  #network;
  #epoch;
  #opening = -1;
  #members = [];
  #open;

  constructor(network) {
    this.#network = network;
    this.#epoch = relayChannelOf(network).running;
    this.#members = this.#membersOf(this.#epoch);
  }

  /** Lets time pass, and watches. */
  run(milliseconds) {
    const network = this.#network;
    network.guarded(() => network.clock.run(milliseconds, () => this.#look()));
  }

  /** Counts what is still going on. */
  finish() {
    if (this.#open) this.#open.kind.push(this.#network.clock.now() - this.#open.since);
    this.#open = undefined;
  }

  #membersOf(epoch) {
    const names = epoch ? inRelayEpoch(epoch).memberNames : [];
    return this.#network.clients.filter(({ name }) => names.includes(name)).map(({ life }) => life);
  }

  #look() {
    const { clock } = this.#network;
    const channel = relayChannelOf(this.#network);
    const { running } = channel;
    const rounds = inRounds(channel.rounds);
    if (running !== this.#epoch) {
      this.#epoch = running;
      this.#members = this.#membersOf(running);
      this.#opening = rounds.next - 1;
    }
    const stalled = !running || !inRelayEpoch(running).canSend || this.#members.some((life) => life.dead);
    const resuming = rounds.next - rounds.unconfirmed <= this.#opening;
    if (stalled || resuming) this.#open ??= { since: clock.now(), kind: this.handOvers };
    else this.finish();
    if (stalled) this.#open.kind = this.pauses;
    return false;
  }
}
