/**
 * A real client that turns bad: `node test/cheats/jammer.js client --home DIR`, with any flag of `prifi client`.
 *
 * From SIGUSR2 on it flips one random bit in every slot. That is the slowest jammer to catch, since it spoils each
 * accusation too and meets a trap only once in as many slots as a cell has bytes. It prints `jamming` at its first
 * bad bit, and answers truthfully in blame.
 */
import { randomInt } from 'node:crypto';
import { leaving, patchAll, watchRounds } from '../../build/harness/inside.js';
import { main } from '../../dist/cli/main.js';
import { xorBit } from '../../dist/protocol/wire/bytes.js';

let state = 'honest';
process.on('SIGUSR2', () => state === 'honest' && (state = 'armed'));

watchRounds();
patchAll('clientEpoch.answer', (answer, ...round) => {
  const answered = answer(...round);
  if (state === 'honest' || answered.bytes.length === 0) return answered;
  for (const { start, end } of leaving.layout.slots) {
    xorBit(answered.bytes, randomInt(8 * start, 8 * end), 1);
    if (state === 'armed') console.log((state = 'jamming'));
  }
  return answered;
});

await main(process.argv.slice(2));
