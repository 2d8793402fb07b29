/** Inside its namespaces a program has a loopback of its own. A forward joins one port there to the same port here. */
import { connect, createServer } from 'node:net';
import type { Address } from '../../transport/address.js';
import { splice } from '../../transport/splice.js';

const MAX_CONNECTIONS = 2048;
const SOCKETS = { allowHalfOpen: true, noDelay: true };

/** `listener` is a descriptor from inside. Returns what closes it, and resets its connections. */
export function forward(listener: number, to: Address): () => void {
  const resets = new Set<() => void>();
  const server = createServer(SOCKETS, (program) => {
    const reset: () => void = splice(program, connect({ ...to, ...SOCKETS }), () => resets.delete(reset));
    resets.add(reset);
  });
  server.maxConnections = MAX_CONNECTIONS;
  // An error is a failed accept, for want of descriptors. The listener lives on.
  server.on('error', () => undefined).listen({ fd: listener });
  return () => {
    server.close();
    for (const reset of resets) reset();
  };
}
