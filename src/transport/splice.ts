/** Joins two sockets so that they behave as one connection, with its half-closes and resets. */
import type { Socket } from 'node:net';
import { SocketFlow, type SocketFlowEvents } from './socket-flow.js';

/**
 * Both must lead to this machine, and allow half-open connections. Returns what resets both now. `closed` comes once
 * both are closed.
 */
export function splice(first: Socket, second: Socket, closed: () => void): () => void {
  let open = 2;

  function pass(socket: Socket, other: () => SocketFlow): SocketFlow {
    const events: SocketFlowEvents = {
      ended: () => other().end(),
      reset: () => other().resetInOrder(),
      drain: () => other().resume(),
      closed() {
        if (--open === 0) closed();
      },
    };
    const flow = new SocketFlow(socket, events, { local: true });
    socket.on('data', (bytes: Buffer) => {
      if (!other().write(bytes)) flow.pause();
    });
    return flow;
  }

  const one: SocketFlow = pass(first, () => two);
  const two: SocketFlow = pass(second, () => one);
  return () => {
    one.reset();
    two.reset();
  };
}
