/**
 * PriFi as a library: start a role from a home that `prifi init` and `prifi join` made. The node locks its
 * home and answers `prifi status`, and it leaves signals to the caller. All that is exported here is promised.
 */
import type { Overrides } from './config/settings/settings.js';
import type { ClientStatus, GuardStatus, RelayStatus, Status } from './node/status.js';
import type { Role } from './protocol/group/group.js';
import { startClientIn, startGuardIn, startRelayIn } from './roles.js';

export { ConfigError, RunError } from './config/errors.js';
export type { ClientStatus, GuardStatus, RelayStatus };

/** The home folder, and any settings of `config.toml` in camelCase. */
export type Options<R extends Role> = { readonly home: string } & Overrides<R>;

export interface PrifiNode<S extends Status> {
  status(): S;
  /** Leaves politely and frees the home. */
  stop(): Promise<void>;
}

export interface PrifiClient extends PrifiNode<ClientStatus> {
  /** One anonymous echo off the relay, in milliseconds. Rejects if it is not carried. */
  ping(): Promise<number>;
  /** Ends the lineage. */
  renew(): void;
}

export async function startRelay({ home, ...overrides }: Options<'relay'>): Promise<PrifiNode<RelayStatus>> {
  const { node, stop } = await startRelayIn(home, overrides);
  return { status: () => node.status(), stop };
}

export async function startGuard({ home, ...overrides }: Options<'guard'>): Promise<PrifiNode<GuardStatus>> {
  const { node, stop } = await startGuardIn(home, overrides);
  return { status: () => node.status(), stop };
}

/** Resolves once the SOCKS port is open, which is before the client is `ready`. */
export async function startClient({ home, ...overrides }: Options<'client'>): Promise<PrifiClient> {
  const { node, stop } = await startClientIn(home, overrides);
  return { status: () => node.status(), ping: () => node.ping(), renew: () => node.renew(), stop };
}
