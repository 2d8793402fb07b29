/**
 * Decides what each round says: its times, listing, grants and records. Behind it are the product's own `RelayFlows`
 * and the simulated Internet, so the sender gets real replies for as long as the relay does not spoil them.
 */
import { lockOf } from '../../src/protocol/dcnet/lock/lock.js';
import { keyOf } from '../../src/protocol/dcnet/pads.js';
import { sealRecord } from '../../src/protocol/dcnet/record.js';
import { cellsFor } from '../../src/protocol/dcnet/slot.js';
import { onTimeGrid, unite } from '../../src/protocol/dcnet/times.js';
import { DOWNSTREAM_HEADER_BYTES, downstreamCodec, upstreamCodec } from '../../src/protocol/flows/packets.js';
import { EMPTY } from '../../src/protocol/wire/bytes.js';
import { decode, encode } from '../../src/protocol/wire/codec.js';
import { MAX_EARLY_MS, MAX_GRANTED_BYTES, MAX_SLOT_BYTES } from '../../src/protocol/wire/limits.js';
import { RelayFlows } from '../../src/relay/flows/flows.js';

const RECORD_BUDGET = 48 * 1024;

export class Composer {
  #times = { cutoff: 0, release: 0 };
  #unlisted;
  #lastWasAside = false;
  /** What the relay has learnt in this epoch: the backlog and last slot of each pseudonym, and which one spoke last. */
  #epoch;

  constructor(network, { habits, client, channel }, dice) {
    Object.assign(this, { network, habits, dice, coverRequests: client.coverRequests });
    this.pollsAll = channel.pseudonyms === 1;
    const { life, random } = network.relay;
    const dialer = network.internet.dialer(life);
    this.flows = new RelayFlows({ dialer, clock: life.clock, random, wake: () => undefined });
  }

