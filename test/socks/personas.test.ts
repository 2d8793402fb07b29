/** How a connection to the proxy port chooses its persona (R20). */
import { expect, test } from '@jest/globals';
import { ask, bytes, dial, GREETING, httpConnect, login, request } from '../../harness/socks.js';
import { keyLine } from '../../src/socks/command-key.js';
import { Handshake } from '../../src/socks/handshake.js';
import { startProxy } from '../../src/socks/server.js';
import { keeper } from '../support/destinations.js';

const keep = keeper();
const DEFAULT = { type: 'default' };
const named = (name) => ({ type: 'named', name });
const LOCKED = { user: 'anna', password: 'right' };

const socks5 = (user, password) => bytes(5, 2, 0, 2, login(user, password), request('a.test', 1));
const http = (user, password) =>
  httpConnect('a.test:1', `Proxy-Authorization: Basic ${btoa(`${user}:${password}`)}`);
const callerOf = (input, credentials) => new Handshake(credentials).feed(input).caller;

test.each([
  ['persona-mail', '', undefined, named('mail')],
  ['persona-', 'x', undefined, named('')],
  ['mail', 'x', undefined, DEFAULT],
  ['persona-mail', 'right', LOCKED, named('mail')],
  ['persona-mail', 'wrong', LOCKED, undefined],
  ['mail', 'right', LOCKED, undefined],
  ['anna', 'right', LOCKED, DEFAULT],
  ['persona-a', 'right', { ...LOCKED, user: 'persona-a' }, DEFAULT],
])('%j with the password %j, where %j is set, is %j', (user, password, credentials, caller) => {
  for (const hello of [socks5, http]) expect(callerOf(hello(user, password), credentials)).toEqual(caller);
});

test('a SOCKS4 user chooses a persona too', () => {
  expect(callerOf(bytes(4, 1, 0, 80, 1, 2, 3, 4, 'persona-mail', 0))).toEqual(named('mail'));
});

test("a command's key holds however it is split, whatever user name follows", () => {
  const key = 'ab'.repeat(16);
  const handshake = new Handshake();
  const steps = [...bytes(keyLine(key), socks5('persona-mail', ''))].map((byte) =>
    handshake.feed(bytes(byte)),
  );
  expect(steps.at(-1).caller).toEqual({ type: 'command', key });
  expect(callerOf(bytes(keyLine(key), GREETING, request('a.test', 1)), LOCKED)).toBeUndefined();
});

test('streams and associations go to their persona, and a refused one never to the default', async () => {
  const [used, warnings] = [[], []];
  function dialer(name) {
    const fail = (events) => {
      used.push(name);
      setImmediate(() => events.failed('connection-refused'));
      return { reset() {}, close() {} };
    };
    return { connect: (_to, events) => fail(events), associate: fail };
  }
  const { address } = keep(
    await startProxy({
      host: '127.0.0.1',
      port: 0,
      dialer: dialer('default'),
      personaFor: ({ name }) => (name === 'mail' ? dialer(name) : 'no-persona'),
      warn: (sentence) => warnings.push(sentence),
    }),
  );
  const codes = [];
  for (const user of ['persona-mail', 'persona-secret']) {
    for (const command of [1, 3]) {
      const { peer, code } = await ask(address, 'a.test', 1, command, user);
      keep(peer);
      codes.push(code);
    }
  }
  const peer = keep(await dial(address));
  await peer.write(http('persona-secret', ''));
  expect(String(await peer.rest())).toMatch(/^HTTP\/1.1 403 [^]*persona name/);
  expect([codes, used]).toEqual([
    [5, 5, 2, 2],
    ['mail', 'mail'],
  ]);
  expect(warnings).toEqual([expect.not.stringContaining('secret')]);
});
