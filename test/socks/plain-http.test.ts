/** Requests for `http://` addresses, through the real exit to servers that the tests play. */
import { afterAll, describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { bytes, dial, httpConnect } from '../../harness/socks.js';
import { createExit } from '../../src/relay/exit/exit.js';
import { keyLine } from '../../src/socks/command-key.js';
import { Handshake } from '../../src/socks/handshake.js';
import { Body } from '../../src/socks/http/body.js';
import { MAX_RESPONSE_HEAD_BYTES } from '../../src/socks/http/response.js';
import { startProxy } from '../../src/socks/server.js';
import { closedPort, keeper, mailbox, tcpServer, writeUntilStalled } from '../support/destinations.js';

const keep = keeper();
const policy = { allow: ['127.0.0.0/8'], deny: [], allowPorts: [], denyPorts: [] };
const exit = createExit({ policy, ownPorts: () => [], nameServers: ['127.0.0.1:9'] });
afterAll(() => exit.close());

const head = (...lines) => [...lines, '\r\n'].join('\r\n');
const ok = (text, ...fields) => head('HTTP/1.1 200 OK', `Content-Length: ${text.length}`, ...fields) + text;
const basic = (pair) => `Proxy-Authorization: Basic ${btoa(pair)}`;
const expectText = async (peer, text) => expect(await peer.text(text.length)).toBe(text);

/** An application's connection to a new proxy, and two servers. */
async function start(options = {}) {
  const proxy = keep(await startProxy({ host: '127.0.0.1', port: 0, dialer: exit, warn() {}, ...options }));
  const [a, b] = await Promise.all(
    [0, 1].map(async () => {
      const server = keep(await tcpServer());
      const host = `localhost:${server.port}`;
      const ask = (method, ...fields) =>
        head(`${method} http://${host}/ HTTP/1.1`, `Host: ${host}`, ...fields);
      async function asked() {
        const peer = await server.accept();
        return Object.assign(peer, { head: await peer.httpHead() });
      }
      return { ...server, host, ask, asked };
    }),
  );
  return { app: keep(await dial(proxy.address)), a, b };
}

describe('a head', () => {
  const parse = (...lines) => new Handshake().feed(Buffer.from(head(...lines), 'latin1'));

  test('loses all that is meant for the proxy, gains nothing, and keeps its spelling and order', () => {
    const { request } = parse(
      'PROPFIND http://Example.org/a%2f/../b?c=//d#e HTTP/1.1',
      ...['user-AGENT: voil\xc3\xa0', 'Host: Example.org', 'Proxy-Connection: Keep-Alive', basic('a:b')],
      ...['Connection: Keep-Alive, X-Hop', 'x-hop: 1', 'Keep-Alive: 5', 'TE: trailers', 'Upgrade: h2c'],
      ...['Cookie: 1', 'Cookie: 2'],
    );
    expect([request.to.host, request.to.port]).toEqual(['Example.org', 80]);
    expect(request.head.toString('latin1')).toBe(
      head(
        'PROPFIND /a%2f/../b?c=//d HTTP/1.1',
        ...[
          'user-AGENT: voil\xc3\xa0',
          'Host: Example.org',
          'Connection: Keep-Alive',
          'Cookie: 1',
          'Cookie: 2',
        ],
      ),
    );
  });

  test.each([
    [['GET http://a.test HTTP/1.0'], ['GET / HTTP/1.0', 'Host: a.test']],
    [
      ['GET http://[::1]:81?q HTTP/1.1', 'host: b.test'],
      ['GET /?q HTTP/1.1', 'host: [::1]:81'],
    ],
    [
      ['OPTIONS http://a.test:80 HTTP/1.1', 'Host: a.test'],
      ['OPTIONS * HTTP/1.1', 'Host: a.test'],
    ],
    [
      ['PUT http://a.test/ HTTP/1.1', 'Connection: content-length, host', 'Content-Length: 1'],
      ['PUT / HTTP/1.1', 'Host: a.test', 'Content-Length: 1'],
    ],
  ])('%j becomes %j', (given, sent) => expect(String(parse(...given).request.head)).toBe(head(...sent)));

  test.each([
    ...[
      ['Content-Length: 1', 'Transfer-Encoding: chunked'],
      ['Content-Length: 1', 'Content-Length: 2'],
      ['Transfer-Encoding: chunked', 'Transfer-Encoding: chunked'],
      ['Host: a.test', 'Host: b.test'],
      ['X: 1', ' folded'],
      ...['+1', '1, 1', '0x1', '', '9'.repeat(16)].map((length) => [`Content-Length: ${length}`]),
      ...['gzip', 'chunked, gzip', '', 'xchunked'].map((coding) => [`Transfer-Encoding: ${coding}`]),
      ...['Content-Length : 1', 'X: a\rContent-Length: 1', 'X: \0', 'no colon'].map((line) => [line]),
    ].map((fields) => [['POST http://a.test/ HTTP/1.1', ...fields]]),
    [['POST http://a.test/ HTTP/1.0', 'Transfer-Encoding: chunked']],
    ...['https://a.test/', 'ftp://a.test/', 'http://a.test@b.test/', 'http://a.test:1@b.test/', 'http:///']
      .concat('http://a.test\\b.test/', 'http://a.test/ b', 'http://a.test/\rb', 'http://a.test:65536/')
      .map((target) => [[`GET ${target} HTTP/1.1`]]),
  ])('%j is refused', (lines) => expect(String(parse(...lines).reply)).toMatch(/^HTTP\/1.1 400 /));
});

describe('a chunked body', () => {
  function read(pieces) {
    const [body, passed, rest] = [new Body('chunked'), [], []];
    for (const piece of pieces) {
      const after = body.take(piece, (each) => passed.push(each));
      if (!after) return 'malformed';
      rest.push(after);
    }
    return [body.complete, bytes(...passed), bytes(...rest)];
  }

  test('passes unchanged and ends at its last byte, however it is split', () => {
    const chunks = fc.array(fc.uint8Array({ minLength: 1, maxLength: 40 }), { maxLength: 5 });
    fc.assert(
      fc.property(chunks, fc.uint8Array(), (chunks, next) => {
        const framed = chunks.map((chunk) => bytes(`${chunk.length.toString(16)};x=y\r\n`, chunk, '\r\n'));
        const input = bytes(...framed, '0\r\nSum: 1\r\nProxy-Authorization: a\r\n\r\n', next);
        const expected = [true, bytes(...framed, '0\r\nSum: 1\r\n\r\n'), bytes(next)];
        expect(read([input])).toEqual(expected);
        expect(read([...input].map((byte) => bytes(byte)))).toEqual(expected);
      }),
    );
  });

  test.each([
    ...['1\na\r\n', '1\r\nab\r\n', '1\r\na\n', '-1\r\n', '0x1\r\n', ' 1\r\n', '\r\n', '1;\rx\r\n'],
    ...[
      'fffffffffffff\r\n',
      `1;${'x'.repeat(5000)}`,
      '0\r\nGET / HTTP/1.1\r\n',
      `0\r\n${'a:\r\n'.repeat(65)}`,
    ],
  ])('is refused if malformed (%#)', (text) => expect(read([bytes(text)])).toBe('malformed'));
});

describe('a connection', () => {
  test('gives each pipelined request to its own host, and a body that looks like a request to none', async () => {
    const { app, a, b } = await start();
    const inner = b.ask('DELETE');
    const chunks = `${inner.length.toString(16)}\r\n${inner}\r\n0\r\n\r\n`;
    await app.write(
      ...[a.ask('POST', `Content-Length: ${inner.length}`), inner, '\r\n'],
      ...[a.ask('PUT', 'Transfer-Encoding: chunked'), chunks, b.ask('GET'), a.ask('HEAD')],
    );
    app.socket.end();
    const first = await a.asked();
    await expectText(first, inner);
    await first.write(ok('one'));
    expect(await first.httpHead()).toMatch(/^PUT \/ /);
    await expectText(first, chunks);
    const two = head('HTTP/1.1 200 OK', 'Transfer-Encoding: chunked') + '3\r\ntwo\r\n0\r\n\r\n';
    await first.write(two);
    expect([String(await first.rest()), await first.finished]).toEqual(['', 'end']);
    const second = await b.asked();
    expect(second.head).toBe(head('GET / HTTP/1.1', `Host: ${b.host}`));
    await second.write(ok('three', 'Connection: close', 'Proxy-Authenticate: Basic'));
    const four = head('HTTP/1.1 200 OK', 'Content-Length: 9');
    await (await a.asked()).write(four);
    expect(String(await app.rest())).toBe(ok('one') + two + ok('three') + four);
  });

  test("keeps one server's surplus from passing for another's answer", async () => {
    const { app, a, b } = await start();
    await app.write(a.ask('GET'));
    const first = await a.asked();
    await first.write(ok('a'), ok('forged'));
    await expectText(app, ok('a'));
    await app.write(a.ask('GET'));
    const second = await a.asked();
    await second.write(ok('a'));
    await expectText(app, ok('a'));
    await second.write(ok('forged'));
    expect([await first.outcome(), await second.outcome()]).toEqual(['reset', 'reset']);
    await app.write(b.ask('GET'));
    await (await b.asked()).write(ok('b'));
    await expectText(app, ok('b'));
  });

  test('passes 100 Continue, and closes after an answer that came before the body', async () => {
    const { app, a, b } = await start();
    const ask = a.ask('PUT', 'Expect: 100-continue', 'Content-Length: 4');
    await app.write(ask);
    const server = await a.asked();
    expect(server.head).toContain('Expect: 100-continue');
    await server.write(head('HTTP/1.1 100 Continue'));
    await expectText(app, head('HTTP/1.1 100 Continue'));
    await app.write('body');
    await expectText(server, 'body');
    await server.write(ok(''));
    await expectText(app, ok(''));
    await app.write(ask);
    await server.httpHead();
    await server.write(ok('early'));
    expect(String(await app.rest())).toBe(ok('early', 'Connection: close'));
    await app.write('late', b.ask('GET'));
    expect([String(await server.rest()), b.sockets]).toEqual(['late', []]);
  });

  test('becomes a bare stream after an upgrade, and only then', async () => {
    const { app, a, b } = await start();
    const upgrade = ['Connection: Upgrade', 'Upgrade: websocket'];
    await app.write(a.ask('GET', ...upgrade), b.ask('GET', ...upgrade), 'early');
    const declining = await a.asked();
    await declining.write(ok('no'));
    expect(await declining.rest()).toHaveLength(0);
    const server = await b.asked();
    expect(server.head).toContain(upgrade.join('\r\n'));
    const switched = head('HTTP/1.1 101 Switching Protocols', ...upgrade) + 'hello';
    server.socket.end(switched);
    expect(String(await app.rest())).toBe(ok('no') + switched);
    app.socket.end(' and late');
    expect(String(await server.rest())).toBe('early and late');
  });

  test('may go on with CONNECT', async () => {
    const { app, a, b } = await start();
    await app.write(a.ask('GET'), httpConnect(b.host), 'raw');
    await (await a.asked()).write(ok('a'));
    await expectText(await b.accept(), 'raw');
    await expectText(app, `${ok('a')}HTTP/1.1 200 Connection established`);
  });

  test.each([
    [
      'end',
      head('HTTP/1.0 200 OK') + 'to the end',
      head('HTTP/1.0 200 OK', 'Connection: close') + 'to the end',
    ],
    ['end', ok('whole').slice(0, -2), ok('whole').slice(0, -2)],
    ['reset', head('HTTP/1.1 200 OK') + 'cut', head('HTTP/1.1 200 OK', 'Connection: close') + 'cut'],
  ])("passes on the server's %s in a body (%#)", async (how, sent, seen) => {
    const { app, a } = await start();
    await app.write(a.ask('GET'));
    const server = await a.asked();
    await server.write(sent);
    await expectText(app, seen);
    server.socket[how === 'end' ? 'end' : 'resetAndDestroy']();
    expect([String(await app.rest()), await app.finished]).toEqual(['', how]);
  });

  test('closes with no answer if a kept stream turns out to be closed, so that the program tries again', async () => {
    const { app, a } = await start();
    await app.write(a.ask('GET'), a.ask('GET'));
    const server = await a.asked();
    await server.write(ok('a'));
    await server.httpHead();
    server.socket.end();
    expect(String(await app.rest())).toBe(ok('a'));
  });

  test.each([
    ...['', 'SSH-2.0\r\n\r\n', ok('a', 'Transfer-Encoding: chunked'), ok('a', 'Content-Length: 2')],
    ...[
      head('HTTP/1.1 101 Unasked'),
      head('HTTP/1.1 407 Password'),
      ok('', `X: ${'x'.repeat(MAX_RESPONSE_HEAD_BYTES)}`),
    ],
  ])('gets 502 for a bad answer (%#)', async (answer) => {
    const { app, a } = await start();
    await app.write(a.ask('GET'));
    (await a.asked()).socket.end(answer);
    expect(String(await app.rest())).toMatch(/^HTTP\/1.1 502 /);
  });

  test("gets the exit's failure, and 400 for a bad chunk, which the server never sees", async () => {
    const refused = await start();
    await refused.app.write(head(`GET http://localhost:${await closedPort()}/ HTTP/1.1`));
    expect(String(await refused.app.rest())).toMatch(/^HTTP\/1.1 502 [^]*refused/);
    const { app, a } = await start();
    await app.write(a.ask('PUT', 'Transfer-Encoding: chunked'));
    const server = await a.asked();
    await app.write('1\nx');
    expect(String(await app.rest())).toMatch(/^HTTP\/1.1 400 /);
    expect([String(await server.rest()), await server.finished]).toEqual(['', 'reset']);
  });

  test('holds back a fast sender in each direction, and loses no byte', async () => {
    const { app, a } = await start();
    const [size, tick] = [64 * 2 ** 20, () => new Promise((resolve) => setTimeout(resolve, 1))];
    await app.write(a.ask('PUT', `Content-Length: ${2 * size}`));
    const server = await a.asked();
    await server.write(head('HTTP/1.1 200 OK'));
    await app.httpHead();
    for (const [from, to] of [
      [app, server],
      [server, app],
    ]) {
      const written = await writeUntilStalled(from.socket, size, tick);
      expect(written).toBeLessThan(size / 2);
      expect((await to.read(written)).equals(Buffer.alloc(written, 7))).toBe(true);
    }
  });

  test("closes when idle, by the client's clock, and leaves a slow reader its answer", async () => {
    const alarms = mailbox();
    const after = (milliseconds, ring) => (alarms.put({ milliseconds, ring }), { cancel() {} });
    const { app, a } = await start({ clock: { after }, limits: { keepAliveMs: 777 } });
    await app.write(a.ask('GET'));
    const server = await a.asked();
    const answer = ok('x'.repeat(300_000));
    await server.write(answer);
    let alarm;
    while (alarm?.milliseconds !== 777) alarm = await alarms.next();
    alarm.ring();
    expect(await server.outcome()).toBe('end');
    alarms.values.at(-1).ring();
    expect([(await app.rest()).length, await app.finished]).toEqual([answer.length, 'end']);
  });

  test('gives a web page the help page, and does not read the request in its body', async () => {
    const { app, a } = await start();
    const inner = a.ask('GET');
    await app.write(head(`POST /http://${a.host}/ HTTP/1.1`, `Content-Length: ${inner.length}`), inner);
    expect(String(await app.rest())).toMatch(/^HTTP\/1.1 501 [^]*SOCKS5/);
    expect(a.sockets).toEqual([]);
  });
});

describe('each request', () => {
  async function withPersonas(options = {}) {
    const [used, dialers] = [[], {}];
    const dialerOf = (name) =>
      (dialers[name] ??= { connect: (...call) => (used.push(name), exit.connect(...call)) });
    const personaFor = ({ name, key }) => dialerOf(name ?? key);
    const { app, a } = await start({ dialer: dialerOf('default'), personaFor, ...options });
    async function visit(...fields) {
      await app.write(a.ask('GET', ...fields));
      await (await a.asked()).write(ok('a', ...(options.credentials ? [] : ['Connection: close'])));
      await expectText(app, ok('a'));
    }
    return { app, a, used, visit };
  }

  test("needs the password, and shares no stream with another persona's", async () => {
    const { app, a, used, visit } = await withPersonas({ credentials: { user: 'anna', password: 'right' } });
    for (const user of ['persona-mail', 'anna', 'persona-news']) await visit(basic(`${user}:right`));
    await app.write(a.ask('GET'));
    expect(String(await app.rest())).toMatch(/^HTTP\/1.1 407 /);
    expect(used).toEqual(['mail', 'default', 'news']);
  });

  test("from a command's port stays with that command", async () => {
    const [key, { app, used, visit }] = ['ab'.repeat(16), await withPersonas()];
    await app.write(keyLine(key));
    await visit();
    await visit(basic('persona-mail:x'));
    expect(used).toEqual([key, key]);
  });
});
