/**
 * Turns a client's host into addresses. Lookups go through c-ares, on the event loop, so that none waits for
 * another. A lookup never rejects, and its result holds no name (R18).
 */
import { Resolver } from 'node:dns/promises';
import type { Failure } from '../../protocol/flows/dialer.js';
import { addressOf, parseIpAddress, parseHost, type Address } from '../../transport/host-syntax.js';
import { watchHostsFile } from './hosts-file.js';

const QUERY_TIMEOUT_MS = 2000;
const QUERY_TRIES = 3;
const MAX_PENDING_QUERIES = 8192;
const MAX_CACHED_ANSWERS = 4096;
const MAX_CACHE_MS = 60_000;
/**
 * Failures and answers with a TTL of 0 are cached this long too. Otherwise each datagram to a name costs a query.
 */
const MIN_CACHE_MS = 1000;
/** The most addresses that are kept from one answer. */
const MAX_ADDRESSES = 8;

const LOOPBACK = [addressOf([127, 0, 0, 1]), addressOf([...new Uint8Array(15), 1])];

export type Answer = readonly Address[] | Failure;

export interface NamesOptions {
  /** `ADDRESS` or `ADDRESS:PORT`. The system's if there are none. */
  readonly nameServers: readonly string[];
  readonly hostsFile: string;
  readonly now: () => number;
}

export class Names {
  private readonly resolver = new Resolver({ timeout: QUERY_TIMEOUT_MS, tries: QUERY_TRIES });
  private readonly hosts: (name: string) => readonly Address[] | undefined;
  private readonly pending = new Map<string, Promise<Answer>>();
  private readonly cache = new Map<string, { answer: Answer; until: number }>();

  constructor(private readonly options: NamesOptions) {
    if (options.nameServers.length > 0) this.resolver.setServers(options.nameServers);
    this.hosts = watchHostsFile(options.hostsFile, options.now);
  }

  /**
   * Returns one promise for each answer. IPv4 and IPv6 are separate, since a DNS server may never answer for one.
   */
  lookUp(text: string): Promise<Answer>[] {
    const host = parseHost(text);
    if (!host) return [Promise.resolve('host-unreachable')];
    // A zone (`%eth0`) selects one of the relay's own interfaces, which a client may not do.
    if (host.kind === 'address') return [Promise.resolve(host.zoned ? 'refused-by-policy' : [host.address])];
    const local = /(^|\.)localhost$/.test(host.name) ? LOOPBACK : this.hosts(host.name);
    if (local) return [Promise.resolve(local.slice(0, MAX_ADDRESSES))];
    return [this.answer(host.name, 4), this.answer(host.name, 6)];
  }

  close(): void {
    this.resolver.cancel();
  }

  private answer(name: string, family: 4 | 6): Promise<Answer> {
    const key = `${family} ${name}`;
    const cached = this.cache.get(key);
    if (cached && this.options.now() < cached.until) return Promise.resolve(cached.answer);
    let query = this.pending.get(key);
    if (query) return query;
    if (this.pending.size >= MAX_PENDING_QUERIES) return Promise.resolve('not-ready');
    query = this.query(name, family).then(([answer, lifetime]) => {
      this.pending.delete(key);
      this.remember(key, answer, lifetime);
      return answer;
    });
    this.pending.set(key, query);
    return query;
  }

  private async query(name: string, family: 4 | 6): Promise<[answer: Answer, lifetimeMs: number]> {
    try {
      const all = await this.resolver[`resolve${family}`](name, { ttl: true });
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
