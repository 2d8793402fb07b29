// A name server and a web server for one test host. Each question and request becomes a line of JSON in a file.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { appendFileSync } from 'node:fs';
import { createServer } from 'node:http';

const { journal, names = {}, page = '' } = JSON.parse(process.argv[2]);
const record = (entry) => appendFileSync(journal, `${JSON.stringify(entry)}\n`);

function answer(query) {
  const labels = [];
  let at = 12;
  for (; query[at] > 0; at += query[at] + 1)
    labels.push(query.toString('latin1', at + 1, at + 1 + query[at]));
  const name = labels.join('.').toLowerCase();
  record({ name });
  const address = query.readUInt16BE(at + 1) === 1 ? names[name] : undefined;
  const head = [0x81, name in names ? 0x80 : 0x83, 0, 1, 0, address ? 1 : 0, 0, 0, 0, 0];
  const found = address ? [0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 1, 0, 4, ...address.split('.').map(Number)] : [];
  return Buffer.concat([
    query.subarray(0, 2),
    Buffer.from(head),
    query.subarray(12, at + 5),
    Buffer.from(found),
  ]);
}

const dns = createSocket('udp4').on('message', (query, from) =>
  dns.send(answer(query), from.port, from.address),
);
const web = createServer(({ url, headers, socket }, response) => {
  record({ url, host: headers.host, agent: headers['user-agent'], from: socket.remoteAddress });
  // Two lengths: a failure that a browser does not put down to a stale connection, and so does not retry at once.
  if (url === '/broken') socket.end('HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab');
  else response.writeHead(200, { 'content-type': 'text/html' }).end(page);
});
await Promise.all([once(dns.bind(53), 'listening'), once(web.listen(80, '0.0.0.0'), 'listening')]);
console.log('listening');
