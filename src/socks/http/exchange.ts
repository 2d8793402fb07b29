/**
 * One plain HTTP request and its answer. A connection has one exchange at a time, so a request that is pipelined behind
 * another waits, and is judged by itself: it gets its own host and persona. Like a stream, an exchange acts only on the
 * application's bytes and on the dialer's events, which come at their release (R19).
 */
import type { Failure, StreamEvents } from '../../protocol/flows/dialer.js';
import { concat, EMPTY } from '../../protocol/wire/bytes.js';
import type { SocketFlow } from '../../transport/socket-flow.js';
import type { PlainRequest } from '../dialect.js';
import { Body } from './body.js';
import type { Origin } from './origin.js';
import { answer, BAD_RESPONSE, badRequest } from './pages.js';
import { Response } from './response.js';

export interface ExchangeEvents {
  opened(): void;
  /** The connection is to close, after `reply` if there is one. */
  leave(reply?: Uint8Array): void;
  /** The connection may go on. `rest` came after the request. */
  done(rest: Uint8Array): void;
}

export class Exchange implements StreamEvents {
  private body: Body;
  private readonly response: Response;
  /** From the application, and not passed on. Reading pauses while there is any. */
  private held: Uint8Array = EMPTY;
  private unflushed = 0;
  private congested = false;
  private applicationEnded = false;
  private serverEnded = false;
  private state: 'dialling' | 'running' | 'switched' | 'over' = 'dialling';

  constructor(
    private readonly request: PlainRequest,
    private readonly origin: Origin,
    private readonly flow: SocketFlow,
    private readonly events: ExchangeEvents,
  ) {
    this.body = new Body(request.framing);
    this.response = new Response(request, this.body);
  }

  fromApplication(bytes: Uint8Array): void {
    this.held = this.held.length > 0 ? concat([this.held, bytes]) : bytes;
    this.advance();
  }

  onApplicationEnded(): void {
    this.applicationEnded = true;
    this.advance();
  }

  onFlushed(count: number): void {
    this.unflushed -= count;
    this.advance();
  }

  /** Also for a stream that an earlier exchange left open. */
  opened(): void {
    this.state = 'running';
    this.events.opened();
    this.send(this.request.head);
    this.advance();
  }

  failed(failure: Failure): void {
    this.leave(answer(failure));
  }

  data(bytes: Uint8Array): void {
    const rest = this.response.take(bytes, (piece) => {
      this.unflushed += piece.length;
      this.flow.write(piece);
    });
    if (!rest) return this.abort(BAD_RESPONSE);
    // Bytes after the answer must not pass for the answer to the next request.
    if (rest.length > 0) this.origin.reset();
    this.advance();
  }

  ended(): void {
    const { response } = this;
    if (!response.sequel) return this.unanswered();
    // An application notices a body that was cut short by this end, as it would with no proxy.
    if (!response.complete) this.flow.end();
    this.serverEnded = true;
    this.advance();
  }

  reset(): void {
    if (this.state === 'dialling') this.leave(answer('not-ready'));
    else if (!this.response.sequel) this.unanswered();
    else if (this.response.complete) this.advance();
    else this.abort(EMPTY);
  }

  drain(): void {
    this.congested = false;
    this.advance();
  }

  private send(bytes: Uint8Array): void {
    if (this.origin.open) this.congested = !this.origin.stream.write(bytes);
  }

  private advance(): void {
    if (this.state === 'over') return;
    if (this.state !== 'dialling' && !this.passRequest()) return;
    if (this.held.length > 0 || (this.congested && this.origin.open)) this.flow.pause();
    else this.flow.resume();
    if (this.state === 'dialling') return;
    this.origin.credit(this.unflushed);
    if (this.applicationEnded && this.held.length === 0) this.origin.end();
    if (this.response.complete || this.serverEnded) this.conclude();
  }

  /** False if the body is malformed, which ends the exchange. */
  private passRequest(): boolean {
    const rest = this.body.take(this.held, (piece) => this.send(piece));
    if (!rest) {
      this.abort(badRequest('A chunk of the body is malformed.'));
      return false;
    }
    this.held = rest;
    if (this.state === 'switched' || this.response.sequel !== 'switch-protocols' || !this.body.complete)
      return true;
    this.state = 'switched';
    this.body = new Body('unframed');
    return this.passRequest();
  }

  private conclude(): void {
    const { response, origin } = this;
    const goesOn = response.complete && response.sequel !== 'close';
    if (!goesOn) this.flow.end();
    // A server that has answered may still be reading the request.
    if (!this.body.complete && !this.applicationEnded && origin.open) return;
    // The next request waits for this, so an application that does not read is owed one answer at most.
    if (this.unflushed > 0) return;
    origin.used = true;
    if (!goesOn || response.sequel !== 'keep-both' || this.serverEnded) origin.close();
    if (!goesOn) return this.leave();
    this.state = 'over';
    this.events.done(this.held);
  }

  /** A server may close an idle connection just as it is used again. Programs know that, and try again if they may. */
  private unanswered(): void {
    const stale = this.origin.used && !this.response.begun;
    this.origin.reset();
    this.leave(stale ? undefined : BAD_RESPONSE);
  }

  /** Resets the server, and tells the application: by `reply`, or by a reset if it has part of an answer already. */
  private abort(reply: Uint8Array): void {
    this.origin.reset();
    if (!this.response.sequel) return this.leave(reply);
    this.state = 'over';
    this.flow.resetInOrder();
  }

  private leave(reply?: Uint8Array): void {
    this.state = 'over';
    this.events.leave(reply);
  }
}
