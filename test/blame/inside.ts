/** The one place where the blame tests reach into the machines. */
import { ClientEpoch } from '../../src/client/round/epoch.js';
import { Evidence } from '../../src/protocol/blame/evidence.js';
import { CellCounter } from '../../src/protocol/dcnet/layout.js';
import { decode } from '../../src/protocol/wire/codec.js';
import { RelayEpoch } from '../../src/relay/rounds/epoch.js';

function after(prototype, method, note) {
  const real = prototype[method];
  prototype[method] = function (...args) {
    const result = real.apply(this, args);
    note(result, this);
    return result;
  };
}

/** In a client's `outgoing` hook: the layout of the answer that is leaving, and its own slot before pads. */
export const leaving = { layout: undefined, sent: undefined };
after(CellCounter.prototype, 'place', (layout) => (leaving.layout = layout));
after(ClientEpoch.prototype, 'answer', ({ sent }) => (leaving.sent = sent));

const tallies = new WeakMap();
after(RelayEpoch.prototype, 'expect', (tally, epoch) => tallies.get(epoch)?.push(tally));

/** Every round that this epoch of the relay sends from now on, with its answers as they come. */
export const recordRounds = (relayEpoch) => tallies.set(relayEpoch, []).get(relayEpoch);

export const relayEpochOf = (network) => network.relay.machine.channels[0].current;
export const clientEpochOf = (client) => client.machine.channels.get(0).epoch;

export function guardStageOf(guard, setup) {
  const { schedules, latest } = guard.machine.channels[0];
  return (setup === undefined ? latest.schedule : schedules.get(setup)).stage;
}

export const isGuard = (node) => node.network.guards.includes(node);

/** A client's or guard's epoch, party number, identity and secrets. */
export const viewOf = (node) => (isGuard(node) ? guardStageOf(node) : clientEpochOf(node)).witness.view;

export const findingIn = (evidence) => decode(Evidence, evidence.subarray(1)).case.verdict.finding;

/** What a node has saved, as "client-3: pair". */
export const verdictsAt = (node) =>
  node.disk.verdicts.map(({ conviction, evidence }) => {
    const { type, owed } = findingIn(evidence);
    return `${conviction.accused}: ${type}${owed ? ` on its ${owed}` : ''}`;
  });
