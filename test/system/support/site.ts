/** An HTTPS site on loopback: a page that reports the objects it was given, and a WebSocket that echoes. */
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { WebSocketServer } from 'ws';

/** Large enough for a few cells, up to a few rounds. */
const paddingOf = (index) => 'x'.repeat(500 * index);

export async function startSite(network, objects) {
  const [key, cert] = [network.file('site.key'), network.file('site.crt')];
  await network.machine.run('openssl', [
    ...['req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes'],
    ...['-subj', '/CN=localhost', '-keyout', key, '-out', cert],
  ]);
  const indices = Array.from({ length: objects }, (_, index) => index);
  const page = `<!doctype html><link rel="icon" href="data:,"><script>loaded = []</script>
    ${indices.map((index) => `<script async src="/${index}"></script>`).join('')}`;
  const server = createServer({ key: readFileSync(key), cert: readFileSync(cert) }, ({ url }, response) => {
    const index = Number(url.slice(1));
    response.setHeader('content-type', url === '/' ? 'text/html' : 'text/javascript');
    response.end(url === '/' ? page : `loaded[${index}] = '${paddingOf(index)}'.length`);
  });
  const sockets = new WebSocketServer({ server }).on('connection', (socket) => {
    socket.on('message', (data) => socket.send(`echo ${data}`)).on('error', () => socket.terminate());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `https://localhost:${server.address().port}/`,
    /** What the page's `loaded` holds in the end. */
    lengths: indices.map((index) => paddingOf(index).length),
    sockets: sockets.clients,
    close() {
      for (const socket of sockets.clients) socket.terminate();
      server.close().closeAllConnections();
    },
  };
}
