/** The dashboard, metrics and health route on loopback. They see the relay's status and nothing else of it. */
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { codeOf, RunError } from '../../config/errors.js';
import { inOneLine } from '../../node/causes.js';
import type { RelayStatus } from '../../node/status.js';
import { parseAddress } from '../../transport/address.js';
import { loopbackOf } from '../../transport/host-syntax.js';
import { REFRESH_SCRIPT, STYLE } from './assets.js';
import { metrics } from './metrics.js';
import { page } from './page.js';
import { Trend } from './trend.js';

export interface Dashboard {
  readonly port: number;
  close(): Promise<void>;
}

type Reply = readonly [status: number, type: string, body: string];

const SAMPLE_MS = 1000;
const MAX_CONNECTIONS = 64;
const REQUEST_MS = 10_000;

/**
 * The `Host` headers that are served. Any other name could be a web page's own, pointed at loopback to read the
 * dashboard (DNS rebinding). The port is not checked, since ssh may forward from another.
 */
const isOwnHost = (header: string): boolean => loopbackOf(header.replace(/:\d{1,5}$/, '')) !== undefined;

const HEADERS = {
  allow: 'GET, HEAD',
  'cache-control': 'no-store',
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
};

/** Programs read the code and the first line. The lines after it are for people. */
export function health({ state, reason = '', nextStep, hindrances = [] }: RelayStatus): Reply {
  const lines =
    state === 'ready'
      ? ['ready', ...hindrances.map(inOneLine)]
      : [`${state}: ${reason}`, nextStep ?? []].flat();
  return [state === 'ready' ? 200 : 503, 'text/plain', `${lines.join('\n')}\n`];
}

function reply(
  { headers, method, url = '' }: IncomingMessage,
  status: () => RelayStatus,
  trend: Trend,
): Reply {
  if (!isOwnHost(headers.host ?? '')) return [403, 'text/plain', 'Ask for this as localhost or 127.0.0.1.\n'];
  if (method !== 'GET' && method !== 'HEAD') return [405, 'text/plain', 'The dashboard is read-only.\n'];
  switch (url.split('?')[0]) {
    case '/':
      return [200, 'text/html', page(status(), trend.samples)];
    case '/style.css':
      return [200, 'text/css', STYLE];
    case '/refresh.js':
      return [200, 'text/javascript', REFRESH_SCRIPT];
    case '/metrics':
      return [200, 'text/plain; version=0.0.4', metrics(status())];
    case '/health':
      return health(status());
    default:
      return [404, 'text/plain', 'There are /, /metrics and /health.\n'];
  }
}

export async function openDashboard(address: string, status: () => RelayStatus): Promise<Dashboard> {
  const trend = new Trend();
  const server = createServer({ requestTimeout: REQUEST_MS }, (request, response) => {
    const [code, type, body] = reply(request, status, trend);
    response.writeHead(code, { ...HEADERS, 'content-type': `${type}; charset=utf-8` }).end(body);
  });
  server.maxConnections = MAX_CONNECTIONS;
  try {
    await once(server.listen(parseAddress(address)), 'listening');
  } catch (cause) {
    if (codeOf(cause) !== 'EADDRINUSE') throw cause;
    throw new RunError(
      `The relay cannot open its dashboard: ${address} is already in use.`,
      'Stop the program that holds it, or set another port or "off" with --dashboard or in config.toml.',
      { cause },
    );
  }
  server.on('error', () => {
    // A caller could not be accepted, as when descriptors run out. That must not stop the rounds.
  });
  const sampler = setInterval(() => trend.add(performance.now(), status().totals), SAMPLE_MS);
  return {
    port: (server.address() as AddressInfo).port,
    async close() {
      clearInterval(sampler);
      const closed = once(server, 'close');
      server.close().closeAllConnections();
      await closed;
    },
  };
}
