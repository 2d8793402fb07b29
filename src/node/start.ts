/** Runs a role in its home. The home is locked before the role starts, and until it has stopped. */
import type { Socket } from 'node:net';
import { codeOf, fieldOf, messageOf, RunError } from '../config/errors.js';
import type { Home } from '../config/home/home.js';
import type { Log } from '../protocol/host/host.js';
import { watchDescriptors } from '../system/descriptors.js';
import { formatAddress } from '../transport/address.js';
import { serve } from './control-requests.js';
import { claimHome } from './control-socket.js';
import type { RunningNode } from './running.js';

export interface Supervised<N extends RunningNode> {
  readonly node: N;
  /** Stops the node and frees the home. Later calls wait for the first. */
  readonly stop: () => Promise<void>;
}

const BIND_FAILURES: Readonly<Record<string, readonly [cause: string, nextStep: string]>> = {
  EADDRINUSE: ['is already in use', 'Stop the program that holds it, or set another port'],
  EADDRNOTAVAIL: ['is not an address of this machine', 'Bring its interface up, or set another address'],
  EACCES: ['needs privileges that this user lacks', 'Set a port above 1023'],
  ENOTFOUND: ['is a name that does not resolve', 'Set an IP address'],
  EAI_AGAIN: ['is a name that does not resolve', 'Set an IP address'],
};

function explain(error: unknown, home: Home): unknown {
  const failure = BIND_FAILURES[codeOf(error) ?? ''];
  if (!failure || !['listen', 'bind', 'getaddrinfo'].includes(fieldOf(error, 'syscall') ?? '')) return error;
  const host = fieldOf(error, 'address') ?? fieldOf(error, 'hostname') ?? messageOf(error);
  const port = fieldOf(error, 'port');
  const address = port === undefined ? host : formatAddress({ host, port: Number(port) });
  const flag =
    home.role === 'client' ? '--socks' : home.role === 'guard' ? '--listen' : '--listen, --dashboard';
  return new RunError(
    `The ${home.role} cannot listen: ${address} ${failure[0]}.`,
    `${failure[1]} with ${flag} or in config.toml.`,
    { cause: error },
  );
}

export async function supervise<N extends RunningNode>(
  home: Home,
  log: Log,
  run: () => Promise<N>,
): Promise<Supervised<N>> {
  const callers = new Set<Socket>();
  let started: (node: N) => void;
  const starting = new Promise<N>((resolve) => (started = resolve));
  const claim = await claimHome(home.dir, (socket) => {
    callers.add(socket.on('close', () => callers.delete(socket)));
    void serve(socket, starting);
  });
  const stopWatching = watchDescriptors(log);
  const release = (): void => {
    stopWatching();
    claim.release();
    for (const socket of callers) socket.destroy();
  };
  try {
    const node = await run().then((running) => {
      started(running);
      return running;
    });
    let stopping: Promise<void> | undefined;
    const stop = (): Promise<void> => (stopping ??= node.stop().finally(release));
    node.finished
      ?.then(stop)
      .catch((error: unknown) => log.error('could not stop', { cause: messageOf(error) }));
    return { node, stop };
  } catch (error) {
    release();
    throw explain(error, home);
  } finally {
    // Logged after the start, because a role adds warnings while it reads its saved evidence.
    for (const warning of home.warnings) log.warn(warning);
  }
}
