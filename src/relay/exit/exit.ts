/**
 * The relay's way out: the one place that resolves destinations and opens sockets to them. It trusts nothing
 * that a client sends, and neither logs nor throws a destination (R18).
 */
import { networkInterfaces } from 'node:os';
import { Budget, type Account } from '../budget/budget.js';
import type { ChargingDialer } from '../budget/dialer.js';
import { ExitAssociation } from './association.js';
import { SYSTEM_HOSTS_FILE } from './hosts-file.js';
import { Names } from './names.js';
import { Outlet, type Commons } from './outlet.js';
import { watchOwnAddresses } from './own-addresses.js';
import { compilePolicy, type ExitPolicy } from './policy.js';
import { createResolver } from './resolvers.js';
import { ExitStream } from './stream.js';

export interface ExitLimits {
  /** For the lookup and all attempts of one stream. */
  readonly connectMs: number;
}

const LIMITS: ExitLimits = { connectMs: 30_000 };

export interface ExitOptions {
  readonly policy: ExitPolicy;
  /** The ports of the relay's TCP and UDP listeners. Asked for every connection and datagram. */
  readonly ownPorts: () => readonly number[];
  /** `ADDRESS` or `ADDRESS:PORT`. The system's by default. */
  readonly nameServers?: readonly string[] | undefined;
  readonly hostsFile?: string;
  readonly limits?: Partial<ExitLimits>;
  /** Hears the code of every error in connecting, which may tell of a limit of the system. */
  readonly failed?: (code: string) => void;
}

/** Flows that name no account share one, from a budget of the default size. */
export interface Exit extends ChargingDialer {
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
    createResolver: () => createResolver(options.nameServers ?? []),
    hostsFile: options.hostsFile ?? SYSTEM_HOSTS_FILE,
    now,
  });

  const commons: Commons = {
    connectMs: limits.connectMs,
    names,
    flows: new Map(),
    closed: false,
    failed: (code) => options.failed?.(code),
    permits(address, port, local) {
      const known = ownAddresses();
      if (!known) return false;
      const addresses = local ? new Set(known.addresses).add(local.toString()) : known.addresses;
      return permits(address, port, { addresses, networks: known.networks, ports: options.ownPorts() });
    },
  };

  const outlets = new WeakMap<Account, Outlet>();
  const unnamed = new Budget().open();
  function outletOf(account = unnamed): Outlet {
    const outlet = outlets.get(account) ?? new Outlet(commons, account);
    outlets.set(account, outlet);
    return outlet;
  }

  // The system would end the sockets of a process that dies of an error cleanly, as if their streams were whole.
  const evictAll = (): void => commons.flows.forEach((_claims, flow) => flow.evict());
  process.once('exit', evictAll);

  return {
    connect: (to, events, account) => new ExitStream(outletOf(account), to, events),
    associate: (events, account) => new ExitAssociation(outletOf(account), events),
    close() {
      commons.closed = true;
      process.off('exit', evictAll);
      evictAll();
      names.close();
    },
  };
}
