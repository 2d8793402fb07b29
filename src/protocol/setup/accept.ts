/** Protocol 1, step 3 (shared secrets) and the safety checks, for a guard and for a client. */
import { isKey, multiply, sharedSecret } from '../crypto/curve.js';
import { verifySignature } from '../crypto/identity.js';
import { asSecret, type Secret } from '../crypto/secrets.js';
import type { Binding } from '../group/group.js';
import { at, EMPTY, equal, toHex } from '../wire/bytes.js';
import { encode } from '../wire/codec.js';
import { demand } from '../wire/errors.js';
import type { Pseudonym, Seat } from '../wire/indices.js';
import { inputOf, sameMix, type Shuffled, type Step, type Turn } from './chain.js';
import {
  checkChain,
  checkRelayKeys,
  checkShape,
  digestToSign,
  scheduleId,
  type Schedule,
} from './schedule.js';
import type { Scope } from './scope.js';
import { checkTicket, Ticket, type TicketSecrets } from './ticket.js';

interface GuardView extends Turn, Pick<Shuffled, 'output' | 'pad'> {
  readonly roster: readonly Uint8Array[];
  /** The channel's `keysPerTicket`. */
  readonly count: number;
  readonly schedule: Schedule;
  readonly chain: readonly Step[];
}

/**
 * Protocol 1, the guard's safety check: every input of the shuffle is the signed ticket of a client on the
 * roster. The chain must also hold this guard's own step, or the relay could replace it with a correctly proved
 * shuffle whose permutation the relay knows (R5). The guard signs only if this returns.
 */
export function acceptAsGuard({
  scope,
  guard,
  input,
  output,
  pad,
  roster,
  count,
  schedule,
  chain,
}: GuardView): void {
  checkShape(scope, schedule);
  const admitted = new Set(roster.map(toHex));
  for (const ticket of schedule.tickets) {
    demand(admitted.has(toHex(ticket.identity)), 'invalid', 'a ticket is from nobody on the roster');
    checkTicket({ scope, ticket, count });
  }
  checkChain(scope, schedule, chain, guard);
  const step = at(chain, guard);
  const mine = sameMix(inputOf(schedule.tickets, chain, guard), input) && sameMix(step.output, output);
  demand(mine && equal(step.pad.key, pad.key), 'invalid', "the chain does not hold this guard's step"); // R5
  checkRelayKeys(scope, schedule);
}

/**
 * The paper's secrets r_ij: one party's Diffie-Hellman values with the others, indexed by party number (guards
 * first, then clients by seat). An entry is empty where two parties share nothing.
 */
export interface PairSecrets {
  readonly pairSecrets: readonly Secret[];
}

const noSecret = (): Secret => asSecret(new Uint8Array(0));

/**
 * Protocol 1, step 3, at a guard. It uses a fresh pad key where the paper uses the long-term key. Otherwise the
 * relay could replay a victim's ticket among accomplices and be sent the victim's pad (R3).
 */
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
  readonly bindings?: readonly Binding[] | undefined;
  /** The guards' shuffles and proofs. Present only if this client is set to verify them itself. */
  readonly chain: readonly Step[] | undefined;
}

export interface OwnPseudonym {
  readonly pseudonym: Pseudonym;
  readonly recordSecret: Secret;
  readonly trapSecret: Secret;
}

export interface Seating extends PairSecrets {
  readonly seat: Seat;
  /** In the order of the ticket's keys. */
  readonly pseudonyms: readonly OwnPseudonym[];
}

/**
 * Protocol 1: the client's four safety checks, then its half of step 3. Check 3 (at least two clients) is in
 * `epochOf`, because the members are named only when the schedule is activated.
 */
export function acceptAsClient(view: ClientView): Seating {
  const { scope, schedule, signatures, shuffleSecrets, padSecret } = view;
  const digest = digestToSign(scheduleId(scope, schedule), view.bindings);
  // Safety check 2: every guard has signed (R1).
  const signed = scope.guards.every((guard, i) => verifySignature(guard, digest, signatures[i] ?? EMPTY));
  demand(signed, 'invalid', 'a guard has not signed the schedule');
  checkShape(scope, schedule);
  checkRelayKeys(scope, schedule);
  // Safety check 1: the shuffle is correct. This is optional, since the honest guard checked it before signing.
  if (view.chain) checkChain(scope, schedule, view.chain);

  // All tickets have as many keys as this client's own, which it made by the group file.
  const seat = schedule.tickets.findIndex((ticket) => equal(ticket.identity, view.ticket.identity)) as Seat;
  const seated = seat >= 0 && equal(encode(Ticket, at(schedule.tickets, seat)), encode(Ticket, view.ticket));
  demand(seated, 'invalid', "the schedule does not hold this client's ticket");

  // Safety check 4: our own pseudonyms are in the output. Compare with every key and do not stop at the match: the
  // relay sees when we reply, and a search that stopped early would tell it our position.
  const places = shuffleSecrets.map((secret) => {
    const own = multiply(secret, schedule.pseudonyms.base);
    return schedule.pseudonyms.keys.map((key) => equal(key, own)).indexOf(true) as Pseudonym;
  });
  demand(Math.min(...places) >= 0, 'invalid', "the schedule does not hold this client's pseudonym");

  // Curve arithmetic throws on an invalid point. An honest guard has checked these keys already, but check again,
  // so that even a schedule from guards that are all malicious cannot crash the client.
  const padKeys = [...schedule.guardKeys, ...schedule.tickets.map((ticket) => ticket.pad.key)];
  const usable = [...padKeys, ...schedule.pseudonyms.keys].every(isKey);
  demand(usable, 'invalid', 'a schedule holds something that is no key');
  const self = scope.guards.length + seat;
  return {
    seat,
    pseudonyms: shuffleSecrets.map((secret, own) => ({
      pseudonym: at(places, own),
      recordSecret: sharedSecret(secret, schedule.downstream.key),
      trapSecret: sharedSecret(secret, schedule.trap.key),
    })),
    pairSecrets: padKeys.map((key, party) => (party === self ? noSecret() : sharedSecret(padSecret, key))),
  };
}
