/**
 * The latest requests that did not open, for the member's page. They are in memory only, and go after a quarter of an
 * hour or with their persona (R18). Nothing that reaches a slot depends on them.
 */
import type { Destination, Dialer, Failure } from '../../protocol/flows/dialer.js';
import type { Clock } from '../../protocol/host/host.js';

/** So that a page full of dead links cannot push out what another persona has to show. */
const MAX_FOR_PERSONA = 8;
const MAX_IN_ALL = 64;
const KEPT_MS = 15 * 60_000;

export interface NotedFailure {
  /** New each time that it happens again. */
  readonly id: number;
  readonly persona: string;
  readonly host: string;
  readonly port: number;
  readonly failure: Failure;
  readonly count: number;
  readonly ageSeconds: number;
}

type Entry = Omit<NotedFailure, 'ageSeconds'> & { readonly at: number };

export class FailedRequests {
  /** The latest comes first. */
  private entries: Entry[] = [];
  private lastId = 0;

  constructor(private readonly clock: Pick<Clock, 'now'>) {}

  /** `persona` gives the name that the dialer's persona has now. It is empty once that persona has gone. */
  watch(dialer: Dialer, persona: () => string): Dialer {
    return {
      associate: (events) => dialer.associate(events),
      connect: (to, events) => {
        const name = persona();
        return dialer.connect(to, {
          opened: () => events.opened(),
          data: (bytes) => events.data(bytes),
          ended: () => events.ended(),
          reset: () => events.reset(),
          drain: () => events.drain(),
          failed: (failure) => {
            events.failed(failure);
            if (name === persona()) this.note(name, to, failure);
          },
        });
      },
    };
  }

  /** With no name, of all personas. */
  forget(persona?: string): void {
    this.entries = this.entries.filter((entry) => entry.persona !== (persona ?? entry.persona));
  }

  list(): NotedFailure[] {
    const now = this.clock.now();
    this.entries = this.entries.filter(({ at }) => now - at < KEPT_MS);
    return this.entries.map(({ at, ...entry }) => ({ ...entry, ageSeconds: Math.floor((now - at) / 1000) }));
  }

  private note(persona: string, { host, port }: Destination, failure: Failure): void {
    const own = this.entries.filter((entry) => entry.persona === persona);
    const same = own.find((entry) => entry.host === host && entry.port === port && entry.failure === failure);
    const dropped = same ?? own[MAX_FOR_PERSONA - 1];
    const count = (same?.count ?? 0) + 1;
    const entry = { id: ++this.lastId, persona, host, port, failure, count, at: this.clock.now() };
    this.entries = [entry, ...this.entries.filter((each) => each !== dropped)].slice(0, MAX_IN_ALL);
  }
}
