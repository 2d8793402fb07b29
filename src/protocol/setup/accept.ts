/** What a guard checks before it signs a schedule, what a client checks before it uses one, and their secrets. */
import { isKey, multiply, sharedSecret } from '../crypto/curve.js';
import { verifySignature } from '../crypto/identity.js';
import { asSecret, type Secret } from '../crypto/secrets.js';
import { at, EMPTY, equal, toHex } from '../wire/bytes.js';
import { encode } from '../wire/codec.js';
import { demand } from '../wire/errors.js';
import type { Pseudonym, Seat } from '../wire/indices.js';
import { inputOf, sameMix, type Shuffled, type Step, type Turn } from './chain.js';
import { checkChain, checkRelayKeys, checkShape, scheduleId, type Schedule } from './schedule.js';
import type { Scope } from './scope.js';
import { checkTicket, Ticket, type TicketSecrets } from './ticket.js';

interface GuardView extends Turn, Pick<Shuffled, 'output' | 'pad'> {
  readonly roster: readonly Uint8Array[];
  readonly schedule: Schedule;
  readonly chain: readonly Step[];
}

export function acceptAsGuard({
  scope,
  guard,
  input,
  output,
  pad,
  roster,
  schedule,
  chain,
}: GuardView): void {
  checkShape(scope, schedule);
  const admitted = new Set(roster.map(toHex));
  for (const ticket of schedule.tickets) {
    demand(admitted.has(toHex(ticket.identity)), 'invalid', 'a ticket is from nobody on the roster');
    checkTicket({ scope, ticket });
  }
  checkChain(scope, schedule, chain, guard);
  const step = at(chain, guard);
  const mine = sameMix(inputOf(schedule.tickets, chain, guard), input) && sameMix(step.output, output);
  demand(mine && equal(step.pad.key, pad.key), 'invalid', "the chain does not hold this guard's step"); // R5
  checkRelayKeys(scope, schedule);
}

/**
 * The Diffie-Hellman values of one party with the others. Parties are numbered guards first, then seats; the
 * entry is empty where two parties share nothing.
 */
export interface PairSecrets {
  readonly pairSecrets: readonly Secret[];
}

const noSecret = (): Secret => asSecret(new Uint8Array(0));

export function guardPairSecrets(view: { schedule: Schedule; padSecret: Secret }): PairSecrets {
  const { guardKeys, tickets } = view.schedule;
  const withClients = tickets.map((ticket) => sharedSecret(view.padSecret, ticket.pad.key));
  return { pairSecrets: [...guardKeys.map(noSecret), ...withClients] };
}

interface ClientView extends TicketSecrets {
  readonly scope: Scope;
  readonly ticket: Ticket;
  readonly schedule: Schedule;
  readonly signatures: readonly Uint8Array[];
  /** Present if the client checks the proofs itself. */
  readonly chain: readonly Step[] | undefined;
}

export interface Seating extends PairSecrets {
  readonly seat: Seat;
  readonly pseudonym: Pseudonym;
  readonly recordSecret: Secret;
  readonly trapSecret: Secret;
}

export function acceptAsClient(view: ClientView): Seating {
  const { scope, schedule, signatures, shuffleSecret, padSecret } = view;
  const id = scheduleId(scope, schedule);
  const signed = scope.guards.every((guard, i) => verifySignature(guard, id, signatures[i] ?? EMPTY));
  demand(signed, 'invalid', 'a guard has not signed the schedule'); // R1
  checkShape(scope, schedule);
  checkRelayKeys(scope, schedule);
  if (view.chain) checkChain(scope, schedule, view.chain);

  const seat = schedule.tickets.findIndex((ticket) => equal(ticket.identity, view.ticket.identity)) as Seat;
  const seated = seat >= 0 && equal(encode(Ticket, at(schedule.tickets, seat)), encode(Ticket, view.ticket));
  demand(seated, 'invalid', "the schedule does not hold this client's ticket");

  // The search does not stop at the match: the relay sees how long this takes.
  const own = multiply(shuffleSecret, schedule.pseudonyms.base);
  const pseudonym = schedule.pseudonyms.keys.map((key) => equal(key, own)).indexOf(true) as Pseudonym;
  demand(pseudonym >= 0, 'invalid', "the schedule does not hold this client's pseudonym");

  // An honest guard has checked these, but not even all guards together may crash a client.
  const padKeys = [...schedule.guardKeys, ...schedule.tickets.map((ticket) => ticket.pad.key)];
  const usable = [...padKeys, ...schedule.pseudonyms.keys].every(isKey);
  demand(usable, 'invalid', 'a schedule holds something that is no key');
  const self = scope.guards.length + seat;
  return {
    seat,
    pseudonym,
    recordSecret: sharedSecret(shuffleSecret, schedule.downstream.key),
    trapSecret: sharedSecret(shuffleSecret, schedule.trap.key),
    pairSecrets: padKeys.map((key, party) => (party === self ? noSecret() : sharedSecret(padSecret, key))),
  };
}
