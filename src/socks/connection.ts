/**
 * One application's connection to the port, from its handshake to its close. It reaches a destination only
 * through the dialer (R18), answers only with the dialer's result, and has a deadline until it carries a flow.
 */
import type { Socket } from 'node:net';
import { Destination, type Dialer, type Stream } from '../protocol/flows/dialer.js';
import type { Alarm } from '../protocol/host/host.js';
import { SocketFlow, type SocketFlowEvents, type Timing } from '../transport/socket-flow.js';
import type { Caller, Credentials, Outcome, PlainRequest, Refusal } from './dialect.js';
import { Handshake } from './handshake.js';
import { Forwarder } from './http/forwarder.js';
import { answer as httpAnswer } from './http/pages.js';
import type { Persona, PersonaNames } from './persona-names.js';
import { replyWithName, answer as socks5Answer } from './socks5-wire.js';
import { serveUdp } from './udp.js';

/**
 * How long a refused application has to read its reply. Closing at once with unread input would send a TCP reset,
 * which can discard the reply.
 */
const LINGER_MS = 5000;

export interface ConnectionOptions {
  dialerFor(caller: Caller): Dialer | Refusal;
  readonly credentials: Credentials | undefined;
  readonly clock: Timing;
  readonly handshakeMs: number;
  readonly replyMs: number;
  readonly keepAliveMs: number;
  readonly names: PersonaNames;
  /** Where a request for `to` really goes, if anywhere. */
  route(persona: Persona, to: Destination): Destination | undefined;
  closed(connection: Connection): void;
}

type State =
  | { readonly type: 'handshake'; readonly handshake: Handshake }
  | { readonly type: 'dialling' | 'carrying'; readonly stream: Stream }
  | { readonly type: 'associated'; readonly stop: () => void }
  | { readonly type: 'forwarding' | 'leaving' };

export class Connection {
  private state: State;
  private readonly flow: SocketFlow;
  /** From the first plain HTTP request on. */
  private forwarder: Forwarder | undefined;
  private deadline: Alarm | undefined;
  private applicationEnded = false;
  /** Bytes of the proxy's own replies that are not yet flushed. They go before the stream's, and earn no credit. */
  private replying = 0;

  constructor(
    private readonly socket: Socket,
    private readonly options: ConnectionOptions,
  ) {
    this.state = { type: 'handshake', handshake: new Handshake(options.credentials) };
    const events: SocketFlowEvents = {
      ended: () => this.onEnded(),
      reset: () => this.release(),
      // Nothing to do: the tunnel is slowed by withholding `consumed`, which is called only as writes are
      // flushed.
      drain: () => undefined,
      flushed: (count) => this.onFlushed(count),
      closed: () => {
        this.deadline?.cancel();
        options.closed(this);
      },
    };
    this.flow = new SocketFlow(socket, events, { clock: options.clock, local: true });
    socket.on('data', (bytes: Buffer) => this.onData(bytes));
    this.setDeadline(options.handshakeMs, () => this.leave());
  }

  /** Whether the server may drop this connection to make room: it neither carries a flow nor waits for one. */
  get expendable(): boolean {
    if (this.forwarder?.holdsStream) return false;
    return this.state.type === 'handshake' || this.state.type === 'leaving';
  }

  /** Resets both sides. */
  abort(): void {
    this.release();
    this.flow.reset();
  }

  /** Resets the application's side alone. */
  abandon(): void {
    this.flow.reset();
  }

  private onData(bytes: Uint8Array): void {
    const { state } = this;
    if (state.type === 'carrying') this.forward(state.stream, bytes);
    else if (state.type === 'handshake') this.negotiate(state.handshake, bytes);
    else this.forwarder?.exchange?.fromApplication(bytes);
  }

  private forward(stream: Stream, bytes: Uint8Array): void {
    if (stream.write(bytes)) this.flow.resume();
    else this.flow.pause();
  }

  private reply(bytes: Uint8Array): void {
    this.replying += bytes.length;
    this.flow.write(bytes);
  }

  private onFlushed(count: number): void {
    const own = Math.min(count, this.replying);
    this.replying -= own;
    if (count === own) return;
    if (this.state.type === 'carrying') this.state.stream.consumed(count - own);
    else this.forwarder?.exchange?.onFlushed(count - own);
  }

  private onEnded(): void {
    this.applicationEnded = true;
    if (this.state.type === 'carrying') this.state.stream.end();
    else if (this.state.type === 'forwarding') this.forwarder?.exchange?.onApplicationEnded();
    else if (this.state.type !== 'dialling') this.leave();
  }

  private negotiate(handshake: Handshake, bytes: Uint8Array): void {
    const progress = handshake.feed(bytes);
    if (progress.reply.length > 0) this.reply(progress.reply);
    if (progress.type === 'refused') this.leave();
    if (progress.type !== 'request') return;
    const { request, caller, rest } = progress;
    if (request.type === 'connect') this.connect(caller, request.to, request.answer, rest);
    else if (request.type === 'plain') this.forwardPlain(caller, request, rest, handshake);
    else if (request.type === 'associate') this.associate(caller, request.from);
    else this.leave(this.lookUp(caller, request.type, request.host));
  }

