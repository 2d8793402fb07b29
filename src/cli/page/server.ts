/**
 * The port of the member's page. Over HTTP it serves only files that never change, so a caller without the key learns
 * nothing from an answer or its time. All else goes over a WebSocket, which takes the key, the page's own origin and, on
 * Linux, this user. There is no cookie: browsers would send it to any other port of this machine.
 */
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { WebSocketServer, type WebSocket } from 'ws';
import type { Keys } from './keys.js';
import { asset, shell } from './parts.js';
import { isOwnUser } from './peer-user.js';

const [MAX_STRANGERS, MAX_VIEWERS, MAX_MESSAGE_BYTES, REQUEST_MS] = [64, 32, 64 * 1024, 10_000];

const headersFor = (host: string): Record<string, string> => ({
  'cache-control': 'no-store',
  'content-security-policy': `default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; connect-src ws://${host}; base-uri 'none'; form-action 'none'; frame-ancestors 'none'`,
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-embedder-policy': 'require-corp',
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
  'x-frame-options': 'DENY',
});

export interface PageServer {
  readonly origin: string;
  close(): void;
}

export async function servePage(keys: Keys, admit: (viewer: WebSocket) => void): Promise<PageServer> {
  const files = new Map<string | undefined, readonly [type: string, body: string]>([
    ['/', ['text/html', shell('member', 'PriFi')]],
    ['/page.css', ['text/css', asset('page/page.css')]],
    ['/update.js', ['text/javascript', asset('page/update.js')]],
    ['/member.js', ['text/javascript', asset('page/member.js')]],
  ]);
  const server = createServer({ headersTimeout: REQUEST_MS, requestTimeout: REQUEST_MS });
  await once(server.listen({ host: '127.0.0.1', port: 0, exclusive: true }), 'listening');
  const host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  const origin = `http://${host}`;
  const viewers = new WebSocketServer({ noServer: true, maxPayload: MAX_MESSAGE_BYTES });
  const strangers = new Set<Socket>();

  /** Another `Host` is a site's own name, pointed here (DNS rebinding). Another port of this machine is `same-site`. */
  const isOurs = ({ headers }: IncomingMessage): boolean =>
    headers.host === host && ['none', 'same-origin'].includes(headers['sec-fetch-site'] ?? 'none');

  async function upgrade(request: IncomingMessage, head: Buffer): Promise<void> {
    const { socket, headers } = request;
    const secret = headers['sec-websocket-protocol'] ?? '';
    const fits = (): boolean => headers.host === host && headers.origin === origin && keys.fits(secret);
    // Asked twice, since the ticket may be spent during the wait.
    if (!fits() || !(await isOwnUser(socket)) || !fits() || viewers.clients.size >= MAX_VIEWERS)
      return void socket.destroy();
    keys.spend(secret);
    strangers.delete(socket);
    viewers.handleUpgrade(request, socket, head, (viewer) => {
      viewer.on('error', () => viewer.terminate()).send(JSON.stringify({ key: keys.key }));
      admit(viewer);
    });
  }

  // The oldest gives way, so that idle connections cannot lock the user out.
  server.on('connection', (socket) => {
    strangers.add(socket.on('error', () => undefined).on('close', () => strangers.delete(socket)));
    const [oldest] = strangers;
    if (oldest && strangers.size > MAX_STRANGERS) strangers.delete(oldest.destroy());
  });
  server.on('request', (request, response) => {
    const file = isOurs(request) && request.method === 'GET' && files.get(request.url);
    if (!file) return void request.socket.destroy();
    response
      .writeHead(200, { ...headersFor(host), 'content-type': `${file[0]}; charset=utf-8` })
      .end(file[1]);
  });
  server.on('upgrade', (request, _, head) => void upgrade(request, head));
  // An error is a failed accept, for want of descriptors. The listener lives on.
  server.on('error', () => undefined);
  return {
    origin,
    close() {
      server.close().closeAllConnections();
      for (const viewer of viewers.clients) viewer.terminate();
    },
  };
}
