/**
 * A real client that turns bad: `node test/cheats/jammer.js client --home DIR`, with any flag of `prifi client`.
 *
 * From SIGUSR2 on it flips one random bit in every slot. That is the slowest jammer to catch, since it spoils each
 * accusation too and meets a trap only once in as many slots as a cell has bytes. It prints `jamming` at its first
 * bad bit, and answers truthfully in blame.
 */
import { randomInt } from 'node:crypto';
import { main } from '../../dist/cli/main.js';
import { ClientEpoch } from '../../dist/client/round/epoch.js';
import { xorBit } from '../../dist/protocol/wire/bytes.js';
import { CellCounter } from '../../dist/protocol/dcnet/layout.js';

let state = 'honest';
process.on('SIGUSR2', () => state === 'honest' && (state = 'armed'));

let layout;
const { place } = CellCounter.prototype;
CellCounter.prototype.place = function (grants) {
  return (layout = place.call(this, grants));
};

const { answer } = ClientEpoch.prototype;
ClientEpoch.prototype.answer = function (...round) {
  const answered = answer.apply(this, round);
  if (state === 'honest' || answered.bytes.length === 0) return answered;
  for (const { start, end } of layout.slots) {
    xorBit(answered.bytes, randomInt(8 * start, 8 * end), 1);
    if (state === 'armed') console.log((state = 'jamming'));
  }
  return answered;
};

await main(process.argv.slice(2));
