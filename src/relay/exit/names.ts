/**
 * Turns a client's host into addresses. Lookups go through c-ares, on the event loop, so that none waits for
 * another. A lookup never rejects, and its result holds no name (R18).
 */
import type { Resolver } from 'node:dns/promises';
import { addressOf, parseIpAddress, parseHost } from '../../transport/host-syntax.js';
import type { Account } from '../budget/budget.js';
import { HostsFile } from './hosts-file.js';
import { Queries, type Answer, type Ask } from './queries.js';
import { Resolvers } from './resolvers.js';

const MAX_CACHED_ANSWERS = 4096;
const MAX_CACHE_MS = 60_000;
/**
 * Failures and answers with a TTL of 0 are cached this long too. Otherwise each datagram to a name costs a query.
 */
const MIN_CACHE_MS = 1000;
/** The most addresses that are kept from one answer. */
const MAX_ADDRESSES = 8;

const FAMILIES = [4, 6] as const;
type Family = (typeof FAMILIES)[number];

const LOOPBACK = [addressOf([127, 0, 0, 1]), addressOf([...new Uint8Array(15), 1])];

export type { Answer };

export interface NamesOptions {
  readonly createResolver: () => Resolver;
  readonly hostsFile: string;
  readonly now: () => number;
}

export class Names {
  private readonly resolvers: Resolvers;
  private readonly hosts: HostsFile;
  /** Tunnels share no query, so that taking one back harms only its own. */
  private readonly queries = new WeakMap<Account, Queries>();
  private readonly inFlight = new Set<Resolver>();
  private closed = false;
  private readonly cache = new Map<string, { answer: Answer; until: number }>();

  constructor(private readonly options: NamesOptions) {
    this.resolvers = new Resolvers(options.createResolver, options.now);
    this.hosts = new HostsFile(options.hostsFile);
  }

  /**
   * Returns one promise for each answer. IPv4 and IPv6 are separate, since a DNS server may never answer for one.
   * The caller holds `bytes` until they are settled.
   */
  lookUp(text: string, account: Account, bytes = 0): Promise<Answer>[] {
    const host = parseHost(text);
    if (!host) return [Promise.resolve('host-unreachable')];
    // A zone (`%eth0`) selects one of the relay's own interfaces, which a client may not do.
    if (host.kind === 'address') return [Promise.resolve(host.zoned ? 'refused-by-policy' : [host.address])];
    const local = /(^|\.)localhost$/.test(host.name) ? LOOPBACK : this.hosts.get(host.name);
    if (local) return [Promise.resolve(local.slice(0, MAX_ADDRESSES))];
    if (this.resolvers.refresh()) this.cache.clear();
    return FAMILIES.map((family) => this.answer(host.name, family, account, bytes));
  }

  close(): void {
    this.closed = true;
    this.hosts.close();
    for (const resolver of this.inFlight) resolver.cancel();
  }

  private answer(name: string, family: Family, account: Account, bytes: number): Promise<Answer> {
    const key = `${family} ${name}`;
    const cached = this.cache.get(key);
    if (cached && this.options.now() < cached.until) return Promise.resolve(cached.answer);
    const queries = this.queries.get(account) ?? new Queries(account);
    this.queries.set(account, queries);
    const ask: Ask = (done) => {
      const resolver = this.resolvers.lend();
      let over = false;
      /** Returns whether the answer is from the servers that are in use now. */
      const land = (): boolean => {
        over = true;
        this.inFlight.delete(resolver);
        return this.resolvers.takeBack(resolver);
      };
      this.inFlight.add(resolver);
      void this.query(resolver, name, family).then(([answer, lifetime]) => {
        if (over) return;
        if (land()) this.remember(key, answer, lifetime);
        done(answer);
      });
      return () => {
        if (over) return;
        resolver.cancel();
        land();
      };
    };
    return queries.join(key, ask, bytes);
  }

  private async query(
    resolver: Resolver,
    name: string,
    family: Family,
  ): Promise<[answer: Answer, lifetimeMs: number]> {
    if (this.closed) return ['not-ready', 0];
    try {
      const all = await resolver[`resolve${family}`](name, { ttl: true });
      const records = all.slice(0, MAX_ADDRESSES);
      const addresses = records.flatMap((record) => parseIpAddress(record.address) ?? []);
      return [addresses, 1000 * Math.min(...records.map((record) => record.ttl))];
    } catch (error) {
      return [(error as NodeJS.ErrnoException).code === 'ETIMEOUT' ? 'timed-out' : 'host-unreachable', 0];
    }
  }

  private remember(key: string, answer: Answer, lifetime: number): void {
    this.cache.delete(key);
    const [oldest] = this.cache.keys();
    if (oldest !== undefined && this.cache.size >= MAX_CACHED_ANSWERS) this.cache.delete(oldest);
    const until = this.options.now() + Math.min(Math.max(lifetime, MIN_CACHE_MS), MAX_CACHE_MS);
    this.cache.set(key, { answer, until });
  }
}
