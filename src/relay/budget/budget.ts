/**
 * The one owner of what the relay's flows can use up: sockets, DNS queries and memory. Every tunnel of every channel
 * draws on it through an `Account`. Links never do: their descriptors are set aside before any is shared out.
 */
import { KIB, MIB } from '../../protocol/flows/limits.js';
import { Resource, Share } from './resource.js';

export interface Capacities {
  /** Towards destinations. */
  readonly sockets: number;
  /** In flight. Each has a socket of its own, which is not one of `sockets`. */
  readonly queries: number;
  /** In bytes. */
  readonly memory: number;
}

export type Scarce = keyof Capacities;

/** What the objects of one thing take, in bytes, besides the data that it holds. So memory also bounds counts. */
export const MEMORY_COST = {
  tunnel: 4 * KIB,
  /** A flow, a ping or a refusal, from its request until its last frame has left. */
  request: 2 * KIB,
  /** A flow's socket, with what joins it to the flow. */
  socket: 6 * KIB,
  /** A datagram or a connection that waits for a DNS answer, or a datagram that waits for the kernel. */
  waiter: 2 * KIB,
};

const MOST: Capacities = { sockets: 16_384, queries: 512, memory: 48 * MIB };
const MEMORY_PER_CLIENT = 2 * MIB;
/** Node's own 30 or so, files being saved, the control socket, the dashboard, and up to 16 guards. */
const OWN_DESCRIPTORS = 128;
/** A client that comes back has a new link before its old one has closed. */
const LINKS_PER_CLIENT = 2;

export interface Circumstances {
  /** The process's limit on open files. */
  readonly descriptors: number;
  /** How many of them connections may hold that have not yet authenticated. */
  readonly halfOpen: number;
  /** On the roster. */
  readonly clients: number;
  readonly flowMemoryMb: number | undefined;
}

export function capacitiesFor({ descriptors, halfOpen, clients, flowMemoryMb }: Circumstances): Capacities {
  // A roster that is too long for the limit would leave flows nothing, though few of its clients may be online.
  const spare = Math.max(
    descriptors / 8,
    descriptors - OWN_DESCRIPTORS - halfOpen - LINKS_PER_CLIENT * clients,
  );
  const queries = Math.min(MOST.queries, Math.ceil(spare / 6));
  return {
    queries,
    sockets: Math.min(MOST.sockets, Math.floor(spare - queries)),
    memory:
      flowMemoryMb === undefined ? Math.max(MOST.memory, clients * MEMORY_PER_CLIENT) : flowMemoryMb * MIB,
  };
}

export class Budget {
  /** May be replaced, as when the roster grows. What is then too much is taken back at the next demand. */
  capacities: Capacities;
  readonly sockets: Resource;
  readonly queries: Resource;
  readonly memory: Resource;

  constructor(
    capacities: Partial<Capacities> = {},
    reached: (what: Scarce, capacity: number) => void = () => undefined,
  ) {
    this.capacities = { ...MOST, ...capacities };
    const resource = (what: Scarce): Resource =>
      new Resource(
        () => this.capacities[what],
        () => reached(what, this.capacities[what]),
      );
    this.sockets = resource('sockets');
    this.queries = resource('queries');
    this.memory = resource('memory');
  }

  open(): Account {
    return new Account(this);
  }
}

/** One tunnel's shares. It needs no closing: it counts for as long as it holds something. */
export class Account {
  readonly sockets: Share;
  readonly queries: Share;
  readonly memory: Share;

  constructor(budget: Budget) {
    this.sockets = new Share(budget.sockets);
    this.queries = new Share(budget.queries);
    this.memory = new Share(budget.memory);
  }

  /** Says whether the tunnel is gone, or has stayed away for a whole epoch. */
  setAbandoned(abandoned: boolean): void {
    for (const share of [this.sockets, this.queries, this.memory]) share.abandoned = abandoned;
  }

  /** Call it after memory has grown. It may end any flow, the caller's too, so it comes last in an event. */
  settle(): void {
    this.memory.resource.enforce();
  }
}
