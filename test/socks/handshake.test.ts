import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import {
  bytes,
  datagram,
  GREETING,
  httpConnect,
  login,
  request,
  socks4Request,
} from '../../harness/socks.js';
import { FAILURES } from '../../src/protocol/flows/dialer.js';
import { Handshake } from '../../src/socks/handshake.js';
import { MAX_HEAD_BYTES } from '../../src/socks/http/request.js';
import { unwrapDatagram } from '../../src/socks/socks5-wire.js';

const CREDENTIALS = { user: 'anna', password: 'sésame' };
const basic = (text) => `Proxy-Authorization: Basic ${Buffer.from(text).toString('base64')}`;

function run(chunks, credentials = undefined) {
  const handshake = new Handshake(credentials);
  const replies = [];
  for (const [index, chunk] of chunks.entries()) {
    const { type, reply, request, rest } = handshake.feed(chunk);
    replies.push(reply);
    if (type === 'incomplete') continue;
    const to = request?.to ?? request?.from;
    const data = rest && bytes(rest, ...chunks.slice(index + 1));
    return { type, reply: bytes(...replies), host: to?.host, port: to?.port, data };
  }
  return { type: 'incomplete', reply: bytes(...replies) };
}

const singly = (input) => [...input].map((byte) => bytes(byte));
const port = fc.integer({ min: 0, max: 0xffff });
const ipv4 = fc.ipV4().filter((address) => !address.startsWith('0.0.0.'));
const ipv6 = fc.constantFrom('::1', '2001:db8::a0b:1', 'fe80::1:0:0:f');
const hello = (host, build) =>
  fc.tuple(host, port).map(([host, port]) => ({ host, port, input: build(host, port) }));
const anyHost = fc.oneof(ipv4, ipv6, fc.domain());
const valid = fc.oneof(
  hello(anyHost, (host, port) => bytes(GREETING, request(host, port))),
  hello(anyHost, (host, port) => bytes(GREETING, request(host, port, 3))),
  hello(anyHost, (host, port) => bytes(5, 2, 1, 2, login('u', ''), request(host, port))),
  hello(fc.oneof(ipv4, fc.domain()), socks4Request),
  hello(anyHost, (host, port) => httpConnect(`${host.includes(':') ? `[${host}]` : host}:${port}`)),
);
const mutated = fc
  .tuple(valid, fc.array(fc.tuple(fc.nat(), fc.nat(2), fc.uint8Array({ maxLength: 2 })), { maxLength: 3 }))
  .map(([{ input }, edits]) =>
    edits.reduce((sum, [position, removed, added]) => {
      const at = position % (sum.length + 1);
      return bytes(sum.subarray(0, at), added, sum.subarray(at + removed));
    }, input),
  );

describe('any handshake', () => {
  test('gives its destination and leaves the data after it untouched', () => {
    fc.assert(
      fc.property(valid, fc.uint8Array(), ({ host, port, input }, data) => {
        expect(run([bytes(input, data)])).toMatchObject({ type: 'request', host, port, data: bytes(data) });
      }),
    );
  });

  test('is incomplete at every prefix, and the same when the rest follows', () => {
    fc.assert(
      fc.property(valid, ({ input }) => {
        for (let cut = 0; cut < input.length; cut++) {
          expect(run([input.subarray(0, cut)]).type).toBe('incomplete');
          expect(run([input.subarray(0, cut), input.subarray(cut)])).toEqual(run([input]));
        }
      }),
      { numRuns: 50 },
    );
  });

  test('never throws when mutated, and decides the same however it is split', () => {
    fc.assert(
      fc.property(fc.oneof(mutated, fc.uint8Array().map(Buffer.from)), (input) => {
        const whole = run([input]);
        expect(run(singly(input))).toEqual(whole);
        expect(whole.host ?? '').toMatch(/^[\w.:%-]*$/);
      }),
      { numRuns: 1500 },
    );
  });

  test('without the password yields no request, however it is mutated', () => {
    fc.assert(
      fc.property(mutated, (input) => run([input], CREDENTIALS).type !== 'request'),
      { numRuns: 1500 },
    );
  });

  test.each([
    ['a SOCKS4 user', bytes(4, 1, 0, 80, 1, 2, 3, 4, 'x'.repeat(256))],
    ['a SOCKS4a name', bytes(4, 1, 0, 80, 0, 0, 0, 1, 0, 'x'.repeat(256))],
    ['a request line', bytes('GET /', 'x'.repeat(MAX_HEAD_BYTES))],
    ['a header', bytes('CONNECT a:1 HTTP/1.1\r\nX: ', 'x'.repeat(MAX_HEAD_BYTES), '\r\n\r\n')],
  ])('is refused once %s passes its bound', (_what, input) => expect(run([input]).type).toBe('refused'));
});

