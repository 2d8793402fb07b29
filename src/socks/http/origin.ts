/** A stream to one web server under one persona, which may serve several plain requests in turn. */
import type { Destination, Dialer, Stream, StreamEvents } from '../../protocol/flows/dialer.js';
import type { Alarm } from '../../protocol/host/host.js';
import type { Timing } from '../../transport/socket-flow.js';

/** How long a server has to end its side after ours. */
const CLOSE_MS = 5000;

export class Origin {
  readonly stream: Stream;
  /** Whether it has answered a request already. */
  used = false;
  private state: 'dialling' | 'open' | 'closing' | 'over' = 'dialling';
  private readonly ended = { ours: false, theirs: false };
  private uncredited = 0;
  private deadline: Alarm | undefined;

  /** No event comes after `close` or `reset`. */
  constructor(
    private readonly dialer: Dialer,
    private readonly to: Destination,
    private readonly clock: Timing,
    events: StreamEvents,
  ) {
    this.stream = dialer.connect(to, {
      opened: () => {
        this.state = 'open';
        events.opened();
      },
      failed: (failure) => {
        this.state = 'over';
        events.failed(failure);
      },
      data: (bytes) => {
        this.uncredited += bytes.length;
        if (this.open) events.data(bytes);
        else this.reset();
      },
      ended: () => {
        this.ended.theirs = true;
        if (this.open) events.ended();
        else this.forget();
      },
      reset: () => {
        const { state } = this;
        this.forget();
        if (state !== 'closing') events.reset();
      },
      drain: () => {
        if (this.open) events.drain();
      },
    });
  }

  get open(): boolean {
    return this.state === 'open';
  }

  serves(dialer: Dialer, { host, port }: Destination): boolean {
    const same = dialer === this.dialer && host === this.to.host && port === this.to.port;
    return same && this.open && !this.ended.ours && !this.ended.theirs;
  }

  /** Earns the server credit for all that it sent, less the bytes that still wait for the application. */
  credit(waiting: number): void {
    const count = this.uncredited - waiting;
    if (count <= 0 || !this.open) return;
    this.uncredited = waiting;
    this.stream.consumed(count);
  }

  end(): void {
    if (!this.open || this.ended.ours) return;
    this.ended.ours = true;
    this.stream.end();
  }

  /** As a program closes a socket: the server sees an end, and a reset only if it sends more or never ends its side. */
  close(): void {
    if (!this.open) return this.reset();
    this.credit(0);
    this.end();
    if (this.ended.theirs) return this.forget();
    this.state = 'closing';
    this.deadline = this.clock.after(CLOSE_MS, () => this.reset());
  }

  reset(): void {
    if (this.state !== 'over') this.stream.reset();
    this.forget();
  }

  private forget(): void {
    this.state = 'over';
    this.deadline?.cancel();
  }
}
