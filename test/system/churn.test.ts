// Nodes that come, go, die and freeze, while a user works.
import { expect, jest, test } from '@jest/globals';
import { Network, TEST_LIMIT_MS } from '../../harness/network.js';
import { ask, socksConnect } from '../../harness/socks.js';
import { startSshd } from '../../harness/sshd.js';
import { until } from '../../harness/waiting.js';
import { readState } from '../../src/config/home/state.js';
import { keeper, tcpServer } from '../support/destinations.js';
import { ongoingDownload, ongoingLogin } from './support/ongoing.js';
import { serveFiles } from './support/transfers.js';

jest.setTimeout(TEST_LIMIT_MS);

const keep = keeper();
const written = (options) => keep(new Network()).write(options);

/** A download on the first client, and a login on the second. */
async function startWork(network) {
  const sshd = keep(await startSshd());
  const jobs = [await ongoingDownload(network, network.clients[0]), ongoingLogin(network.clients[1], sshd)];
  const all = (step) => () => Promise.all(jobs.map((job) => job[step]()));
  const work = { goesOn: all('goesOn'), finish: all('finish') };
  await work.goesOn();
  return work;
}

async function openFlow(client) {
  const server = keep(await tcpServer());
  const application = keep(await socksConnect(client.socks, '127.0.0.1', server.port));
  return { application, port: server.port };
}

/** R17: back among the members, a client whose lineage broke carries nothing until its user says so. */
async function expectHoldUntilRenewed(network, client, port) {
  await client.until('hold, as a member', ({ state, members }) => state === 'holding' && members > 0);
  const { peer, code } = await ask(client.socks, '127.0.0.1', port);
  keep(peer);
  expect(code).toBe(1);
  expect(await client.command('renew')).toMatchObject({ status: 0 });
  await client.until('be ready', ({ state }) => state === 'ready');
  await (await serveFiles(network)).bothWays(client, 100_000);
}

test('a download and a login go on while other clients join, quit, are killed and are frozen', async () => {
  const network = await written({ clients: 6, guards: 2 });
  const [first, second, quitter, victim, sleeper, latecomer] = network.clients;
  await network.start([first, second, quitter]);
  const work = await startWork(network);
  async function expectWorkGoesOnWith(...others) {
    await network.ready([first, second, ...others]);
    await work.goesOn();
  }

  await expectWorkGoesOnWith(quitter, victim.start(), sleeper.start());
  expect(await quitter.stop('SIGTERM')).toBe(0);
  await expectWorkGoesOnWith(victim, sleeper);
  await victim.stop('SIGKILL');
  await expectWorkGoesOnWith(sleeper);
  sleeper.process.signal('SIGSTOP');
  await expectWorkGoesOnWith();
  sleeper.process.signal('SIGCONT');
  await expectWorkGoesOnWith(sleeper, victim.start(), latecomer.start());
  await work.finish();
  expect(await first.status()).toMatchObject({ members: 5, anonymitySet: 2 });
});

test('after kill -9 of a guard every status names it, and open flows go on when it is back', async () => {
  const network = await written({ clients: 2, guards: 2 });
  await network.start();
  const work = await startWork(network);
  const [, guard] = network.guards;
  await guard.stop('SIGKILL');
  for (const node of network.nodes.filter((other) => other !== guard)) {
    await node.until(
      'name the guard',
      ({ state, reason }) => state === 'waiting' && reason.includes(guard.name),
    );
  }
  expect(await network.clients[0].command('status')).toMatchObject({
    status: 1,
    stdout: expect.stringContaining(guard.name),
  });
  guard.start();
  await network.ready();
  await work.goesOn();
  await work.finish();
});

test.each(['SIGKILL', 'SIGTERM'])(
  "the relay's restart after %s resets flows, and everyone joins again",
  async (signal) => {
    const network = await written({ clients: 2 });
    const [busy, idle] = network.clients;
    await network.start();
    const { application, port } = await openFlow(busy);
    await network.relay.stop(signal);
    expect(await application.outcome()).toBe('reset');
    network.relay.start();
    await network.epochOf([busy, idle]);
    await idle.until('be ready', ({ state }) => state === 'ready');
    await expectHoldUntilRenewed(network, busy, port);
  },
);

test('a client that was frozen past its deadline has its flows reset, and joins again by itself', async () => {
  const network = await written({ clients: 3 });
  const [sleeper, ...others] = network.clients;
  await network.start();
  const { application, port } = await openFlow(sleeper);
  sleeper.process.signal('SIGSTOP');
  await network.epochOf(others);
  sleeper.process.signal('SIGCONT');
  expect(await application.outcome()).toBe('reset');
  await network.epochOf(network.clients);
  await expectHoldUntilRenewed(network, sleeper, port);
});

test('a hold outlasts a restart of the client, and so does its lifting', async () => {
  const network = await written({ clients: 2 });
  const [busy] = network.clients;
  await network.start();
  const { port } = await openFlow(busy);
  await network.relay.stop('SIGKILL');
  await until('the hold in the log', () => busy.log().includes('Connections were reset'));
  await busy.stop('SIGTERM');
  network.relay.start();
  await expectHoldUntilRenewed(network, busy.start(), port);
  await busy.stop('SIGTERM');
  expect(readState(busy.home)).toEqual({});
});
