/**
 * The relay's way out: the one place that resolves destinations and opens sockets to them. It trusts nothing
 * that a client sends, and neither logs nor throws a destination (R18).
 */
import { networkInterfaces } from 'node:os';
import type { Dialer } from '../../protocol/flows/dialer.js';
import { ExitAssociation } from './association.js';
import { SYSTEM_HOSTS_FILE } from './hosts-file.js';
import { Names } from './names.js';
import type { Outlet, OutletFlow } from './outlet.js';
import { watchOwnAddresses } from './own-addresses.js';
import { compilePolicy, type ExitPolicy } from './policy.js';
import { ExitStream } from './stream.js';

export interface ExitLimits {
  /** Streams and associations together. */
  readonly flows: number;
  /** For the lookup and all attempts of one stream. */
  readonly connectMs: number;
}

const LIMITS: ExitLimits = { flows: 16_384, connectMs: 30_000 };

export interface ExitOptions {
  readonly policy: ExitPolicy;
  /** The ports of the relay's TCP and UDP listeners. Asked for every connection and datagram. */
  readonly ownPorts: () => readonly number[];
  /** `ADDRESS` or `ADDRESS:PORT`. The system's by default. */
  readonly nameServers?: readonly string[] | undefined;
  readonly hostsFile?: string;
  readonly limits?: Partial<ExitLimits>;
}

export interface Exit extends Dialer {
  /** Aborts every flow and lookup. Each flow's owner hears of it after this call has returned. */
  close(): void;
}

/** Throws if an entry of the policy or a name server is malformed. */
export function createExit(options: ExitOptions): Exit {
  const limits = { ...LIMITS, ...options.limits };
  const permits = compilePolicy(options.policy);
  const now = (): number => performance.now();
  const ownAddresses = watchOwnAddresses(networkInterfaces, now);
  const names = new Names({
    nameServers: options.nameServers ?? [],
    hostsFile: options.hostsFile ?? SYSTEM_HOSTS_FILE,
    now,
  });
  const flows = new Set<OutletFlow>();
  let closed = false;

  const outlet: Outlet = {
    pool: { held: 0 },
    connectMs: limits.connectMs,
    lookUp: (host) => names.lookUp(host),
    permits(address, port, local) {
      const known = ownAddresses();
      if (!known) return false;
      const addresses = local ? new Set(known.addresses).add(local.toString()) : known.addresses;
      return permits(address, port, { addresses, networks: known.networks, ports: options.ownPorts() });
    },
    enter(flow) {
      if (closed || flows.size >= limits.flows) return false;
      flows.add(flow);
      return true;
    },
    leave: (flow) => flows.delete(flow),
  };

  // The system would end the sockets of a process that dies of an error cleanly, as if their streams were whole.
  const evictAll = (): void => flows.forEach((flow) => flow.evict());
  process.once('exit', evictAll);

  return {
    connect: (to, events) => new ExitStream(outlet, to, events),
    associate: (events) => new ExitAssociation(outlet, events),
    close() {
      closed = true;
      process.off('exit', evictAll);
      evictAll();
      names.close();
    },
  };
}
