// Gaps on a LAN of namespaces, while every member has a download and a login under way. They share one network.
import { afterAll, beforeAll, describe, expect, jest, test } from '@jest/globals';
import { TEST_LIMIT_MS } from '../../harness/network.js';
import { startSshd } from '../../harness/sshd.js';
import { Office } from './support/office.js';
import { ongoingDownload, ongoingLogin } from './support/ongoing.js';

jest.setTimeout(TEST_LIMIT_MS);

const office = new Office();
const { network } = office;
let sshd;

beforeAll(async () => {
  await office.open(['auto', 'tcp', 'udp']);
  sshd = await startSshd(network.relay.machine);
});
afterAll(async () => {
  await sshd?.close();
  await office.close();
});

const hostOf = (index) => network.clients[index].machine;
const move = (index, address) =>
  hostOf(index).ip('address flush dev eth0', `address add ${address}/24 broadcast + dev eth0`);

async function expectEverybodyInPlace() {
  expect(network.relay.log()).not.toContain('a client left');
  for (const client of network.clients) {
    expect(await client.status()).toMatchObject({ state: 'ready', members: 3, anonymitySet: 3 });
  }
}

// With no connection open, no tunnel needs this member, so the relay waits only its shortest time.
test('2 s without packets for one member of an idle network cost no place', async () => {
  await office.lan.blackOut(2000, [hostOf(0)]);
  const { round } = await network.relay.status();
  await network.untilRelay('go on', (status) => status.round > round + 64);
  await expectEverybodyInPlace();
});

describe('with a download and a login on every member, no connection and no place is lost by', () => {
  const jobs = [];
  const all = (step) => Promise.all(jobs.map((job) => job[step]()));

  beforeAll(async () => {
    for (const client of network.clients)
      jobs.push(ongoingLogin(client, sshd), await ongoingDownload(network, client));
    await all('goesOn');
  });

  test.each([
    ['2 s without packets for one member', () => office.lan.blackOut(2000, [hostOf(0)])],
    ['2 s without packets for all', () => office.lan.blackOut(2000)],
    ['8 s without packets for one of three', () => office.lan.blackOut(8000, [hostOf(1)])],
    ['20 s without packets for the whole LAN', () => office.lan.blackOut(20_000)],
    ['a change of address, with rounds over the link', () => move(1, '10.77.0.98')],
    ['a change of address, with rounds by broadcast', () => move(2, '10.77.0.99')],
  ])('%s', async (_, gap) => {
    await gap();
    await all('goesOn');
    await expectEverybodyInPlace();
  });

  test('any of these, and every download ends with the right hash', () => all('finish'));
});

test('the relay does not wait for a member that is killed', async () => {
  await network.clients[2].stop('SIGKILL');
  await network.epochOf(network.clients.slice(0, 2));
  expect(network.relay.log()).toContain('the connection was lost');
  expect(network.relay.log()).not.toContain('no answer in time');
});
