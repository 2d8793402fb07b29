/**
 * Lends a resolver to one query at a time. c-ares can cancel only all of a resolver's queries, and once a server has
 * failed it opens a socket for each. This way a query holds one socket, and can be taken back alone.
 *
 * A resolver reads the system's name servers only when it is made. So a new one is made now and then, and if it has
 * other servers, the old ones are dropped. That follows `resolv.conf`, and also what macOS and Windows have instead.
 */
import { Resolver } from 'node:dns/promises';

const QUERY_TIMEOUT_MS = 2000;
const QUERY_TRIES = 3;
export const RECHECK_MS = 2000;

/** With no `nameServers`, it has the system's as they are now. */
export function createResolver(nameServers: readonly string[]): Resolver {
  const resolver = new Resolver({ timeout: QUERY_TIMEOUT_MS, tries: QUERY_TRIES });
  if (nameServers.length > 0) resolver.setServers(nameServers);
  return resolver;
}

export class Resolvers {
  /** The last used is lent first, since it knows best which server answers. */
  private idle: Resolver[];
  private servers: string;
  private checkedAt: number;

  constructor(
    private readonly create: () => Resolver,
    private readonly now: () => number,
  ) {
    const first = create();
    this.idle = [first];
    this.servers = String(first.getServers());
    this.checkedAt = now();
  }

  /** Whether the name servers have changed since the last call. */
  refresh(): boolean {
    if (this.now() - this.checkedAt < RECHECK_MS) return false;
    this.checkedAt = this.now();
    const fresh = this.create();
    const servers = String(fresh.getServers());
    if (servers === this.servers) return false;
    this.servers = servers;
    this.idle = [fresh];
    return true;
  }

  lend(): Resolver {
    return this.idle.pop() ?? this.create();
  }

  /** Returns false if its servers are no longer the ones in use. */
  takeBack(resolver: Resolver): boolean {
    const current = String(resolver.getServers()) === this.servers;
    if (current) this.idle.push(resolver);
    return current;
  }
}
