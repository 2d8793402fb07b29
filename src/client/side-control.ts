/**
 * A second control socket, on the supervisor's thread. The first is served by the round thread, where a request can make
 * an answer late just as its user starts to browse (R10). This one knows the status as of the last second.
 */
import type { Socket } from 'node:net';
import { serve, SIDE_CONTROL } from '../node/control-requests.js';
import { claimHome } from '../node/control-socket.js';
import type { RunningClient } from '../node/running.js';
import type { ClientStatus } from '../node/status.js';
import { PersonaControls, type ControlsHost } from './persona-controls.js';
import type { Orders } from './shared/orders.js';
import { DEFAULT_NAME } from './shared/personas.js';

export interface SideHost extends Omit<ControlsHost, 'client'> {
  readonly status: () => ClientStatus;
  readonly orders: Orders;
}

function elsewhere(): never {
  throw new Error('only the main control socket takes this request');
}

export async function serveSideControl(dir: string, host: SideHost): Promise<{ close(): void }> {
  const { status, orders, clock, random, application, hasPassword } = host;
  const client = {
    status,
    renew: (name = DEFAULT_NAME) => orders.renew(name),
    finish: () => orders.finish(),
    acceptMove(channel: string) {
      const waits = status().move?.channel === channel;
      if (waits) orders.acceptMove(channel);
      return waits;
    },
  };
  const controls = new PersonaControls({ client, clock, random, application, hasPassword });
  /** It may have been told to finish on the other socket. */
  const inStep = (): PersonaControls => {
    if (status().leavingInSeconds !== undefined) controls.finish();
    return controls;
  };
  const node: RunningClient = {
    status,
    renew: (name) => inStep().renew(name),
    openCommand: (...kind) => inStep().openCommand(...kind),
    finish: () => controls.finish(),
    acceptMove: (channel) => controls.acceptMove(channel),
    reload: elsewhere,
    ping: elsewhere,
    consent: elsewhere,
    stop: elsewhere,
  };
  const callers = new Set<Socket>();
  const accept = (socket: Socket): void => {
    callers.add(socket.on('close', () => callers.delete(socket)));
    void serve(socket, Promise.resolve(node));
  };
  const claim = await claimHome(dir, accept, SIDE_CONTROL);
  controls.watch();
  return {
    close() {
      controls.stop();
      claim.release();
      for (const socket of callers) socket.destroy();
    },
  };
}
