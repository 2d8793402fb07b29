/**
 * Gives each persona the same pseudonym numbers in both runs, by changing the honest guard's secret permutation in the
 * second. All permutations are equally likely, so the adversary can rule out neither run.
 */
import { runJob } from '../../src/protocol/host/jobs.js';
import { clientEpochOf, clientOf, inClientEpoch, patchOne, read, relayOffsetOf } from '../inside.js';

/** Adds to `takers`, by set-up, the personas that take a pseudonym, in order; and to `waits` when one finds none. */
export function watchPseudonyms(client, { takers, waits }) {
  const { gate } = clientOf(client);
  gate.personas.forEach((persona, index) => {
    patchOne(persona, 'personaGate.take', (take, own) => {
      const { setup } = inClientEpoch(clientEpochOf(client)).prepared;
      (takers[setup] ??= [])[own] = gate.directory.nameOf(index);
      take(own);
    });
    patchOne(persona, 'personaGate.wait', (wait) => {
      waits.push(read(gate, 'cutoffs').now() - relayOffsetOf(client));
      wait();
    });
  });
}

/** For each key of the two honest tickets, the key that gets its place: here, the same key of the other ticket. */
export const swapped = (_, each) => Array.from({ length: 2 * each }, (_, key) => (key + each) % (2 * each));

/** The same if the first run's `takers`, all at seat 0, are now spread by `seatOf`. Unused keys follow in order. */
export const spread = (takers, seatOf) => (setup, each) => {
  const free = [0, 1].map((seat) => Array.from({ length: each }, (_, own) => seat * each + own));
  const taken = (takers[setup] ?? []).map((persona) => free[seatOf(persona)].shift());
  return [...taken, ...free.flat()];
};

/** `heirsOf` is `swapped` or a `spread`. */
export function reorderKeys(guard, heirsOf) {
  let setup = 0;
  guard.job = (job) => {
    if (job.name !== 'takeTurn') return undefined;
    const { base, keys } = job.input.input;
    const heirs = heirsOf(setup++, keys.length / 3);
    const heir = (index) => heirs[index] ?? index;
    const input = { ...job.input, input: { base, keys: keys.map((_, index) => keys[heir(index)]) } };
    const outcome = runJob({ ...job, input });
    const { permutation } = outcome.output.shuffleSecret;
    permutation.set(permutation.map(heir));
    return outcome;
  };
}
