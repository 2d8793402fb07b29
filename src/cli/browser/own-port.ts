/**
 * A browser's own port, which passes connections on to its persona. The command holds it, and not the client: so it
 * stays taken and refuses for as long as the browser runs, whatever becomes of the client (R20).
 */
import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import type { CommandAccess } from '../../node/running.js';
import { parseAddress, type Address } from '../../transport/address.js';
import { splice } from '../../transport/splice.js';

const MAX_CONNECTIONS = 2048;
const SOCKETS = { allowHalfOpen: true, noDelay: true };

export interface OwnPort {
  readonly address: Address;
  /** Resets every connection, and every later one. */
  refuse(): void;
  close(): void;
}

const reset = (socket: Socket): void => void socket.on('error', () => undefined).resetAndDestroy();

/** Each port that is turned down stays bound meanwhile, so the system offers none twice. */
async function listenApart(host: string, avoided: ReadonlySet<number>): Promise<Server> {
  const server = createServer(SOCKETS);
  await once(server.listen({ host, port: 0, exclusive: true }), 'listening');
  if (!avoided.has((server.address() as AddressInfo).port)) return server;
  server.on('connection', reset);
  return listenApart(host, avoided).finally(() => server.close());
}

/** `avoided` are the ports to which earlier browsers may still be pointed. */
export async function openOwnPort(
  { proxy, keyLine }: CommandAccess,
  avoided: ReadonlySet<number>,
): Promise<OwnPort> {
  const target = parseAddress(proxy);
  const server = await listenApart(target.host, avoided);
  const resets = new Set<() => void>();
  let refusing = false;

  function refuse(): void {
    refusing = true;
    for (const resetBoth of resets) resetBoth();
  }

  server.maxConnections = MAX_CONNECTIONS;
  // An error is a failed accept, for want of descriptors. The listener lives on.
  server.on('error', () => undefined);
  server.on('connection', (browser) => {
    if (refusing) return reset(browser);
    const client = connect({ ...target, ...SOCKETS });
    client.write(keyLine);
    const resetBoth: () => void = splice(browser, client, () => resets.delete(resetBoth));
    resets.add(resetBoth);
  });
  return {
    address: { host: target.host, port: (server.address() as AddressInfo).port },
    refuse,
    close() {
      refuse();
      server.close();
    },
  };
}