  /** Answered at once and from no round, so the reply's time tells an application nothing of their arrival (R19). */
  private lookUp(caller: Caller, type: 'resolve' | 'resolve-address', host: string): Uint8Array {
    const { names } = this.options;
    const dialer = this.options.dialerFor(caller);
    if (typeof dialer === 'string') return socks5Answer(dialer);
    const persona = { caller, dialer };
    if (type === 'resolve') return socks5Answer('opened', new Destination(names.resolve(persona, host), 0));
    const name = names.nameOf(persona, host);
    return name === undefined ? socks5Answer('host-unreachable') : replyWithName(name);
  }

  /** Starts the wait for the dialer's result. Undefined if the request has been refused instead. */
  private admit(
    caller: Caller,
    given: Destination,
    answer: (outcome: Outcome) => Uint8Array,
  ): { dialer: Dialer; to: Destination } | undefined {
    const dialer = this.options.dialerFor(caller);
    const to = typeof dialer === 'string' ? undefined : this.options.route({ caller, dialer }, given);
    if (typeof dialer === 'string' || !to) {
      this.leave(answer(typeof dialer === 'string' ? dialer : 'host-unreachable'));
      return undefined;
    }
    this.setDeadline(this.options.replyMs, () => this.leave(answer('timed-out')));
    return { dialer, to };
  }

  private forwardPlain(caller: Caller, request: PlainRequest, early: Uint8Array, handshake: Handshake): void {
    const admitted = this.admit(caller, request.to, httpAnswer);
    if (!admitted) return;
    const forwarder = (this.forwarder ??= new Forwarder(this.flow, this.options.clock));
    this.state = { type: 'forwarding' };
    forwarder.begin(admitted.dialer, admitted.to, request, early, {
      opened: () => this.deadline?.cancel(),
      leave: (reply) => this.leave(reply),
      done: (rest) => this.awaitNextRequest(handshake, rest),
    });
  }

  private awaitNextRequest(handshake: Handshake, early: Uint8Array): void {
    handshake.expectHttp();
    this.state = { type: 'handshake', handshake };
    this.setDeadline(this.options.keepAliveMs, () => this.leave());
    this.flow.resume();
    this.negotiate(handshake, early);
    if (this.applicationEnded) this.onEnded();
  }

  private connect(
    caller: Caller,
    given: Destination,
    answer: (outcome: Outcome) => Uint8Array,
    early: Uint8Array,
  ): void {
    const { flow } = this;
    this.forwarder?.close();
    const admitted = this.admit(caller, given, answer);
    if (!admitted) return;
    flow.pause();
    const stream = admitted.dialer.connect(admitted.to, {
      opened: () => {
        this.deadline?.cancel();
        this.state = { type: 'carrying', stream };
        this.reply(answer('opened'));
        if (early.length > 0) this.forward(stream, early);
        else flow.resume();
        if (this.applicationEnded) stream.end();
      },
      failed: (failure) => {
        this.state = { type: 'leaving' };
        this.leave(answer(failure));
      },
      data: (bytes) => flow.write(bytes),
      ended: () => flow.end(),
      reset: () => {
        const answered = this.state.type === 'carrying';
        this.state = { type: 'leaving' };
        if (answered) flow.resetInOrder();
        else this.leave(answer('not-ready'));
      },
      drain: () => flow.resume(),
    });
    this.state = { type: 'dialling', stream };
  }

  private associate(caller: Caller, from: Destination | undefined): void {
    const { localAddress, remoteAddress: peerAddress } = this.socket;
    if (localAddress === undefined || peerAddress === undefined) {
      this.abort();
      return;
    }
    let answered = false;
    this.setDeadline(this.options.replyMs, () => this.leave(socks5Answer('timed-out')));
    const stop = serveUdp(
      {
        dialer: () => this.options.dialerFor(caller),
        route: (dialer, to) => this.options.route({ caller, dialer }, to),
        localAddress,
        peerAddress,
        from,
      },
      {
        opened: (bound) => {
          this.deadline?.cancel();
          answered = true;
          this.reply(socks5Answer('opened', bound));
        },
        failed: (failure) => this.leave(socks5Answer(failure)),
        closed: () => (answered ? this.abort() : this.leave(socks5Answer('not-ready'))),
      },
    );
    this.state = { type: 'associated', stop };
  }

  /** Closes a connection that carries no stream, discarding whatever else the application sends. */
  private leave(reply?: Uint8Array): void {
    this.forwarder?.close();
    this.release();
    if (reply) this.reply(reply);
    this.flow.end();
    this.flow.resume();
    // A slow reader may have much of a server's answer still to take from the kernel, which a reset would discard.
    this.setDeadline(LINGER_MS, () => (this.forwarder ? this.socket.destroy() : this.flow.reset()));
  }

  /** Gives up whatever the dialer holds for this connection. */
  private release(): void {
    const { state } = this;
    this.state = { type: 'leaving' };
    this.deadline?.cancel();
    this.forwarder?.reset();
    if (state.type === 'dialling' || state.type === 'carrying') state.stream.reset();
    else if (state.type === 'associated') state.stop();
  }

  private setDeadline(milliseconds: number, action: () => void): void {
    this.deadline?.cancel();
    this.deadline = this.options.clock.after(milliseconds, action);
  }
}
