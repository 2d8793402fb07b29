/**
 * The tunnels of a channel, by the secret token with which a client resumes one under a new pseudonym. A
 * tunnel that has no pseudonym, an orphan, is freed after a grace period. That time passes only while the
 * channel has an epoch, since nobody could resume without one.
 */
import { createHmac } from 'node:crypto';
import { Fifo } from '../../protocol/flows/queues.js';
import type { Alarm, Clock, Random } from '../../protocol/host/host.js';
import type { Budget } from '../budget/budget.js';
import type { ChargingDialer } from '../budget/dialer.js';
import { RelayTunnel, type Holder, type TunnelHost } from './tunnel.js';

/** Longer than the relay waits for silent members, since an outage may begin just as an epoch opens. */
export const GRACE_MS = 40_000;
const MAX_TUNNELS = 4096;
const MAX_SPENT_TOKENS = 8192;

export class Registry implements TunnelHost {
  flowCount = 0;
  private readonly tunnels = new Map<string, RelayTunnel>();
  private readonly keys = new Map<RelayTunnel, string>();
  /** The ordinal of each tunnel's first epoch. */
  private readonly began = new WeakMap<RelayTunnel, number>();
  /**
   * Tokens of freed tunnels. A client that saw no acknowledgement sends its first bytes again. If its token
   * then passed for a new one, the requests in them would be carried out twice.
   */
  private readonly spent = new Set<string>();
  private readonly spentInOrder = new Fifo<string>();
  /** Tunnels without a pseudonym and their deadlines on the grace clock, earliest first. */
  private readonly orphans = new Map<RelayTunnel, number>();
  private readonly salt: Uint8Array;
  private graceBefore = 0;
  private runningSince: number | undefined;
  private alarm: Alarm | undefined;

  constructor(
    readonly dialer: ChargingDialer,
    private readonly budget: Budget,
    readonly clock: Clock,
    random: Random,
    private readonly created?: () => void,
  ) {
    this.salt = random(32);
  }

  count(flows: number): void {
    this.flowCount += flows;
  }

  /** Gives `holder` the tunnel of this token, a new one if `offset` is 0, or undefined for a refusal. */
  introduce(holder: Holder, tag: number, secret: Uint8Array, offset: number): RelayTunnel | undefined {
    // The map is indexed by a keyed hash of the token. Look-ups are not constant-time, and would otherwise
    // let a client guess at other tokens by timing.
    const key = createHmac('sha256', this.salt).update(secret).update(String(tag)).digest('base64');
    const tunnel = this.tunnels.get(key) ?? (offset === 0 ? this.create(key, tag) : undefined);
    if (!tunnel?.resumesAt(offset)) return undefined;
    if (tunnel.holder && tunnel.holder !== holder && tunnel.holder.epoch >= holder.epoch) return undefined;
    if (!this.began.has(tunnel)) this.began.set(tunnel, holder.epoch);
    tunnel.moveTo(holder);
    tunnel.account.setAbandoned(false);
    this.unorphan(tunnel);
    return tunnel;
  }

  /** A tunnel counts as live if it has a pseudonym, or flows that it may yet resume. */
  beginnings(): Set<number> {
    const live = [...this.keys.keys()].filter(
      ({ holder, flowCount }) => holder !== undefined || flowCount > 0,
    );
    return new Set(live.flatMap((tunnel) => this.began.get(tunnel) ?? []));
  }

  /** An epoch has closed on these tunnels. Those that were orphans already have let all of it pass. */
  orphan(tunnels: readonly RelayTunnel[]): void {
    for (const { account } of this.orphans.keys()) account.setAbandoned(true);
    for (const tunnel of tunnels) {
      tunnel.moveTo(undefined);
      this.orphans.set(tunnel, this.graceNow + GRACE_MS);
    }
    if (!this.alarm) this.arm();
  }

  free(tunnel: RelayTunnel): void {
    const key = this.keys.get(tunnel);
    if (key === undefined) return;
    this.keys.delete(tunnel);
    this.tunnels.delete(key);
    this.unorphan(tunnel);
    this.spent.add(key);
    this.spentInOrder.push(key);
    if (this.spent.size > MAX_SPENT_TOKENS) this.spent.delete(this.spentInOrder.shift() ?? key);
    tunnel.free();
  }

  freeAll(): void {
    for (const tunnel of this.keys.keys()) this.free(tunnel);
  }

  /** Starts or stops the grace clock. */
  run(running: boolean): void {
    this.graceBefore = this.graceNow;
    this.runningSince = running ? this.clock.now() : undefined;
    this.arm();
  }

  private get graceNow(): number {
    return this.graceBefore + (this.runningSince === undefined ? 0 : this.clock.now() - this.runningSince);
  }

  private create(key: string, tag: number): RelayTunnel | undefined {
    if (this.spent.has(key)) return undefined;
    if (this.tunnels.size >= MAX_TUNNELS) {
      const [oldest] = this.orphans.keys();
      if (!oldest) return undefined;
      this.free(oldest);
    }
    const tunnel = new RelayTunnel(tag, this, this.budget.open());
    this.tunnels.set(key, tunnel);
    this.keys.set(tunnel, key);
    this.created?.();
    return tunnel;
  }

  private unorphan(tunnel: RelayTunnel): void {
    if (this.orphans.delete(tunnel) && this.orphans.size === 0) this.arm();
  }

  private arm(): void {
    this.alarm?.cancel();
    this.alarm = undefined;
    const [earliest] = this.orphans.values();
    if (earliest === undefined || this.runningSince === undefined) return;
    this.alarm = this.clock.after(earliest - this.graceNow, () => {
      const now = Math.max(earliest, this.graceNow);
      for (const [tunnel, deadline] of this.orphans) {
        if (deadline > now) break;
        this.free(tunnel);
      }
      this.arm();
    });
  }
}
