/**
 * The output of Protocol 1: the schedule (the paper's π, with the tickets and keys that belong to it), which
 * every guard signs whole. An epoch is one use of a schedule by some of its clients.
 */
import { sharedSecret } from '../crypto/curve.js';
import { eraseSecrets, type Secret } from '../crypto/secrets.js';
import type { Mix } from '../crypto/shuffle.js';
import { transcript } from '../crypto/transcript.js';
import { MAX_CLIENTS, MAX_GUARDS, type Binding } from '../group/group.js';
import type { Random } from '../host/host.js';
import { BindingList } from '../invitation/binding.js';
import { at, equal, toHex } from '../wire/bytes.js';
import { bytes32, encode, list, struct, uint, type Value } from '../wire/codec.js';
import { demand } from '../wire/errors.js';
import type { Seat } from '../wire/indices.js';
import { checkStep, inputOf, MixCodec, sameMix, type Step } from './chain.js';
import { checkFreshKey, FreshKey, makeFreshKey } from './fresh-key.js';
import type { Scope } from './scope.js';
import { keysIn, Ticket } from './ticket.js';

export const Schedule = struct({
  tickets: list(Ticket, MAX_CLIENTS),
  guardKeys: list(bytes32, MAX_GUARDS),
  pseudonyms: MixCodec,
  downstream: FreshKey,
  trap: FreshKey,
});
export type Schedule = Value<typeof Schedule>;

export const Members = list(uint<Seat>(2), MAX_CLIENTS);

export interface Epoch {
  readonly id: Uint8Array;
  readonly scope: Scope;
  readonly schedule: Schedule;
  /** The seats of the clients that take part, in increasing order. */
  readonly members: readonly Seat[];
}

export const pseudonymCount = ({ schedule }: Epoch): number => schedule.pseudonyms.keys.length;

export const scheduleId = (scope: Scope, schedule: Schedule): Uint8Array =>
  transcript('schedule', scope.id, encode(Schedule, schedule));

/**
 * What a guard signs: the schedule's id, and with it any bindings. They decide who counts as a member, so a relay that
 * could show them to one client and not to another would put only one below its floor (R9).
 */
export const digestToSign = (id: Uint8Array, bindings: readonly Binding[] = []): Uint8Array =>
  bindings.length > 0 ? transcript('bound schedule', id, encode(BindingList, bindings)) : id;

export const rising = (numbers: readonly number[], bound: number): boolean =>
  numbers.every((number, i) => number < bound && number > (numbers[i - 1] ?? -1));

/**
 * Names an epoch, and makes safety check 3 of Protocol 1: at least two clients take part. A caller that already
 * has the schedule's id passes it as `known`, which saves hashing the schedule again.
 */
export function epochOf(
  scope: Scope,
  schedule: Schedule,
  members: readonly Seat[],
  known = scheduleId(scope, schedule),
): Epoch {
  const named = members.length >= 2 && rising(members, schedule.tickets.length);
  demand(named, 'invalid', 'an epoch needs two or more distinct members of its schedule');
  const id = transcript('epoch', known, encode(Members, members));
  return { id, scope, schedule, members };
}

export function checkShape(
  scope: Scope,
  { tickets, guardKeys, pseudonyms, downstream, trap }: Schedule,
): void {
  demand(guardKeys.length === scope.guards.length, 'invalid', 'a schedule lacks a guard');
  // A member with fewer pseudonyms than the rest would run out sooner, and would seal fewer slots in a round (R10).
  const count = tickets[0]?.shuffle.length ?? 0;
  demand(
    tickets.every(({ shuffle }) => shuffle.length === count),
    'invalid',
    'tickets differ in their number of keys',
  );
  demand(
    tickets.length * count === pseudonyms.keys.length,
    'invalid',
    'tickets and pseudonyms differ in number',
  );
  const distinct = (values: readonly Uint8Array[]): boolean =>
    new Set(values.map(toHex)).size === values.length;
  demand(distinct(tickets.map((ticket) => ticket.identity)), 'invalid', 'one client has two tickets');
  const keys = tickets.flatMap(keysIn);
  demand(distinct([...keys, ...guardKeys, downstream.key, trap.key]), 'invalid', 'a key appears twice');
}

/**
 * Checks that the relay knows the secrets of its two keys relative to the shuffle's final base. With keys on the
 * standard base, it could compute the secret that it shares with each ticket, which names its client, and test
 * which of them fits a pseudonym's slot (R2).
 */
export function checkRelayKeys(scope: Scope, { pseudonyms: { base }, downstream, trap }: Schedule): void {
  checkFreshKey({ scope, owner: scope.relay, purpose: 'downstream', base }, downstream);
  checkFreshKey({ scope, owner: scope.relay, purpose: 'trap', base }, trap);
}

/** Checks that the chain leads from the schedule's tickets to its pseudonyms. A guard skips its own proof. */
export function checkChain(scope: Scope, schedule: Schedule, chain: readonly Step[], own?: number): void {
  demand(chain.length === scope.guards.length, 'invalid', 'a chain lacks a guard');
  const last = at(chain, chain.length - 1);
  demand(sameMix(last.output, schedule.pseudonyms), 'invalid', 'the chain does not end in the pseudonyms');
  chain.forEach((step, guard) => {
    demand(equal(step.pad.key, at(schedule.guardKeys, guard)), 'invalid', 'a pad key is not from the chain');
    if (guard !== own) checkStep({ scope, guard, input: inputOf(schedule.tickets, chain, guard), step });
  });
}

export interface RelayKeys extends Pick<Schedule, 'downstream' | 'trap'> {
  readonly trapSecret: Secret;
  /** By pseudonym: its Diffie-Hellman value with the downstream key, and (below) with the trap key. */
  readonly recordSecrets: readonly Secret[];
  readonly trapSecrets: readonly Secret[];
}

export function makeRelayKeys(
  { scope, pseudonyms }: { scope: Scope; pseudonyms: Mix },
  random: Random,
): RelayKeys {
  const use = { scope, owner: scope.relay, base: pseudonyms.base };
  const downstream = makeFreshKey({ ...use, purpose: 'downstream' }, random);
  const trap = makeFreshKey({ ...use, purpose: 'trap' }, random);
  const recordSecrets = pseudonyms.keys.map((key) => sharedSecret(downstream.secret, key));
  const trapSecrets = pseudonyms.keys.map((key) => sharedSecret(trap.secret, key));
  eraseSecrets(downstream);
  return {
    downstream: downstream.fresh,
    trap: trap.fresh,
    trapSecret: trap.secret,
    recordSecrets,
    trapSecrets,
  };
}
