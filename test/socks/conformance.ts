/**
 * What an application may expect of the proxy port, whatever lies between it and the exit. Every destination
 * is a server on loopback that the test starts, and no name but `localhost` is valid enough to be looked up.
 */
import { describe, expect, test } from '@jest/globals';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import {
  closedPort,
  echoServer,
  keeper,
  tcpServer,
  testWithIPv6,
  writeUntilStalled,
} from '../support/destinations.js';
import * as socks from '../../harness/socks.js';

const { bytes, datagram, GREETING, httpConnect, request, socks4Request } = socks;
const HOME = '127.0.0.1';
const MEBIBYTE = 1024 * 1024;

/**
 * `proxy()` gives the port, or `HOST:PORT`, of a ready proxy without credentials, whose exit allows
 * 127.0.0.0/8 and ::1. `relayPort()`, if given, is a port on 127.0.0.1 where that exit's relay listens.
 * Both are called within tests, and may be asynchronous.
 */
export function proxyConformance(proxy, relayPort = undefined) {
  const keep = keeper();
  const dial = async () => keep(await socks.dial(await proxy()));
  const connect = async (host, port) => keep(await socks.socksConnect(await proxy(), host, port));
  const associate = async () => keep(await socks.socksAssociate(await proxy()));

  async function flow() {
    const server = keep(await tcpServer());
    return { application: await connect(HOME, server.port), destination: await server.accept() };
  }

  async function expectEcho(peer) {
    await peer.write('ping');
    expect(await peer.text(4)).toBe('ping');
  }

  async function refusal(host, port, command = 1) {
    const { peer, code } = await socks.ask(await proxy(), host, port, command);
    expect(await keep(peer).rest()).toHaveLength(0);
    expect(await peer.finished).toBe('end');
    return code;
  }

  const dialects = {
    SOCKS5: {
      hello: (port) => bytes(GREETING, request('localhost', port)),
      accepted: async (peer) => (await peer.read(2))[1] === 0 && (await peer.reply()).code === 0,
    },
    SOCKS4: {
      hello: (port) => socks4Request(HOME, port),
      accepted: async (peer) => (await peer.read(8))[1] === 0x5a,
    },
    SOCKS4a: {
      hello: (port) => socks4Request('localhost', port),
      accepted: async (peer) => (await peer.read(8))[1] === 0x5a,
    },
    'HTTP CONNECT': {
      hello: (port) => httpConnect(`localhost:${port}`),
      accepted: async (peer) => (await peer.httpHead()).startsWith('HTTP/1.1 200 '),
    },
  };

  describe.each(Object.entries(dialects))('%s', (_name, { hello, accepted }) => {
    test('a handshake that arrives a byte at a time opens the flow', async () => {
      const peer = await dial();
      for (const byte of hello(keep(await echoServer()).port)) {
        await peer.write(byte);
        await new Promise(setImmediate);
      }
      expect(await accepted(peer)).toBe(true);
      await expectEcho(peer);
    });

    test.each([0, 5, 300_000])('%i bytes and the end, sent with the handshake, arrive once', async (size) => {
      const data = randomBytes(size);
      const peer = await dial();
      peer.socket.end(bytes(hello(keep(await echoServer()).port), data));
      expect(await accepted(peer)).toBe(true);
      expect((await peer.rest()).equals(data)).toBe(true);
      expect(await peer.finished).toBe('end');
    });

    test('a closed port gets a failure, not a success and then a close', async () => {
      const peer = await dial();
      await peer.write(hello(await closedPort()));
      expect(await accepted(peer)).toBe(false);
    });
  });

  describe('a flow', () => {
    test('brings the whole answer after the application has shut down its sending side', async () => {
      const { application, destination } = await flow();
      application.socket.end('question');
      expect(String(await destination.rest())).toBe('question');
      expect(await destination.finished).toBe('end');
      const answer = randomBytes(2 * MEBIBYTE);
      destination.socket.end(answer);
      expect((await application.rest()).equals(answer)).toBe(true);
      expect(await application.finished).toBe('end');
    });

    test('lets the application send after the destination has shut down its sending side', async () => {
      const { application, destination } = await flow();
      destination.socket.end();
      expect(await application.outcome()).toBe('end');
      const upload = randomBytes(MEBIBYTE);
      application.socket.end(upload);
      expect((await destination.rest()).equals(upload)).toBe(true);
      expect(await destination.finished).toBe('end');
    });

    test('brings a banner with no byte from the application', async () => {
      const server = keep(await tcpServer({ serve: (socket) => socket.write('SSH-2.0') }));
      expect(await (await connect(HOME, server.port)).text(7)).toBe('SSH-2.0');
    });

    test.each([
      ['destination', 'application'],
      ['application', 'destination'],
    ])('that the %s resets is reset at the %s', async (actor, witness) => {
      const ends = await flow();
      await ends[actor].write('half');
      await ends[witness].read(4);
      ends[actor].socket.resetAndDestroy();
      expect(await ends[witness].outcome()).toBe('reset');
    });

    test.each([
      ['destination', 'application'],
      ['application', 'destination'],
    ])(
      'whose %s answers an upload unread and closes brings its %s the answer, then a reset',
      async (actor, witness) => {
        const ends = await flow();
        const other = await connect(HOME, keep(await echoServer()).port);
        const answer = randomBytes(50_000);
        // The witness reads all along, since Node drops what a socket has not read once a write to it fails.
        const heard = ends[witness].rest();
        const failed = once(ends[witness].socket, 'error');
        await writeUntilStalled(ends[witness].socket, 128 * MEBIBYTE, () => expectEcho(other));
        ends[actor].socket.write(answer);
        ends[actor].socket.resetAndDestroy();
        expect((await heard).equals(answer)).toBe(true);
        expect((await failed)[0].code).toMatch(/^(ECONNRESET|EPIPE)$/);
      },
    );

    test.each([
      ['destination', 'application'],
      ['application', 'destination'],
    ])('whose %s stops reading holds back its %s, and no other flow', async (reader, writer) => {
      const ends = await flow();
      const other = await connect(HOME, keep(await echoServer()).port);
      const limit = 128 * MEBIBYTE;
      const written = await writeUntilStalled(ends[writer].socket, limit, () => expectEcho(other));
      expect(written).toBeLessThan(limit);
      ends[writer].socket.end();
      expect((await ends[reader].rest()).length).toBe(written);
    });
  });

  describe('a request', () => {
    test('to a closed port gets reply 05', async () => {
      expect(await refusal(HOME, await closedPort())).toBe(5);
    });

    if (relayPort) {
      test("to the relay's own listener gets reply 02", async () => {
        expect(await refusal(HOME, await relayPort())).toBe(2);
      });
    }

    test('to BIND, or with an unknown command, gets reply 07', async () => {
      const { port } = keep(await echoServer());
      expect([await refusal(HOME, port, 2), await refusal(HOME, port, 9)]).toEqual([7, 7]);
    });

    test('with an unknown address type gets reply 08', async () => {
      expect(await refusal(bytes(5, 127, 0, 0, 1), keep(await echoServer()).port)).toBe(8);
    });

    test.each(['localhost\0.test', 'local host', 'localhost\r\n', 'localhost\n', '', 'a..b'])(
      'for the name %j gets reply 04',
      async (name) => expect(await refusal(name, keep(await echoServer()).port)).toBe(4),
    );

    test.each(['::ffff:127.0.0.1', '127.1', '0x7f000001', '[::ffff:7f00:1]', 'LocalHost.'])(
      'for %s reaches 127.0.0.1',
      async (host) => expectEcho(await connect(host, keep(await echoServer()).port)),
    );

    testWithIPv6('for ::1 reaches it, as an address, as a name and in HTTP', async () => {
      const { port } = keep(await echoServer('::1'));
      await expectEcho(await connect('::1', port));
      await expectEcho(await connect(socks.nameField('::1'), port));
      const peer = await dial();
      await peer.write(httpConnect(`[::1]:${port}`));
      expect(await peer.httpHead()).toMatch(/^HTTP\/1.1 200 /);
      await expectEcho(peer);
    });
  });

  describe('the port', () => {
    test('accepts any password when none is set, and passes none on', async () => {
      const peer = await dial();
      await peer.write(5, 1, 2, socks.login('who', 'ever'), request(HOME, keep(await echoServer()).port));
      expect([...(await peer.read(4))]).toEqual([5, 2, 1, 0]);
      expect((await peer.reply()).code).toBe(0);
      await expectEcho(peer);
    });

    test('answers any other HTTP request with a page on how to set the proxy', async () => {
      const peer = await dial();
      await peer.write('GET / HTTP/1.1\r\nHost: localhost\r\n\r\n');
      const length = Number(/content-length: (\d+)/i.exec(await peer.httpHead())[1]);
      const page = String(await peer.rest());
      expect(page).toContain('SOCKS5');
      expect(page).toHaveLength(length);
    });

    test.each([
      ['a TLS hello', bytes(0x16, 3, 1, 2, 0, 1, 0, 1, 0xfc, 3, 3)],
      ['an SSH banner', bytes('SSH-2.0-test\r\n')],
      ['noise', bytes(0xff, 0, 0x80)],
    ])('closes on %s without a word, and serves the next connection', async (_what, input) => {
      const peer = await dial();
      await peer.write(input);
      expect(await peer.rest()).toHaveLength(0);
      await expectEcho(await connect(HOME, keep(await echoServer()).port));
    });

    test('closes connections that never finish the handshake, and serves others meanwhile', async () => {
      const stalled = [];
      for (const start of ['', bytes(5), bytes(GREETING, 5, 1), bytes(4, 1), 'CONNECT ']) {
        stalled.push(await dial());
        await stalled.at(-1).write(start);
      }
      await expectEcho(await connect(HOME, keep(await echoServer()).port));
      await Promise.all(stalled.map((peer) => peer.outcome()));
    });
  });

  describe('a UDP association', () => {
    async function expectRoundTrip(association, host, server, data, source = host) {
      await association.send(host, server.port, data);
      const received = await server.next();
      expect(received.data.equals(data)).toBe(true);
      await server.send(data, received.from);
      expect(await association.next()).toEqual({ host: source, port: server.port, data });
      return received.from;
    }

    test('that names 0.0.0.0:0 carries datagrams and keeps their borders', async () => {
      const [association, server] = [await associate(), keep(await socks.udpPeer())];
      for (const size of [1, 0, 1400, 9000])
        await expectRoundTrip(association, HOME, server, randomBytes(size));
    });

    test('gives the real source of a datagram, whoever was addressed and however', async () => {
      const association = await associate();
      const [server, stranger] = [keep(await socks.udpPeer()), keep(await socks.udpPeer())];
      const exit = await expectRoundTrip(association, 'localhost', server, bytes('a'), HOME);
      await stranger.send(bytes('b'), exit);
      expect(await association.next()).toEqual({ host: HOME, port: stranger.port, data: bytes('b') });
    });

    testWithIPv6('reaches IPv6', async () => {
      await expectRoundTrip(await associate(), '::1', keep(await socks.udpPeer('::1')), bytes('six'));
    });

    test('pins its first sender', async () => {
      const association = await associate();
      const [server, other] = [keep(await socks.udpPeer()), keep(await socks.udpPeer())];
      await expectRoundTrip(association, HOME, server, bytes('first'));
      await other.send(datagram(HOME, server.port, 'other'), association.relay);
      await expectRoundTrip(association, HOME, server, bytes('second'));
    });

    test('drops fragments and malformed datagrams, which pin nobody', async () => {
      const association = await associate();
      const [server, other] = [keep(await socks.udpPeer()), keep(await socks.udpPeer())];
      const good = datagram(HOME, server.port, 'bad');
      for (const bad of [
        bytes(0, 0, 1, good.subarray(3)),
        good.subarray(0, 9),
        datagram('a b', 1, 'x'),
        bytes(),
      ]) {
        await other.send(bad, association.relay);
      }
      await expectRoundTrip(association, HOME, server, bytes('good'));
    });

    test('ends with its TCP connection', async () => {
      const association = await associate();
      association.peer.socket.end();
      await association.peer.outcome();
      const { socket } = association.udp;
      socket.connect(association.relay.port, association.relay.host, () => socket.send('anyone?'));
      await expect(association.next()).rejects.toMatchObject({ code: expect.stringMatching(/^ECONNRE/) });
    });
  });
}