describe('with credentials', () => {
  const socks5 = (user, password) => bytes(5, 2, 0, 2, login(user, password), request('a.test', 1));

  test('the right ones open SOCKS5 and HTTP', () => {
    expect(run([socks5('anna', 'sésame')], CREDENTIALS)).toMatchObject({
      type: 'request',
      reply: bytes(5, 2, 1, 0),
    });
    expect(run([httpConnect('a.test:1', basic('anna:sésame'))], CREDENTIALS).type).toBe('request');
  });

  test.each([
    ['anna', 'sésam'],
    ['ann', 'sésame'],
    ['', ''],
  ])('%j with %j is refused', (user, password) => {
    expect(run([socks5(user, password)], CREDENTIALS)).toMatchObject({
      type: 'refused',
      reply: bytes(5, 2, 1, 1),
    });
    const { reply } = run([httpConnect('a.test:1', basic(`${user}:${password}`))], CREDENTIALS);
    expect(String(reply)).toMatch(/^HTTP\/1.1 407 .*Proxy-Authenticate: Basic/s);
  });

  test('a greeting that offers no password, and SOCKS4, are told why not', () => {
    expect(run([GREETING], CREDENTIALS).reply).toEqual(bytes(5, 0xff));
    expect(run([socks4Request('a.test', 1)], CREDENTIALS).reply).toEqual(bytes(0, 0x5d, 0, 0, 0, 0, 0, 0));
  });
});

test('every failure has its own SOCKS5 reply and a fitting HTTP status', () => {
  const answers = (input) => FAILURES.map((failure) => new Handshake().feed(input).request.answer(failure));
  const replies = [1, 2, 3, 4, 5, 6].map((code) => bytes(5, code, 0, 1, 0, 0, 0, 0, 0, 0));
  expect(answers(bytes(GREETING, request('a', 1)))).toEqual(replies);
  const statuses = answers(httpConnect('a:1')).map((answer) => String(answer).split(' ')[1]);
  expect(statuses).toEqual(['503', '403', '502', '502', '502', '504']);
});

test.each(['a.test', 'a.test:65536', 'a b:1', '::1:1', 'user@a.test:1', ':1'])(
  'CONNECT %s is a bad request',
  (target) => {
    expect(String(run([httpConnect(target)]).reply)).toMatch(/^HTTP\/1.1 400 /);
  },
);

test('HEAD gets the head of the help page alone', () => {
  expect(String(run([bytes('HEAD / HTTP/1.0\n\n')]).reply)).toMatch(/^HTTP\/1.1 501 .*\r\n\r\n$/s);
});

test('a datagram is dropped wherever its header is cut, and whole from there on', () => {
  fc.assert(
    fc.property(anyHost, port, (host, port) => {
      const header = datagram(host, port, '');
      for (let cut = 0; cut < header.length; cut++)
        expect(unwrapDatagram(header.subarray(0, cut))).toBeUndefined();
      const { to, rest } = unwrapDatagram(bytes(header, 'x'));
      expect([to.host, to.port, String(rest)]).toEqual([host, port, 'x']);
    }),
  );
});
