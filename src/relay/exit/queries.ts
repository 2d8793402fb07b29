/**
 * One tunnel's DNS queries. Those that its share has no room for wait, and start as its own earlier ones end. So
 * names that get no answer hold up only the tunnel that asked for them.
 */
import type { Failure } from '../../protocol/flows/dialer.js';
import { Line } from '../../protocol/flows/queues.js';
import type { Address } from '../../transport/host-syntax.js';
import { MEMORY_COST, type Account } from '../budget/budget.js';
import type { Claim } from '../budget/resource.js';

export const MAX_QUERIES_OF_TUNNEL = 1024;

export type Answer = readonly Address[] | Failure;

/** Sends a query, and returns the function that cancels it. `done` is called later, and never after that. */
export type Ask = (done: (answer: Answer) => void) => () => void;

interface Query {
  readonly key: string;
  readonly ask: Ask;
  readonly answer: Promise<Answer>;
  readonly resolve: (answer: Answer) => void;
  /** For those that wait for it. A promise keeps them until it is settled, even if their flows are over. */
  readonly memory: Claim;
  flight?: { readonly claim: Claim; readonly cancel: () => void } | undefined;
}

export class Queries {
  private readonly all = new Map<string, Query>();
  private readonly waiting = new Line<Query>();

  constructor(private readonly account: Account) {}

  /** Joins the query for `key`, or makes it. The caller holds `bytes` until the answer comes. */
  join(key: string, ask: Ask, bytes: number): Promise<Answer> {
    const { account } = this;
    const query = account.memory.admits() ? (this.all.get(key) ?? this.create(key, ask)) : undefined;
    if (!query) return Promise.resolve('not-ready');
    query.memory.charge(MEMORY_COST.waiter + bytes);
    this.advance();
    return query.answer;
  }

  private create(key: string, ask: Ask): Query | undefined {
    if (this.all.size >= MAX_QUERIES_OF_TUNNEL) {
      const oldest = this.waiting.first;
      if (!oldest) return undefined;
      this.finish(oldest, 'not-ready');
    }
    let resolve: Query['resolve'] = () => undefined;
    const answer = new Promise<Answer>((settle) => (resolve = settle));
    const memory = this.account.memory.claim(0, () => {
      this.finish(query, 'not-ready');
      this.advanceLater();
    });
    const query: Query = { key, ask, answer, resolve, memory };
    this.all.set(key, query);
    this.waiting.join(query);
    return query;
  }

  /** The newest goes first, so that a backlog of dead names delays a live one only until the next query ends. */
  private advance(): void {
    const share = this.account.queries;
    for (let query = this.waiting.last; query; query = this.waiting.last) {
      if (!share.abandoned && share.makeRoom(1)) this.start(query);
      // With none in flight, nothing would ever start those that wait.
      else if (share.used === 0) this.finish(query, 'not-ready');
      else return;
    }
  }

  /** For use while a claim is revoked: the room that this makes is another tunnel's. */
  private advanceLater(): void {
    queueMicrotask(() => this.advance());
  }

  private start(query: Query): void {
    this.waiting.leave(query);
    const claim = this.account.queries.claim(1, () => {
      this.ground(query);
      this.waiting.join(query);
      this.advanceLater();
    });
    const cancel = query.ask((answer) => {
      this.finish(query, answer);
      this.advance();
    });
    query.flight = { claim, cancel };
  }

  private ground(query: Query): void {
    query.flight?.claim.release();
    query.flight?.cancel();
    query.flight = undefined;
  }

  private finish(query: Query, answer: Answer): void {
    this.ground(query);
    this.waiting.leave(query);
    this.all.delete(query.key);
    query.memory.release();
    query.resolve(answer);
  }
}
