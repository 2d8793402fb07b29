import { expect, test } from '@jest/globals';
import { Sender } from '../../../src/client/round/sender.js';
import { TOKEN_BYTES } from '../../../src/protocol/flows/packets.js';

test('R10: credits that fall due together do not show which reader got to its data first', () => {
  const sender = new Sender({ serial: 1, generation: 1, token: new Uint8Array(TOKEN_BYTES), base: 0 });
  for (const flow of [3, 1, 2]) sender.hold({ type: 'credit', serial: 1, due: 10, flow, limit: 1000 });
  sender.advance(10, true);
  expect(sender.plan(200).header.credits.entries.map(({ flow }) => flow)).toEqual([1, 2, 3]);
});
