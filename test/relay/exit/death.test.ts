import { expect, test } from '@jest/globals';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT } from '../../../harness/files.js';
import { keeper, tcpServer } from '../../support/destinations.js';
import { launchNodeJs } from '../../support/homes.js';

const keep = keeper();

test('a relay that dies of a bug in mid-stream leaves its destinations a reset, not a clean end', async () => {
  const server = keep(await tcpServer());
  const program = `import { createExit } from '${pathToFileURL(join(ROOT, 'dist/relay/exit/exit.js'))}';
    const policy = { allow: ['127.0.0.1'], deny: [], allowPorts: [], denyPorts: [] };
    const stream = createExit({ policy, ownPorts: () => [] }).connect({ host: '127.0.0.1', port: ${server.port} }, {
      opened: () => stream.write(Buffer.from('half')),
      data() { throw new Error('a bug'); },
    });`;
  const { ended } = launchNodeJs(['--input-type=module', '-e', program]);
  const destination = await server.accept();
  await destination.read(4);
  await destination.write('now');
  expect([await destination.outcome(), (await ended).status]).toEqual(['reset', 1]);
});
