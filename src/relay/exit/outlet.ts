/** What the exit lends to each of its streams and associations, and what it needs from them. */
import type { Address } from '../../transport/host-syntax.js';
import type { Answer } from './names.js';
import type { Pool } from './read-ahead.js';

export interface Outlet {
  readonly pool: Pool;
  readonly connectMs: number;
  lookUp(host: string): Promise<Answer>[];
  /** `local` is one more address of this machine. */
  permits(address: Address, port: number, local?: Address): boolean;
  /** False if the exit is full or closed. */
  enter(flow: OutletFlow): boolean;
  /** The flow holds no socket any more. */
  leave(flow: OutletFlow): void;
}

export interface OutletFlow {
  /** Lets go of every socket now, and tells the flow's owner later. */
  evict(): void;
}
