// What `prifi accept` and the member's page ask of a running client.
import { join } from 'node:path';
import { afterEach, beforeEach } from '@jest/globals';
import { ROOT, scratchFolder } from '../../harness/files.js';
import { waitingChange } from '../../src/cli/consent.js';
import { pinGroup, readGroupFile } from '../../src/config/home/group-store.js';
import { serve, SIDE_CONTROL } from '../../src/node/control-requests.js';
import { claimHome } from '../../src/node/control-socket.js';
import { prifi } from '../support/homes.js';

let folder, dir, claims;

beforeEach(async () => {
  [folder, claims] = [scratchFolder(), []];
  dir = join(folder.path, 'ann');
  await prifi('init', 'client', '--name', 'ann', '--home', dir);
});

afterEach(() => {
  for (const claim of claims) claim.release();
  folder.remove();
});

async function answerAs(client, entrance) {
  const node = Promise.resolve({ ping() {}, status: () => ({}), ...client });
  claims.push(await claimHome(dir, (socket) => void serve(socket, node), entrance));
}

test.each([0, 1])(
  'accepting a move does not wake the round thread (R10), after %i stale statuses',
  async (stale) => {
    const move = { outside: true, channel: 'everyone' };
    const asked = [];
    await answerAs({ consent: () => (asked.push('round thread'), { kind: 'move', ...move }) });
    await answerAs(
      {
        status: () => ({ role: 'client', ...(stale-- <= 0 && { cause: 'moved', move }) }),
        acceptMove: (channel) => asked.push(channel),
      },
      SIDE_CONTROL,
    );
    expect(await prifi('accept', '--yes', '--home', dir)).toMatchObject({ status: 0 });
    expect(asked).toEqual(['everyone']);
  },
);

test('the page offers a change of guards while a conviction halts the network', async () => {
  const group = readGroupFile(join(ROOT, 'test/fixtures/v2/group.prifi-group'));
  pinGroup(dir, group);
  await answerAs({ consent: () => ({ kind: 'guards', file: Buffer.from(group.signed).toString('base64') }) });
  expect((await waitingChange(dir, { cause: 'convicted' }))?.title).toMatch('changed the guards');
});
