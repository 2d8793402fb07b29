/**
 * Packets in, SOCKS out: carries whatever is routed to a TUN device through one persona. It needs no privilege. Whoever
 * starts it makes the device (`linux/tun.ts`), gives it `ADDRESSES` and `MTU`, and routes to it.
 */
import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { MTU } from './addresses.js';
import { libc, watchReadable } from './linux/libc.js';
import { HEADROOM } from './packets.js';
import type { PersonaPort } from './proxy-request.js';
import { Router } from './router.js';

/** After so many packets the sockets get their turn, so that a flood starves none of them. */
const PACKETS_A_TURN = 64;
const EXPIRY_MS = 5000;

export interface GatewayOptions {
  /** The descriptor from `openTun`. The gateway closes it. */
  readonly tun: number;
  /** The descriptor from `listenOn(ADDRESSES.ipv4)`, in the device's namespace. The gateway closes it. */
  readonly listener: number;
  readonly proxy: PersonaPort;
}

export interface Gateway {
  /** Resolves if the device is taken away. Nothing is carried after that. */
  readonly lost: Promise<void>;
  /** Whether something that a program sent may not have reached its destination yet. */
  isSending(): boolean;
  /** Resets every connection, and fails every later one at once. The proxy is never dialled again. */
  refuse(): void;
  close(): void;
}

export async function startGateway({ tun, listener, proxy }: GatewayOptions): Promise<Gateway> {
  const { read, write, close } = libc();
  const server = createServer({ allowHalfOpen: true, noDelay: true });
  await once(server.listen({ fd: listener, backlog: 4096 }), 'listening');
  let open = true;
  // A packet that the kernel does not take is lost, as on any network.
  const router = new Router((server.address() as AddressInfo).port, proxy, (packet) => {
    if (open) write(tun, packet, packet.length);
  });
  // An error is a failed accept, for want of descriptors. The listener lives on.
  server.on('error', () => undefined).on('connection', (socket) => router.tcp.accept(socket));

  const buffer = Buffer.alloc(HEADROOM + MTU).subarray(HEADROOM);
  function readPackets(): void {
    for (let count = 0; count < PACKETS_A_TURN; count++) {
      const length = read(tun, buffer, buffer.length);
      if (length <= 0) return;
      router.receive(buffer.subarray(0, length));
    }
  }
  const watch = watchReadable(tun, readPackets);
  void watch.failed.then(() => router.refuse());
  const expiry = setInterval(() => router.expire(performance.now()), EXPIRY_MS);

  return {
    lost: watch.failed,
    isSending: () => router.isSending(performance.now()),
    refuse: () => router.refuse(),
    close() {
      if (!open) return;
      router.refuse();
      // The resets are packets too, and must be passed on before the device goes.
      readPackets();
      open = false;
      clearInterval(expiry);
      watch.close();
      server.close();
      close(tun);
    },
  };
}