  /** The parts of a round that opens an epoch, other than the opening. */
  open(view, { restart }) {
    const flows = this.flows.openEpoch({ resume: !restart });
    this.#epoch?.flows.close();
    const backlogs = view.pseudonyms.map(() => 0);
    this.#epoch = { view, flows, backlogs, woken: [], slots: [], speaker: undefined, tag: 0 };
    this.#lastWasAside = false;
    return { ...this.#nextTimes(0), grants: [], records: [], destinations: [] };
  }

  forgetNotices() {
    this.#unlisted = undefined;
  }

  noticed(notice) {
    this.#unlisted = unite(this.#unlisted, notice);
  }

  decoded(view, round, { slots, woken }) {
    const { dice, habits } = this;
    const epoch = this.#epoch;
    if (view !== epoch.view) return;
    epoch.woken = woken;
    for (const [pseudonym, { kind, backlog, payload }] of slots) {
      epoch.backlogs[pseudonym] = backlog;
      epoch.slots[pseudonym] = round;
      if (kind !== 'packet' || payload.length === 0) continue;
      Object.assign(epoch, { speaker: pseudonym, tag: decode(upstreamCodec, payload).tag });
      if (dice.chance(habits.lostSlots)) epoch.flows.damaged(pseudonym);
      else epoch.flows.receive(pseudonym, payload);
    }
  }

  /** The next round, with its records still in the clear. */
  next(round) {
    const { dice, habits } = this;
    const aside = (this.#lastWasAside = !this.#lastWasAside && dice.chance(habits.asides));
    const times = this.#nextTimes(habits.cutoffSpreadMs);
    const budget = dice.chance(habits.slices) ? DOWNSTREAM_HEADER_BYTES + dice.size(1, 2000) : RECORD_BUDGET;
    let records = this.#epoch.flows.pull(budget);
    if (dice.chance(habits.junk)) records = this.#withJunk(records);
    if (dice.chance(habits.echoes)) records = this.#withEcho(records);
    return {
      ...times,
      aside,
      lateness: this.#listing(round, times.cutoff),
      grants: aside ? [] : this.#grants(),
      records,
      destinations: dice.chance(this.coverRequests ? 0.2 : habits.lists) ? this.#list() : [],
    };
  }

  /** Another version of a round, for one client alone. */
  vary(body, round, by) {
    const { cutoff, release, records } = body;
    const variants = {
      refusal: () => {
        const packet = encode(downstreamCodec, { type: 'refusal', tag: this.#epoch.tag });
        return { records: [{ pseudonym: this.#target(), packet }] };
      },
      junk: () => ({ records: this.#withJunk(records) }),
      echo: () => ({ records: this.#withEcho(records) }),
      silence: () => ({ records: [] }),
      times: () => ({ cutoff: release }),
      listing: () => ({ lateness: this.#falseListing(round, cutoff) }),
      list: () => ({ destinations: this.#list() }),
      grants: () => ({ grants: body.aside ? [] : this.#grants() }),
    };
    const variant = { ...body, ...variants[by]() };
    this.#times.cutoff = variant.cutoff;
    return variant;
  }

  seal(body, round) {
    const { epoch, plan } = this.#epoch.view;
    const records = body.records.map(({ pseudonym, sealed, echo, packet = EMPTY }) => ({
      pseudonym,
      sealed:
        sealed ??
        sealRecord(keyOf('record', epoch, plan.keys.recordSecrets[pseudonym]), round, { echo, packet }),
    }));
    return { ...body, records: records.sort((a, b) => a.pseudonym - b.pseudonym) };
  }

  #nextTimes(spreadMs) {
    const { dice, habits, network } = this;
    const now = network.clock.now();
    const cutoff = Math.max(this.#times.cutoff, onTimeGrid(now + dice.between(-spreadMs, spreadMs)));
    const release = onTimeGrid(Math.max(cutoff, now + habits.leadMs + dice.between(0, spreadMs)));
    this.#times = { cutoff, release: Math.max(this.#times.release, release) };
    return { ...this.#times };
  }

  #listing(round, cutoff) {
    const { dice, habits } = this;
    const notice = this.#unlisted;
    if (!notice) return dice.chance(habits.falseListings) ? this.#falseListing(round, cutoff) : undefined;
    if (dice.chance(habits.withheldListings) || notice.arrival > cutoff + MAX_EARLY_MS) return undefined;
    if (dice.chance(habits.partialListings)) {
      return {
        ...notice,
        ...dice.pick([{ from: notice.through }, { through: notice.from }, { arrival: 0 }]),
      };
    }
    this.#unlisted = undefined;
    return notice;
  }

  #falseListing(round, cutoff) {
    const from = Math.max(0, round - this.dice.size(1, 20));
    return { from, through: round - 1, arrival: onTimeGrid(cutoff + this.dice.between(-50, 50)) };
  }

  /** With one pseudonym for each member it polls all until one speaks. With more, it goes by the wake bits. */
  #grants() {
    const { dice, habits } = this;
    const { view, backlogs, speaker, woken } = this.#epoch;
    const { scope } = view.epoch;
    const most = Math.min(habits.mostCells, MAX_SLOT_BYTES / scope.cellSize);
    const grants = view.pseudonyms.flatMap((pseudonym) => {
      const likely = this.pollsAll
        ? pseudonym !== view.plan.ownPseudonym && (speaker ?? pseudonym) === pseudonym
        : pseudonym === speaker || woken.includes(pseudonym);
      if (!dice.chance(likely ? 1 - habits.stingy : 0.24 / view.pseudonyms.length)) return [];
      const wanted = Math.max(1, Math.min(most, cellsFor(scope, backlogs[pseudonym])));
      return { pseudonym, cells: dice.chance(0.15) ? dice.size(1, most) : wanted };
    });
    return grants.slice(0, Math.min(lockOf(scope).maxSlots, MAX_GRANTED_BYTES / (most * scope.cellSize)));
  }

  /** Mostly the pseudonym that has traffic. */
  #target() {
    const anyone = this.dice.pick(this.#epoch.view.pseudonyms);
    return this.dice.chance(0.85) ? (this.#epoch.speaker ?? anyone) : anyone;
  }

  #withJunk(records) {
    const { dice } = this;
    const { tag } = this.#epoch;
    const pseudonym = this.#target();
    const real = records.find((record) => record.pseudonym === pseudonym)?.packet ?? EMPTY;
    const forged = (packet) => ({ packet: encode(downstreamCodec, packet) });
    const junk = dice.pick([
      { sealed: dice.bytes(dice.size(1, 3000) - 1) },
      { sealed: dice.bytes(40) },
      { packet: Buffer.concat([Uint8Array.of(9), dice.bytes(20)]) },
      { packet: real.subarray(0, dice.integer(0, real.length)) },
      forged({ type: 'rewind' }),
      forged({ type: 'refusal', tag }),
      forged({
        type: 'stream',
        tag,
        number: dice.size(1, 40) - 1,
        offset: dice.size(1, 9000),
        credits: 0,
        rewind: true,
        bytes: EMPTY,
      }),
    ]);
    return [...records.filter((record) => record.pseudonym !== pseudonym), { pseudonym, ...junk }];
  }

  /** Tells a pseudonym that its last slot arrived as all ones, or just as it did. */
  #withEcho(records) {
    const { view, slots } = this.#epoch;
    const pseudonym = this.#target();
    const round = slots[pseudonym];
    if (!round) return records;
    const { firstCell } = round[0].layout.slots.find((slot) => slot.pseudonym === pseudonym);
    const wire = view.combine(round, pseudonym);
    const echo = { firstCell, wire: this.dice.chance(0.8) ? wire.fill(0xff) : wire };
    const own = records.find((record) => record.pseudonym === pseudonym);
    return [...records.filter((record) => record !== own), { ...own, pseudonym, echo }];
  }

  #list() {
    return this.dice.several(1, 3, () => ({ host: `bait-${this.dice.integer(0, 99)}.test`, port: 7 }));
  }
}
