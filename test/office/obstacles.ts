import { inRelayEpoch, inRounds, read, relayChannelOf } from '../../harness/inside.js';
import { ALL_PERSONAS } from '../../src/client/shared/personas.js';

/** How often to `look`. It must exceed the LAN's round trip, or every round would count as a stall. */
export const STEP_MS = 50;
/** A wait longer than this is a lock-out. */
export const PATIENCE_MS = 5000;
const FLOOR = 3;

/** The entry that `openCommand` would hand out takes requests. */
function hasOpenEntry({ application }) {
  const [directory, personas] = [read(application, 'directory'), read(application, 'personas')];
  return ALL_PERSONAS.some((each) => directory.kindOf(each) === 'unused' && personas[each].tunnel.isOpen);
}

/**
 * Times what keeps each present user from opening a new persona at once. It makes no request, since each would turn
 * the epoch. A moment goes to the first of these causes that holds:
 *
 * - `gap`: the user's own Wi-Fi passes no packet.
 * - `joining`: the user's client is not in the running epoch, or has no unused entry that takes requests.
 * - `stall`: the relay has no epoch that can send, or has waited for one round since the last look.
 *
 * Only the time in which at least three are online counts. A spell of obstacles that outlasts `PATIENCE_MS` is a
 * lock-out, and counts as one from its start.
 */
export class Obstacles {
  /** Milliseconds, summed over the users. */
  totals = { present: 0, gap: 0, joining: 0, stall: 0, lockedOut: 0 };
  longestMs = 0;
  #network;
  #spells = new Map();
  #blocked = new Map();
  #awaited;
  #epoch;
  #members = [];

  constructor(network) {
    this.#network = network;
  }

  /** All the time for which this client has had an obstacle, however few were online. */
  blockedMs(client) {
    return this.#blocked.get(client) ?? 0;
  }

  look(present) {
    const stalled = this.#stalled();
    const counts = present.filter((client) => !client.dark).length >= FLOOR;
    for (const client of this.#spells.keys()) if (!present.includes(client)) this.#spells.delete(client);
    for (const client of present) {
      const joined = (!this.#epoch || this.#members.includes(client.name)) && hasOpenEntry(client);
      const cause = client.dark ? 'gap' : !joined ? 'joining' : stalled ? 'stall' : undefined;
      if (cause) this.#blocked.set(client, this.blockedMs(client) + STEP_MS);
      if (counts) this.totals.present += STEP_MS;
      if (counts && cause) this.#count(client, cause);
      else this.#spells.delete(client);
    }
  }

  #count(client, cause) {
    const before = this.#spells.get(client) ?? 0;
    const spell = before + STEP_MS;
    this.#spells.set(client, spell);
    this.totals[cause] += STEP_MS;
    if (spell > PATIENCE_MS) this.totals.lockedOut += before > PATIENCE_MS ? STEP_MS : spell;
    this.longestMs = Math.max(this.longestMs, spell);
  }

  #stalled() {
    const channel = relayChannelOf(this.#network);
    const { running } = channel;
    if (running !== this.#epoch) this.#members = running ? inRelayEpoch(running).memberNames : [];
    this.#epoch = running;
    const { next, unconfirmed } = inRounds(channel.rounds);
    const before = this.#awaited;
    this.#awaited = unconfirmed > 0 ? next - unconfirmed : undefined;
    return !running || !inRelayEpoch(running).canSend || (unconfirmed > 0 && this.#awaited === before);
  }
}
