/**
 * The one module through which tests reach the private parts of the product. Tests are not type-checked, so after a
 * rename a plain assignment would add a field that nothing reads, and the test would pass without testing anything.
 * Every access here throws if its target is gone. When a private name changes, change its entry in these tables.
 * Real processes load this module too, so it imports nothing of Jest.
 */
import { Application } from '../src/client/app/application.js';
import { Persona } from '../src/client/app/persona.js';
import { ClientChannel } from '../src/client/round/channel.js';
import { Client } from '../src/client/round/client.js';
import { ClientEpoch } from '../src/client/round/epoch.js';
import { History } from '../src/client/round/history.js';
import { Tickets } from '../src/client/round/tickets.js';
import { Timekeeper } from '../src/client/round/timing/timekeeper.js';
import { TrafficGate } from '../src/client/round/traffic-gate.js';
import { GuardSchedule } from '../src/guard/schedule.js';
import { ClientGenerator } from '../src/protocol/dcnet/generate.js';
import { CellCounter } from '../src/protocol/dcnet/layout.js';
import { DelayController } from '../src/relay/congestion/delay-controller.js';
import { RelayEpoch } from '../src/relay/rounds/epoch.js';

// Fields

function mustHave(holder, name) {
  if (!(name in Object(holder))) throw new Error(`${holder?.constructor?.name ?? holder} has no "${name}"`);
}

/** Follows a path such as `pool.setup?.stage`. A step that ends in `?` must exist, but may hold undefined. */
export function read(holder, path) {
  for (const step of path.split('.')) {
    const name = step.replace('?', '');
    mustHave(holder, name);
    holder = holder[name];
    if (holder === undefined && step !== name) break;
  }
  return holder;
}

/** Gives an existing field a new value. */
export function write(holder, path, value) {
  const steps = path.split('.');
  const name = steps.pop();
  if (steps.length > 0) holder = read(holder, steps.join('.'));
  mustHave(holder, name);
  holder[name] = value;
}

/**
 * Makes a function that shows an object's fields under the names that tests use. `same` lists those that the product
 * calls the same. `paths` gives each other one as a path, or as a function of the object. Any other name throws.
 */
function fields(same, paths = {}) {
  const table = { ...Object.fromEntries(same.map((name) => [name, name])), ...paths };
  return (holder) =>
    new Proxy(table, {
      get(_, name) {
        mustHave(table, name);
        return typeof table[name] === 'function' ? table[name](holder) : read(holder, table[name]);
      },
      set(_, name, value) {
        mustHave(table, name);
        write(holder, table[name], value);
        return true;
      },
    });
}

export const inClient = fields(['channels', 'gate', 'group', 'host'], {
  lineage: 'gate.personas.0.lineage',
  mailbox: 'gate.personas.0.mailbox',
  lineageHost: 'gate.personas.0.lineage.host',
  refusal: (client) => read(client, 'refusal').call(client),
});
export const inLineage = fields(['generation'], {
  active: (lineage) => read(lineage, 'state.kind') === 'active',
  set: 'state.set',
});
export const inClientChannel = fields(['continues', 'epoch'], {
  groupOf: 'options.groupOf',
  gate: 'options.gate',
  lineage: 'options.gate.personas.0.lineage',
  log: 'options.host.log',
  relay: 'options.relay',
  applicationPort: 'options.gate.port',
  mailboxWords: 'options.gate.personas.0.mailbox.words',
});
export const inClientEpoch = fields(['epoch', 'gate', 'generator', 'prepared', 'pseudonyms', 'silenced'], {
  pseudonym: 'pseudonyms.0',
  outbox: 'gate.personas.0.outbox',
  padSecrets: 'generator.keys.pad',
  tagSecrets: 'generator.keys.tag',
  view: 'witness.view',
  warrantsServed: 'witness.warrants',
});
export const inGenerator = fields(['lock'], { trapSecrets: 'keys.trap' });
export const inHistory = fields(['hash', 'unchecked']);
export const inApplication = fields([], {
  accuser: 'personas.0.accuser?.accuser',
  unsequenced: 'personas.0.tunnel.tunnel?.multiplexer.waiting',
  generation: 'personas.0.tunnel.tunnel?.feeder.description.generation',
});
export const inPersona = fields(['cover', 'tunnel'], {
  recordSecret: 'keys.pseudonyms.0.recordSecret',
  recordSecrets: (persona) => read(persona, 'keys?.pseudonyms')?.map((each) => read(each, 'recordSecret')),
  unsequenced: 'tunnel.tunnel?.multiplexer.waiting',
});
export const personaOf = (client, index = 0) => read(client.application, 'personas')[index];
export const inAccuser = fields(['sent']);

