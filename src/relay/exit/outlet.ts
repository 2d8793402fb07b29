/** What the exit lends to the streams and associations of one tunnel, and what it needs from them. */
import type { Address } from '../../transport/host-syntax.js';
import { MEMORY_COST, type Account } from '../budget/budget.js';
import { DatagramRate, DATAGRAMS_PER_SECOND } from '../budget/datagram-rate.js';
import type { Claim } from '../budget/resource.js';
import type { Answer, Names } from './names.js';
import type { Pool } from './read-ahead.js';

export interface OutletFlow {
  /** Lets go of every socket now, and tells the flow's owner later. */
  evict(): void;
}

/** The part that all tunnels have in common. */
export interface Commons {
  readonly connectMs: number;
  readonly names: Names;
  /** Every flow that holds a socket, with its claims. */
  readonly flows: Map<OutletFlow, { readonly sockets: Claim; readonly memory: Claim }>;
  closed: boolean;
  /** `local` is one more address of this machine. */
  permits(address: Address, port: number, local?: Address): boolean;
  /** Hears the code of every error in opening a socket. */
  failed(code: string): void;
}

export class Outlet {
  readonly pool: Pool;
  readonly connectMs: number;
  readonly datagrams = {
    out: new DatagramRate(DATAGRAMS_PER_SECOND.tunnel),
    in: new DatagramRate(DATAGRAMS_PER_SECOND.tunnel),
  };

  constructor(
    private readonly commons: Commons,
    private readonly account: Account,
  ) {
    this.pool = account.memory;
    this.connectMs = commons.connectMs;
  }

  /** The caller holds `bytes` until the answers come. */
  lookUp(host: string, bytes = 0): Promise<Answer>[] {
    return this.commons.names.lookUp(host, this.account, bytes);
  }

  permits(address: Address, port: number, local?: Address): boolean {
    return this.commons.permits(address, port, local);
  }

  failed(code: string): void {
    this.commons.failed(code);
  }

  /** Gives the flow one socket. False if the tunnel has its share, or the exit is closed. */
  enter(flow: OutletFlow): boolean {
    const { sockets, memory } = this.account;
    if (this.commons.closed || !sockets.makeRoom(1)) return false;
    const evict = (): void => flow.evict();
    this.commons.flows.set(flow, {
      sockets: sockets.claim(1, evict),
      memory: memory.claim(MEMORY_COST.socket, evict),
    });
    return true;
  }

  /** Lets the flow have so many sockets, if there is room. It always keeps one. */
  resize(flow: OutletFlow, sockets: number): boolean {
    const claims = this.commons.flows.get(flow);
    const more = Math.max(1, sockets) - (claims?.sockets.amount ?? 0);
    if (!claims || (more > 0 && !this.account.sockets.makeRoom(more))) return false;
    claims.sockets.charge(more);
    claims.memory.charge(more * MEMORY_COST.socket);
    return true;
  }

  /** The flow holds so many more bytes that the kernel has not taken yet, or fewer. */
  hold(flow: OutletFlow, bytes: number): void {
    this.commons.flows.get(flow)?.memory.charge(bytes);
  }

  /** The flow holds no socket any more. */
  leave(flow: OutletFlow): void {
    const claims = this.commons.flows.get(flow);
    this.commons.flows.delete(flow);
    claims?.sockets.release();
    claims?.memory.release();
  }
}
