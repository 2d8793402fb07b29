/**
 * Protocol 1, step 4: the verifiable shuffle. The guards shuffle one after another; the first input is the
 * tickets' keys on the standard base, and the last output is the pseudonyms. The chain is the list of these
 * steps.
 */
import { BASE, isKey } from '../crypto/curve.js';
import type { Secret } from '../crypto/secrets.js';
import { proveShuffle, verifyShuffle } from '../crypto/shuffle-proof.js';
import { shuffle, type Mix, type ShuffleSecret } from '../crypto/shuffle.js';
import { transcript } from '../crypto/transcript.js';
import { MAX_GUARDS, MAX_PSEUDONYMS } from '../group/group.js';
import type { Random } from '../host/host.js';
import { at, equal } from '../wire/bytes.js';
import { blob, bytes32, encode, list, struct, type Value } from '../wire/codec.js';
import { demand } from '../wire/errors.js';
import { checkFreshKey, FreshKey, makeFreshKey } from './fresh-key.js';
import type { Scope } from './scope.js';
import type { Ticket } from './ticket.js';

export const MixCodec = struct({ base: bytes32, keys: list(bytes32, MAX_PSEUDONYMS) });
export const ShuffleProof = blob(256 * MAX_PSEUDONYMS);

export const Step = struct({ output: MixCodec, pad: FreshKey, proof: ShuffleProof });
export type Step = Value<typeof Step>;

export const Chain = list(Step, MAX_GUARDS);

export const sameMix = (a: Mix, b: Mix): boolean => equal(encode(MixCodec, a), encode(MixCodec, b));

export const firstInput = (tickets: readonly Ticket[]): Mix => ({
  base: BASE,
  keys: tickets.flatMap((ticket) => ticket.shuffle.map(({ key }) => key)),
});

export const inputOf = (
  tickets: readonly Ticket[],
  chain: readonly Pick<Step, 'output'>[],
  guard: number,
): Mix => (guard === 0 ? firstInput(tickets) : at(chain, guard - 1).output);

/** What one guard is asked to shuffle. `guard` is its position in the group file, and so in the chain. */
export interface Turn {
  readonly scope: Scope;
  readonly guard: number;
  readonly input: Mix;
}

export interface Shuffled {
  readonly output: Mix;
  readonly pad: FreshKey;
  readonly shuffleSecret: ShuffleSecret;
  readonly padSecret: Secret;
}

const contextOf = ({ scope, guard }: Turn): Uint8Array => transcript('shuffle step', scope.id, guard);

export function checkMix({ mix, size }: { mix: Mix; size: number }): void {
  demand(size >= 2 && mix.keys.length === size, 'invalid', 'a shuffle has the wrong number of keys');
  demand(isKey(mix.base) && mix.keys.every(isKey), 'invalid', 'a shuffle holds something that is no key');
}

/** Shuffles, and makes the guard's fresh pad key (R3). The slower proof is made apart, by `proveTurn`. */
export function takeTurn({ scope, guard, input }: Turn, random: Random): Shuffled {
  checkMix({ mix: input, size: input.keys.length });
  const { output, secret } = shuffle(input, random);
  const pad = makeFreshKey({ scope, owner: at(scope.guards, guard), purpose: 'pad', base: BASE }, random);
  return { output, pad: pad.fresh, shuffleSecret: secret, padSecret: pad.secret };
}

export const proveTurn = (
  turn: Turn & Pick<Shuffled, 'output' | 'shuffleSecret'>,
  random: Random,
): Uint8Array => proveShuffle(contextOf(turn), turn.input, turn.output, turn.shuffleSecret, random);

export function checkStep(turn: Turn & { step: Step }): void {
  const { scope, guard, input, step } = turn;
  checkFreshKey({ scope, owner: at(scope.guards, guard), purpose: 'pad', base: BASE }, step.pad);
  demand(verifyShuffle(contextOf(turn), input, step.output, step.proof), 'invalid', 'a shuffle proof fails');
}