export const inGuardSchedule = fields(['stage'], {
  epoch: 'stage.pads.epoch',
  padKeys: 'stage.pads.generator.keys.pad',
  pairSecrets: 'stage.pairSecrets',
  view: 'stage.witness.view',
});

export const inRelay = fields(['channels', 'totals'], {
  group: 'ledger.group',
  backoffScores: 'backoff.scores',
});
export const inRelayChannel = fields(
  ['clients', 'coming', 'current', 'flows', 'pool', 'rounds', 'running', 'tokenTurns'],
  {
    unusedSchedules: 'pool.unused',
    setupMs: 'pool.setupMs',
    setupStage: 'pool.setup?.stage.name',
  },
);
export const inRounds = fields(['next', 'unconfirmed'], {
  flights: 'inFlight.flights',
  members: 'inFlight.members',
});
export const inRelayEpoch = fields(['blame', 'canSend', 'echoes', 'epoch', 'flows', 'pads', 'scheduler'], {
  keys: 'schedule.keys',
  setup: 'schedule.setup',
  /** The names of the clients with a ticket in the schedule, by seat, and of those that take part in the epoch. */
  seatNames: (epoch) => read(epoch, 'schedule.seats').map((seat) => read(seat, 'link.name')),
  memberNames: (epoch) => [...read(epoch, 'seats').keys()].map((seat) => read(seat, 'link.name')),
});
export const inRelayFlows = fields(['registry'], {
  memory: 'registry.budget.memory',
  tunnels: 'registry.tunnels',
});

/** The relay's side of R19, from its loop of rounds. Undefined in a build of version 1, which has no release times. */
export function releasesOf(rounds) {
  if (!('onLateNotice' in rounds)) return undefined;
  const itself = read(rounds, 'context.releases');
  return { itself, lead: read(itself, 'lead'), untilReleaseMs: read(itself, 'release') - itself.now() };
}

// From the simulator's nodes into their machines

export const clientOf = (client) => inClient(client.machine);
export const hearAt = (client, channel, datagram) => client.machine.hear(channel, datagram);
export const clientChannelOf = (client, channel = 0) => clientOf(client).channels.get(channel);
export const clientEpochOf = (client, channel = 0) => inClientChannel(clientChannelOf(client, channel)).epoch;
export const pseudonymOf = (client) => inClientEpoch(clientEpochOf(client)).pseudonyms[0];

/** What a client signs an accusation with, for its first pseudonym. */
export function accuserKeysOf(client) {
  const keys = clientEpochOf(client).ownerKeys();
  return { ...keys, ...keys.pseudonyms[0] };
}

/** The clock by which a client obeys R19, and how far it is ahead of the relay's times; undefined before an epoch. */
export const mappedClockOf = (client) => read(client.machine, 'gate.clock');
export function relayOffsetOf(client) {
  const channel = clientChannelOf(client);
  return channel && read(channel, 'timekeeper.offset.offset');
}

export const relayOf = ({ relay }) => inRelay(relay.machine);
export const relayChannelsOf = (network) => relayOf(network).channels.map(inRelayChannel);
export const relayChannelOf = (network) => relayChannelsOf(network)[0];
export const relayEpochOf = (network) => relayChannelOf(network).current;

/** The guard's schedule with this number on the first channel, or its latest. */
export function guardScheduleOf(guard, setup) {
  const [channel] = read(guard.machine, 'channels');
  return setup === undefined ? read(channel, 'latest.schedule') : read(channel, 'schedules').get(setup);
}

export const isGuard = (node) => node.network.guards.includes(node);

/** A client's or guard's epoch, party number, identity and secrets. */
export const viewOf = (node) =>
  (isGuard(node) ? inGuardSchedule(guardScheduleOf(node)) : inClientEpoch(clientEpochOf(node))).view;

// Methods

const methods = (label, owner, same, renamed = {}) =>
  [...same.map((name) => [name, name]), ...Object.entries(renamed)].map(([alias, name]) => [
    `${label}.${alias}`,
    { owner, name },
  ]);

