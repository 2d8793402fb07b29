// What the manual's recipes visit: a folder over HTTPS, which is all that git needs, and port 22 of an sshd.
import { once } from 'node:events';
import { readFile, readFileSync } from 'node:fs';
import { createServer as createWebServer } from 'node:https';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';

const [folder, sshPort] = process.argv.slice(2);
const [key, cert] = ['site.key', 'site.crt'].map((name) => readFileSync(join(folder, name)));

const web = createWebServer({ key, cert }, ({ url }, response) => {
  const { pathname } = new URL(url, 'https://example.org');
  if (pathname === '/') response.end('hello');
  else readFile(join(folder, pathname), (error, bytes) => response.writeHead(error ? 404 : 200).end(bytes));
});
const ssh = createServer((visitor) => {
  const server = connect(Number(sshPort), '127.0.0.1').on('error', () => visitor.destroy());
  visitor.on('error', () => server.destroy());
  visitor.pipe(server).pipe(visitor);
});
await Promise.all([
  once(web.listen(443, '0.0.0.0'), 'listening'),
  once(ssh.listen(22, '0.0.0.0'), 'listening'),
]);
console.log('listening');
