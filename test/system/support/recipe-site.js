// What the manual's recipes visit: a folder over HTTPS, which is all that git and npm need, and port 22 of an sshd.
// Port 8080 has the same over plain HTTP, and UDP port 7 echoes. `/endless` is a download that never ends.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFile, readFileSync } from 'node:fs';
import { createServer as createPlainServer } from 'node:http';
import { createServer as createWebServer } from 'node:https';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';

const [folder, sshPort] = process.argv.slice(2);
const [key, cert] = ['site.key', 'site.crt'].map((name) => readFileSync(join(folder, name)));

function serve({ url }, response) {
  const { pathname, searchParams } = new URL(url, 'https://example.org');
  if (pathname === '/') response.end('hello');
  else if (pathname === '/call.html') response.end(readFileSync(new URL('call.html', import.meta.url)));
  else if (pathname === '/called') response.end(() => console.log(`called ${searchParams.get('outcome')}`));
  else if (pathname === '/endless') {
    const timer = setInterval(() => response.write('more\n'), 20);
    response.on('close', () => clearInterval(timer));
  } else readFile(join(folder, pathname), (error, bytes) => response.writeHead(error ? 404 : 200).end(bytes));
}

const ssh = createServer((visitor) => {
  const server = connect(Number(sshPort), '127.0.0.1').on('error', () => visitor.destroy());
  visitor.on('error', () => server.destroy());
  visitor.pipe(server).pipe(visitor);
});
const echo = createSocket('udp4').on('message', (bytes, from) => echo.send(bytes, from.port, from.address));
const servers = [
  createWebServer({ key, cert }, serve).listen(443, '0.0.0.0'),
  createPlainServer(serve).listen(8080),
  ssh.listen(22, '0.0.0.0'),
  echo.bind(7),
];
await Promise.all(servers.map((server) => once(server, 'listening')));
console.log('listening');
