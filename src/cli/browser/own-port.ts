/**
 * A browser's own port, which passes connections on to its persona. The command holds it, and not the client: so it
 * stays taken and refuses for as long as the browser runs, whatever becomes of the client (R20).
 */
import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Server, type Socket } from 'node:net';
import type { CommandAccess } from '../../node/running.js';
import { parseAddress, type Address } from '../../transport/address.js';

const MAX_CONNECTIONS = 2048;
const SOCKETS = { allowHalfOpen: true, noDelay: true };

export interface OwnPort {
  readonly address: Address;
  /** Resets every connection, and every later one. */
  refuse(): void;
  close(): void;
}

/** A clean end would let the other side take a cut-off stream for a whole one. */
function reset(socket: Socket): void {
  if (socket.destroyed) return;
  // The system resets only a connection that is made and not yet shut.
  if (socket.connecting || socket.writableEnded) socket.destroy();
  else socket.resetAndDestroy();
}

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
  const sockets = new Set<Socket>();
  let refusing = false;

  function pass(from: Socket, to: Socket): void {
    sockets.add(from);
    from.on('error', () => reset(to)).on('close', () => sockets.delete(from));
    from.pipe(to);
  }

  function refuse(): void {
    refusing = true;
    for (const socket of sockets) reset(socket);
  }

  server.maxConnections = MAX_CONNECTIONS;
  // An error is a failed accept, for want of descriptors. The listener lives on.
  server.on('error', () => undefined);
  server.on('connection', (browser) => {
    if (refusing) return reset(browser.on('error', () => undefined));
    const client = connect({ ...target, ...SOCKETS });
    client.write(keyLine);
    pass(browser, client);
    pass(client, browser);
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