/** What tests patch, under the names that they use. Those with no class are only ever patched on one object. */
const METHODS = Object.fromEntries([
  ...methods('client', Client, ['reconsider', 'regroup', 'weigh']),
  ...methods('clientChannel', ClientChannel, ['compare', 'enter', 'open', 'take', 'wait']),
  ...methods('clientEpoch', ClientEpoch, ['answer', 'close', 'ownerKeys']),
  ...methods('generator', ClientGenerator, ['addMasks', 'addPads', 'seal']),
  ...methods('lock', undefined, ['lock']),
  ...methods('gate', TrafficGate, ['deliver', 'fill', 'spokenAs', 'wantsSlot']),
  ...methods('gate', TrafficGate, ['beginRound']),
  ...methods('timekeeper', Timekeeper, ['checkPunctual']),
  ...methods('application', Application, ['handle']),
  ...methods('history', History, ['extend']),
  ...methods('tickets', Tickets, ['prepared', 'take']),
  ...methods('persona', Persona, ['read']),
  ...methods('personaGate', undefined, ['take', 'wait']),
  ...methods('accuser', undefined, ['compare']),
  ...methods('host', undefined, ['sleepUntil', 'spinUntil']),
  ...methods('lineage', undefined, ['counted', 'opened']),
  ...methods('lineageHost', undefined, ['held']),
  ...methods('outbox', undefined, ['fill']),
  ...methods('cellCounter', CellCounter, ['place']),
  ...methods('guardSchedule', GuardSchedule, ['activate', 'close']),
  ...methods('congestion', DelayController, ['asidesPay']),
  ...methods('relayEpoch', RelayEpoch, ['expect']),
  ...methods('blame', undefined, ['accused']),
  ...methods('epochFlows', undefined, ['pull', 'receive']),
  ...methods('tokenTurns', undefined, ['onNewToken']),
  ...methods('pool', undefined, ['start']),
  ...methods('rounds', undefined, ['send', 'sendAside']),
  ...methods('dispatch', undefined, ['send', 'unicast']),
  ...methods('relayEpoch', undefined, ['planRecords', 'readSlot']),
  ...methods('rounds', undefined, ['open', 'poll']),
  ...methods('scheduler', undefined, ['heard']),
]);

function methodOf(label) {
  mustHave(METHODS, label);
  return { prototype: METHODS[label].owner?.prototype, name: METHODS[label].name };
}

/** Replaces a method, and returns the function that puts it back. */
function wrap(holder, name, replacement) {
  const original = read(holder, name);
  if (typeof original !== 'function') throw new Error(`"${name}" is not a method`);
  const own = Object.hasOwn(holder, name);
  holder[name] = function (...parameters) {
    return replacement.call(this, original.bind(this), ...parameters);
  };
  return () => void (own ? (holder[name] = original) : delete holder[name]);
}

const undo = [];

/** Takes back, newest first, what `patch`, `patchAll` and `patchGetter` did. Tests call it in `afterEach`. */
export const restorePatches = () => undo.splice(0).forEach((each) => each());

/** Replaces a method until `restorePatches`. The replacement gets the original, bound, and then the arguments. */
export function patch(holder, name, replacement) {
  undo.unshift(wrap(holder, name, replacement));
}

/** Patches a method of the table in every object of its class. */
export function patchAll(label, replacement) {
  const { prototype, name } = methodOf(label);
  patch(prototype, name, replacement);
}

/** The same in a class that the caller has loaded, perhaps from another build. */
export const patchClass = (owner, label, replacement) =>
  patch(owner.prototype, methodOf(label).name, replacement);

/** Patches a method of the table in one object, until the returned function is called. */
export const patchOne = (holder, label, replacement) => wrap(holder, methodOf(label).name, replacement);

/** Makes a getter of the table give `value` in every object of its class, until `restorePatches`. */
export function patchGetter(label, value) {
  const { prototype, name } = methodOf(label);
  const original = Object.getOwnPropertyDescriptor(prototype, name);
  if (!original?.get) throw new Error(`"${name}" is not a getter`);
  Object.defineProperty(prototype, name, { get: () => value });
  undo.unshift(() => Object.defineProperty(prototype, name, original));
}

// Watching rounds

/** In a client's `outgoing` hook: the layout of the answer that is leaving, and its own slot before pads. */
export const leaving = { layout: undefined, sent: undefined };
let tallies;

/** Feeds `leaving` and `recordRounds` from now on. It is never undone, so call it before anything is patched. */
export function watchRounds() {
  if (tallies) return;
  tallies = new WeakMap();
  const after = (label, note) => {
    const { prototype, name } = methodOf(label);
    wrap(prototype, name, function (original, ...parameters) {
      const result = original(...parameters);
      note(result, this);
      return result;
    });
  };
  after('cellCounter.place', (layout) => (leaving.layout = layout));
  after('clientEpoch.answer', ({ sent }) => (leaving.sent = sent.find(Boolean)));
  after('relayEpoch.expect', (tally, epoch) => tallies.get(epoch)?.push(tally));
}

/** Every round that this epoch of the relay sends from now on, with its answers as they come. */
export const recordRounds = (relayEpoch) => tallies.set(relayEpoch, []).get(relayEpoch);
