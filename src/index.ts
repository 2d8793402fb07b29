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
  /** Starts that persona afresh, or the default one. Throws a `RunError` if there is none of that name. */
  renew(name?: string): void;
  /** Ends all personas now, stays as cover for 2 to 5 minutes, and then stops. Resolves once it has stopped. */
  finish(): Promise<void>;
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
  let stopEarly: (() => void) | undefined;
  const stoppedEarly = new Promise<void>((resolve) => (stopEarly = resolve));
  return {
    status: () => node.status(),
    ping: () => node.ping(),
    // An earlier release ignored arguments, so callers may hand this to an emitter or a timer as it is.
    renew: (name) => node.renew(typeof name === 'string' ? name : undefined),
    async finish() {
      node.finish();
      await Promise.race([node.finished, stoppedEarly]);
      await stop();
    },
    stop() {
      stopEarly?.();
      return stop();
    },
  };
}
