/** The plain HTTP requests of one connection. It keeps the stream to the last server, for as long as that server does. */
import type { Destination, Dialer, StreamEvents } from '../../protocol/flows/dialer.js';
import type { SocketFlow, Timing } from '../../transport/socket-flow.js';
import type { PlainRequest } from '../dialect.js';
import { Exchange, type ExchangeEvents } from './exchange.js';
import { Origin } from './origin.js';

export class Forwarder {
  exchange: Exchange | undefined;
  private origin: Origin | undefined;

  constructor(
    private readonly flow: SocketFlow,
    private readonly clock: Timing,
  ) {}

  get holdsStream(): boolean {
    return this.origin?.open ?? false;
  }

  /** `early` came after the request's head. */
  begin(
    dialer: Dialer,
    to: Destination,
    request: PlainRequest,
    early: Uint8Array,
    events: ExchangeEvents,
  ): void {
    const kept = this.origin?.serves(dialer, to) ? this.origin : undefined;
    if (!kept) this.close();
    this.origin = kept ?? new Origin(dialer, to, this.clock, this.streamEvents);
    const exchange = new Exchange(request, this.origin, this.flow, {
      ...events,
      done: (rest) => {
        this.exchange = undefined;
        events.done(rest);
      },
    });
    this.exchange = exchange;
    exchange.fromApplication(early);
    if (kept) exchange.opened();
  }

  close(): void {
    this.origin?.close();
    this.origin = this.exchange = undefined;
  }

  reset(): void {
    this.origin?.reset();
    this.origin = this.exchange = undefined;
  }

  /** Between two requests a server has nothing to say. What it does say must not pass for the next answer. */
  private readonly streamEvents: StreamEvents = {
    opened: () => this.exchange?.opened(),
    failed: (failure) => this.exchange?.failed(failure),
    data: (bytes) => (this.exchange ? this.exchange.data(bytes) : this.reset()),
    ended: () => (this.exchange ? this.exchange.ended() : this.close()),
    reset: () => this.exchange?.reset(),
    drain: () => this.exchange?.drain(),
  };
}
