/**
 * Writes down all that the adversary sees, as texts that hold no random bytes. Two runs look alike to the adversary
 * exactly if their sights are equal.
 */
import { createHash } from 'node:crypto';
import { WAKE } from '../../src/protocol/dcnet/pads.js';
import { Accusation } from '../../src/protocol/dcnet/slot.js';
import { upstreamCodec } from '../../src/protocol/flows/packets.js';
import { bitAt, isZero, toHex } from '../../src/protocol/wire/bytes.js';
import { decode, encode } from '../../src/protocol/wire/codec.js';
import { FromClient, FromGuard } from '../../src/protocol/wire/messages.js';
import { slotIn } from '../sim/view.js';

/** Random bytes hold so many zeros in a row once in 2^48 places. */
const ZERO_RUN = Buffer.alloc(6);
/** Noise passes for a wake field at most once in 64 rounds, so this many in a row are taken to be real. */
const CLEAN_WAKE_FIELDS = 7;

/** Where the long runs of zeros in these bytes begin and end. */
function zeroRuns(bytes) {
  const buffer = Buffer.from(bytes);
  const runs = [];
  for (let start = buffer.indexOf(ZERO_RUN), end; start >= 0; start = buffer.indexOf(ZERO_RUN, end)) {
    for (end = start; buffer[end] === 0;) end++;
    // A random byte beside a run is 0 now and then, so the ends are given roughly.
    runs.push(`${Math.round(start / 64)}-${Math.round(end / 64)}`);
  }
  return `zeros at [${runs}]`;
}

const digest = (bytes) => createHash('sha256').update(bytes).digest('hex').slice(0, 12);

export class Observer {
  /**
   * Each has a `text`, and `at`, a relay time. Those of `content` are what a round decodes to, and `at` is its cut-off.
   * `bytes` counts the tunnel's bytes in a slot.
   */
  sights = [];
  #tokens = new Map();
  #cleanWakeFields = 0;
  #forked = false;

  message(message) {
    const { from, type, at, round, lag, asideLag, notice, parts, datagrams, spacing } = message;
    const { length } = encode(from.name.startsWith('guard') ? FromGuard : FromClient, message);
    const details = JSON.stringify({ round, lag, asideLag, notice, parts, datagrams, spacing });
    this.sights.push({
      at,
      text: `${from.name} sends ${type} ${details} of ${length} bytes at ${at.toFixed(4)}`,
    });
  }

  closure({ by, with: other, reason, at }) {
    this.sights.push({ at, text: `${by} closes its link to ${other} at ${at.toFixed(4)}: ${reason}` });
  }

  /** Takes a round as each client was shown it, with the answers. Returns the `slots` that decode, and who has `woken`. */
  round(view, round) {
    const opened = new Map();
    if (!round.every(({ answer }) => answer?.length > 0)) return { slots: opened, woken: [] };
    const [first, second] = round;
    const see = (text, bytes = 0) =>
      this.sights.push({ at: first.cutoff, content: true, bytes, text: `round ${first.round}: ${text}` });

    const bits = this.#wakeBits(view, round);
    see(`wake bits ${bits}`);
    for (const { pseudonym, cells } of first.layout.slots) {
      if (slotIn(second, pseudonym)?.cells !== cells) continue;
      const slot = view.open(round, pseudonym);
      if (slot) opened.set(pseudonym, slot);
      const [text, bytes] = slot ? this.#describe(slot) : [this.#structure(view, round, pseudonym)];
      see(`slot of ${pseudonym} ${text}`, bytes);
    }
    return { slots: opened, woken: view.pseudonyms.filter((pseudonym) => bits[pseudonym] === '1') };
  }

  #wakeBits(view, round) {
    const field = view.combine(round, WAKE);
    const traps = view.pseudonyms.map((pseudonym) => view.wakeTrapOf(round, pseudonym));
    const padding = Array.from({ length: 8 * field.length }, (_, bit) => bit).slice(2 * traps.length);
    const unused = [...traps, traps[view.plan.ownPseudonym] ^ 1, ...padding];
    const clean = unused.every((bit) => !bitAt(field, bit));
    this.#cleanWakeFields = clean ? this.#cleanWakeFields + 1 : 0;
    const forked = toHex(round[0].history) !== toHex(round[1].history);
    if (forked && !this.#forked) this.#cleanWakeFields = 0;
    this.#forked = forked;
    if (forked && this.#cleanWakeFields < CLEAN_WAKE_FIELDS) return 'are noise';
    return clean ? traps.map((trap) => bitAt(field, trap ^ 1)).join('') : 'have a trap set';
  }

  #structure(view, round, pseudonym) {
    const sum = view.combine(round, pseudonym);
    if (isZero(sum)) return 'is blank';
    const parts = [sum, ...round.map((shown) => view.strip(shown, pseudonym))];
    return `does not decode: ${parts.map(zeroRuns).join(', ')}`;
  }

  /** A token is named by the order of its first appearance. An accusation's bit and proof are random. */
  #describe({ kind, backlog, payload }) {
    const head = `holds ${kind}, backlog ${backlog}, length ${payload.length}`;
    if (kind === 'accusation') return [`${head}, cell ${decode(Accusation, payload).cell}`];
    if (payload.length === 0) return [head];
    const { tag, secret, offset, credits, bytes } = decode(upstreamCodec, payload);
    const [token, rest] = [tag, secret && toHex(secret)].map((each) =>
      each === undefined ? each : this.#nameOf(each),
    );
    return [
      `${head}, ${JSON.stringify({ token, rest, offset, credits })}, bytes ${digest(bytes)}`,
      bytes.length,
    ];
  }

  #nameOf(random) {
    if (!this.#tokens.has(random)) this.#tokens.set(random, this.#tokens.size);
    return this.#tokens.get(random);
  }
}
