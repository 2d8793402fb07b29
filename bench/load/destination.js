/**
 * The far end of every workload, as a process of its own. It prints its loopback ports, and ends with its
 * standard input. On `exchange`, a request is two 32-bit lengths and then the first of them in bytes; the
 * answer is the second in bytes.
 */
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:net';
import dns from 'dns-packet';

const NOISE = randomBytes(1 << 18);
const [OBJECTS, PAGE_BYTES] = [60, 2_000_000];

const exchange = createServer({ noDelay: true }, (socket) => {
  const header = Buffer.alloc(8);
  let [headerBytes, toSkip, owed] = [0, 0, 0];
  const pay = () => {
    while (owed > 0 && !socket.writableNeedDrain && socket.writable) {
      const size = Math.min(owed, NOISE.length);
      socket.write(NOISE.subarray(0, size));
      owed -= size;
    }
  };
  socket.on('drain', pay).on('error', () => socket.destroy());
  socket.on('data', (bytes) => {
    for (let at = 0; at < bytes.length;) {
      if (headerBytes < 8) {
        header[headerBytes++] = bytes[at++];
        if (headerBytes < 8) continue;
        toSkip = header.readUInt32BE(0);
      }
      const skipped = Math.min(toSkip, bytes.length - at);
      at += skipped;
      toSkip -= skipped;
      if (toSkip > 0) break;
      owed += header.readUInt32BE(4);
      headerBytes = 0;
    }
    pay();
  });
});

/** A picture of one pixel, which costs the browser next to nothing, with noise behind its end. */
const PIXEL = Buffer.from('47494638396101000100800000000000ffffff2c00000000010001000002024401003b', 'hex');
const image = Buffer.concat([PIXEL, NOISE], Math.round(PAGE_BYTES / OBJECTS));
const images = Array.from({ length: OBJECTS }, (_, i) => `<img src="/${i}.gif">`);
const page = `<!doctype html><link rel="icon" href="data:,">${images.join('')}`;
const web = createHttpServer((request, response) => {
  const [type, body] = request.url === '/' ? ['text/html', page] : ['image/gif', image];
  response.writeHead(200, {
    'content-type': type,
    'content-length': body.length,
    'cache-control': 'no-store',
  });
  response.end(body);
});

const udp = createSocket({ type: 'udp4', recvBufferSize: 1 << 20 });
udp.on('message', (bytes, from) => udp.send(bytes, from.port, from.address));

const names = createSocket('udp4').on('message', (query, from) => {
  const { id, questions } = dns.decode(query);
  const answers = questions.flatMap(({ name, type }) =>
    type === 'A' ? { name, type, data: '127.0.0.1' } : [],
  );
  names.send(dns.encode({ id, type: 'response', questions, answers }), from.port, from.address);
});

const servers = {
  names: names.bind(0, '127.0.0.1'),
  exchange: exchange.listen(0, '127.0.0.1'),
  web: web.listen(0, '127.0.0.1'),
  udp: udp.bind(0, '127.0.0.1'),
};
await Promise.all(Object.values(servers).map((server) => once(server, 'listening')));
console.log(
  JSON.stringify(Object.fromEntries(Object.entries(servers).map(([name, s]) => [name, s.address().port]))),
);
process.stdin.on('end', () => process.exit()).resume();
