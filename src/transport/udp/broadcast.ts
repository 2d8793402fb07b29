/**
 * UDP broadcast on one IPv4 network. Datagrams may be lost, so once a socket is open nothing here throws, waits
 * or queues without bound: what cannot be sent is dropped, and clients fetch it over their links.
 */
import { createSocket, type Socket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { isIPv4 } from 'node:net';
import { networkInterfaces } from 'node:os';
import { countVolume } from '../../system/volume.js';

export interface Broadcaster {
  /** A numeric address. While there is none, nothing is sent. */
  to: string | undefined;
  /** The datagrams must not change afterwards. */
  send(port: number, datagrams: readonly Uint8Array[]): void;
  /** How many datagrams found the queue full, and how many rounds the system refused. */
  readonly errors: number;
  close(): void;
}

/**
 * Datagrams that may wait once the kernel's buffer is full. Later ones would arrive after clients asked for
 * repair.
 */
const MAX_QUEUED_DATAGRAMS = 1024;
const BUFFER_BYTES = 4 * 1024 * 1024;
const LEAST_BUFFER_BYTES = 128 * 1024;

/** Undefined if no interface that is up and has a carrier has this address. */
export const netmaskOf = (host: string, interfaces = networkInterfaces): string | undefined =>
  Object.values(interfaces())
    .flat()
    .find((entry) => entry?.address === host)?.netmask;

/** Undefined if no interface has this IPv4 address, or if its network is too small to have a broadcast. */
export function broadcastAddressOf(host: string, interfaces = networkInterfaces): string | undefined {
  if (!isIPv4(host)) return undefined;
  if (host.startsWith('127.')) return '127.255.255.255';
  const netmask = netmaskOf(host, interfaces);
  if (netmask === undefined || /^255\.255\.255\.25[45]$/.test(netmask)) return undefined;
  const mask = netmask.split('.').map(Number);
  return host
    .split('.')
    .map((byte, i) => Number(byte) | (255 - (mask[i] ?? 0)))
    .join('.');
}

/** Linux trims a request that is too large; macOS refuses it. */
function enlarge(setSize: (bytes: number) => void): void {
  for (let bytes = BUFFER_BYTES; bytes >= LEAST_BUFFER_BYTES; bytes /= 2) {
    try {
      setSize(bytes);
      return;
    } catch {
      // Try half; the default size works too, with more repairs.
    }
  }
}

async function bind(socket: Socket, address: string, port: number): Promise<void> {
  const listening = once(socket, 'listening');
  socket.bind({ address, port, exclusive: true });
  try {
    await listening;
  } catch (error) {
    socket.close();
    throw error;
  }
}

const numeric = async (host: string): Promise<string> => (await lookup(host, 4)).address;

export async function openBroadcaster(options: {
  from: string;
  to: string | undefined;
  /** The system has refused a round. `cause` is its code for the error. */
  failed?: (cause: string) => void;
}): Promise<Broadcaster> {
  const [from, first] = await Promise.all([numeric(options.from), options.to && numeric(options.to)]);
  // Both addresses are numeric by now, so the socket gets a look-up that hands them straight back. Node's own
  // would put off every datagram to a later tick, even for a numeric address.
  const socket = createSocket({ type: 'udp4', lookup: (address, _family, found) => found(null, address, 4) });
  await bind(socket, from, 0);
  socket.setBroadcast(true);
  enlarge((bytes) => socket.setSendBufferSize(bytes));

  let open = true;
  let errors = 0;
  const count = (error: NodeJS.ErrnoException | null): void => {
    if (!error || !open) return;
    errors++;
    options.failed?.(error.code ?? error.message);
  };
  socket.on('error', count);
  const broadcaster: Broadcaster = {
    to: first,
    send(port, datagrams) {
      const { to } = broadcaster;
      if (!open || !to) return;
      const sendable = port > 0 && port < 65536 && socket.getSendQueueCount() < MAX_QUEUED_DATAGRAMS;
      if (!sendable) {
        errors += datagrams.length;
        return;
      }
      // Only the first datagram gets a callback, since each costs a tick. If the system refuses one datagram of a
      // round, it normally refuses them all.
      datagrams.forEach((datagram, i) => {
        countVolume(datagram.length);
        socket.send(datagram, port, to, i === 0 ? count : undefined);
      });
    },
    get errors() {
      return errors;
    },
    close() {
      if (open) socket.close();
      open = false;
    },
  };
  return broadcaster;
}

export interface HearingOptions {
  readonly port: number;
  /** From anyone on the network. The receiver may keep `bytes`. */
  datagram(bytes: Uint8Array): void;
}

/** Any number of these can share a port on one machine, and each hears every broadcast. */
export async function hearBroadcasts(options: HearingOptions): Promise<{ close(): void }> {
  const socket = createSocket({ type: 'udp4', reuseAddr: true });
  // Only the wildcard address hears broadcasts on all three platforms.
  await bind(socket, '0.0.0.0', options.port);
  enlarge((bytes) => socket.setRecvBufferSize(bytes));
  socket.on('message', (bytes) => {
    countVolume(bytes.length);
    options.datagram(bytes);
  });
  socket.on('error', () => {
    // A failed read is a lost datagram, which the rounds repair; the socket goes on.
  });
  let open = true;
  return {
    close() {
      if (open) socket.close();
      open = false;
    },
  };
}
