/** Listens at `HOST:PORT` in every family that it stands for. Node alone would take only a name's first address. */
import { once } from 'node:events';
import { isIPv6, type AddressInfo, type Server } from 'node:net';
import { parseAddress } from './address.js';
import { addressesOf } from './resolve.js';

export interface PortOptions {
  readonly backlog?: number;
  /** All that the node listens at. `[::]` takes IPv4 too, unless one of these needs that port for it. */
  readonly among?: readonly string[] | undefined;
}

export interface OpenPort {
  readonly port: number;
  readonly servers: readonly Server[];
  /** Resolves once every connection has closed. */
  close(): Promise<void>;
}

const isAbsent = (error: unknown): boolean =>
  ['EADDRNOTAVAIL', 'EAFNOSUPPORT'].includes((error as NodeJS.ErrnoException).code ?? '');

const isEveryIPv6 = (host: string): boolean => isIPv6(host) && /^[0:.]+$/.test(host);

/** Of a name's addresses, those that this machine lacks are left out. Rejects with Node's own error. */
export async function openPort(
  address: string,
  create: () => Server,
  { backlog, among = [] }: PortOptions = {},
): Promise<OpenPort> {
  const wanted = parseAddress(address);
  const ipv6Only =
    wanted.port !== 0 &&
    among.map(parseAddress).some(({ host, port }) => port === wanted.port && !isIPv6(host));
  const servers: Server[] = [];
  const absent: unknown[] = [];
  let { port } = wanted;

  const close = async (): Promise<void> => {
    await Promise.all(servers.map((server) => new Promise((resolve) => server.close(resolve))));
  };

  async function bind(host: string): Promise<void> {
    const server = create();
    try {
      await once(server.listen({ host, port, backlog, ipv6Only: ipv6Only && isIPv6(host) }), 'listening');
      servers.push(server);
      ({ port } = server.address() as AddressInfo);
    } catch (error) {
      if (isAbsent(error)) absent.push(error);
      else {
        void close();
        throw error;
      }
    }
  }

  for (const host of await addressesOf(wanted.host)) await bind(host);
  // A machine may have IPv6 switched off.
  if (servers.length === 0 && isEveryIPv6(wanted.host) && !ipv6Only) await bind('0.0.0.0');
  if (servers.length === 0) throw absent[0];
  return { port, servers, close };
}
