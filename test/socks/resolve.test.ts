/** Tor's RESOLVE, and the table of made-up addresses behind it. */
import { expect, test } from '@jest/globals';
import { ask, bytes, dial, GREETING, request, socksAssociate } from '../../harness/socks.js';
import { startProxy } from '../../src/socks/server.js';
import { isMadeUp, MAX_NAMES, NameTable } from '../../src/transport/name-table.js';
import { keeper, mailbox } from '../support/destinations.js';

const keep = keeper();
const [RESOLVE, RESOLVE_ADDRESS] = [0xf0, 0xf1];

/** Every named persona gets the same dialer, as when one takes over another's place. Nothing is dialled. */
async function start() {
  const [dialled, warnings] = [mailbox(), []];
  const dialer = () => ({
    connect(to, events) {
      dialled.put(to.host);
      setImmediate(() => events.failed('connection-refused'));
      return { reset() {} };
    },
    associate(events) {
      setImmediate(() => events.opened());
      return { send: (to) => dialled.put(to.host), close() {} };
    },
  });
  const named = dialer();
  const options = { dialer: dialer(), personaFor: () => named, warn: (text) => warnings.push(text) };
  const { address } = keep(await startProxy({ host: '127.0.0.1', port: 0, ...options }));
  async function send(host, command, user = undefined) {
    const { peer, ...reply } = await ask(address, host, 80, command, user);
    keep(peer);
    return reply;
  }
  return { address, dialled, warnings, send };
}

test('RESOLVE asks nobody, and its address then stands for the name', async () => {
  const { address, dialled, warnings, send } = await start();
  const { code, host } = await send('A.test.', RESOLVE);
  expect([code, isMadeUp(host), dialled.values]).toEqual([0, true, []]);
  expect((await send('a.test', RESOLVE)).host).toBe(host);
  await send(host, 1);
  await keep(await socksAssociate(address)).send(host, 80, 'x');
  expect([await dialled.next(), await dialled.next(), warnings]).toEqual(['a.test', 'a.test', []]);

  const peer = keep(await dial(address));
  await peer.write(GREETING, request(host, 0, RESOLVE_ADDRESS));
  expect(await peer.rest()).toEqual(bytes(5, 0, 5, 0, 0, 3, 6, 'a.test', 0, 0));
});

test('an address resolves to itself, and a bad name or an unknown address gets reply 04', async () => {
  const { send } = await start();
  expect((await send('::1', RESOLVE)).host).toBe('::1');
  expect([(await send('a b', RESOLVE)).code, (await send('127.0.0.1', RESOLVE_ADDRESS)).code]).toEqual([
    4, 4,
  ]);
});

test("R20: one persona's address means nothing to another, or to the next in its place", async () => {
  const { dialled, send } = await start();
  const { host } = await send('a.test', RESOLVE, 'persona-mail');
  for (const user of [undefined, 'persona-news']) {
    await send('b.test', RESOLVE, user);
    expect([(await send(host, 1, user)).code, (await send(host, RESOLVE_ADDRESS, user)).code]).toEqual([
      4, 4,
    ]);
  }
  expect(dialled.values).toEqual([]);
});

test('a full table forgets the name that was used least recently, and gives no address twice', () => {
  const table = new NameTable();
  const addresses = Array.from({ length: MAX_NAMES }, (_, i) => table.addressOf(`${i}.test`));
  expect(new Set(addresses).size).toBe(MAX_NAMES);
  table.nameOf(addresses[0]);
  table.addressOf('new.test');
  expect(addresses.slice(0, 3).map((each) => table.nameOf(each))).toEqual(['0.test', undefined, '2.test']);
  table.clear();
});

test('a name that is unused for a whole sweep is forgotten', () => {
  const sweeps = [];
  const table = new NameTable({ after: (_milliseconds, sweep) => (sweeps.push(sweep), { cancel() {} }) });
  const [used, unused] = ['a.test', 'b.test'].map((name) => table.addressOf(name));
  sweeps.pop()();
  table.nameOf(used);
  sweeps.pop()();
  expect([table.nameOf(used), table.nameOf(unused)]).toEqual(['a.test', undefined]);
});
