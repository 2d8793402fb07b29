/** A small network that is cheap to run for minutes of virtual time, and what its tests keep asking of it. */
import { relayChannelsOf } from '../../harness/inside.js';
import { Echo, Network } from '../../harness/sim/network.js';

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;

export const SLOW = { paceMs: 20, idlePaceMs: 400 };
/** For tests that wait for many minutes. */
export const DROWSY = { paceMs: 200, idlePaceMs: 10_000 };

export const office = ({ channel, ...options } = {}) =>
  new Network({ clients: 4, guards: 1, channels: [{ ...SLOW, ...channel }], ...options });

/** Runs until the relay holds both of its unused schedules. */
export const stocked = (network) =>
  network.until(() => relayChannelsOf(network).every(({ unusedSchedules }) => unusedSchedules.length >= 2));

/** Runs past the turn of the epoch that a first flow's token causes, until the stock is full again. */
export const pastTokenTurn = (network) => stocked(stocked(network.run(2 * SECOND)).run(SECOND));

/** A flow that has had its first bytes back. */
export function talking(client, destination) {
  const flow = new Echo(client, destination).send(100);
  client.network.until(() => flow.level, MINUTE);
  return flow;
}

/** The virtual time that so many bytes take to come back. */
export function echoTime(network, flow, bytes = 32) {
  const start = network.clock.now();
  flow.send(bytes);
  return network.until(() => flow.level, MINUTE).clock.now() - start;
}

/** Ends the flows, and returns how each fared. */
export function finish(network, ...flows) {
  for (const flow of flows) flow.end();
  network.until(() => flows.every((flow) => flow.over), MINUTE);
  return flows.map((flow) => flow.state);
}

/** Runs until the application thread has heard of what the round thread has decided, which takes until a release. */
export const untilReleased = (client) =>
  client.network.until(() => client.status().cause !== 'setting-up' || client.status().members === 0, MINUTE);

/** Runs until this client is in an epoch of so many members. */
export function untilMembers(client, count, limit = MINUTE) {
  client.network.until(() => client.status().members === count, limit);
  return untilReleased(client);
}

export const stateAtRelay = (client) =>
  client.network.relay.status().clients.find(({ name }) => name === client.name)?.state;

/** Why the relay closed links, other than after a goodbye. */
export const cutOff = (network) =>
  network.closures
    .filter(({ by, reason }) => by === 'relay' && reason !== 'goodbye')
    .map((closure) => `${closure.with}: ${closure.reason}`);

/** Collects the messages of one type that a node sends from now on. */
export function sentBy(node, type) {
  const messages = [];
  node.outgoing = (message) => void (message.type === type && messages.push(message));
  return messages;
}
