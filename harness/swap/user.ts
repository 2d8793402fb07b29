/**
 * Plays a script at one client. Its times are relay times, which the client maps onto its own clock as it does a
 * round's. The user keeps a diary of what it did, from which `limits.ts` tells whether it gave itself away.
 */
import { ALL_PERSONAS, DEFAULT_NAME } from '../../src/client/shared/personas.js';
import { Destination } from '../../src/protocol/flows/dialer.js';
import { clientOf, inPersona, mappedClockOf, patchOne, personaOf, relayOffsetOf } from '../inside.js';
import { PORTS } from '../sim/internet.js';

const PIECE_BYTES = 32 * 1024;
const MAX_REPLIES = 60;

export class User {
  /**
   * Entries have a relay time, a text and a persona. `timed` marks those whose time shows in what the user does next,
   * `unprompted` those that no record caused, and `refused` a request that the client would not carry.
   */
  diary = [];
  /** For each record: how far slots had `taken` its persona's outbox, and whether flows had more to send before the next. */
  progress = [];
  #watched;
  /** By entry of the client's table: the latest of `progress`. */
  #latest = new Map();
  #personaOfFlow;
  #flows = new Map();
  #steps;
  #offset;
  #alarm;

  constructor(client, script) {
    this.client = client;
    this.clock = mappedClockOf(client);
    this.#steps = [...script];
    this.#personaOfFlow = new Map(script.map(({ flow, persona }) => [flow, persona]));
  }

  /** Call it often. */
  follow() {
    this.#followOffset();
    this.#followProgress();
  }

  #followProgress() {
    const { application } = this.client;
    const backlogged = (index) => inPersona(personaOf(this.client, index)).unsequenced > 0;
    for (const [index, entry] of this.#latest) entry.backlogged ||= backlogged(index);
    if (application === this.#watched) return;
    this.#watched = application;
    for (const index of ALL_PERSONAS) {
      patchOne(personaOf(this.client, index), 'persona.read', (read, message) => {
        const persona = clientOf(this.client).gate.directory.nameOf(index);
        const { taken } = message.progress;
        this.progress.push({ at: this.#now(), persona, taken, backlogged: backlogged(index) });
        this.#latest.set(index, this.progress.at(-1));
        read(message);
      });
    }
  }

  /** The client takes a new offset whenever it is marked new. */
  #followOffset() {
    const offset = relayOffsetOf(this.client) ?? this.#offset;
    if (offset === this.#offset) return;
    this.#offset = offset;
    this.#awaitStep();
  }

  #awaitStep() {
    const [step] = this.#steps;
    this.#alarm?.cancel();
    if (!step) return;
    this.#alarm = this.clock.at(step.at + this.#offset, () => {
      this.#steps.shift();
      // The command to renew goes to the round thread. All else waits for the application thread.
      if (step.act === 'renew') this.#take(step);
      else this.client.applicationLife.wake(() => this.#take(step));
      this.#awaitStep();
    });
  }

  #now = () => this.clock.now() - this.#offset;

  #note(what, more) {
    this.diary.push({ at: this.#now(), what, ...more });
  }

  #noteFlow(what, flow, more) {
    this.#note(`${what} ${flow}`, { persona: this.#personaOfFlow.get(flow), ...more });
  }

  #dialerOf(persona) {
    const { application } = this.client;
    return persona === DEFAULT_NAME ? application : application.named(persona);
  }

  #lose(flow, failure) {
    this.#noteFlow('lose', flow, { refused: failure === 'not-ready' });
  }

  #take(step) {
    const { application, applicationLife, machine } = this.client;
    const flow = this.#flows.get(step.flow);
    const { persona } = step;
    this.#note(`${step.act} ${step.flow ?? ''}`, { persona, unprompted: true });
    switch (step.act) {
      case 'connect':
        return this.#flows.set(step.flow, this.#connect(step));
      case 'associate':
        return this.#flows.set(step.flow, this.#associate(step));
      case 'ping':
        return application.ping((ok) => ok || this.#note(`lose ping ${step.at}`, { persona, refused: true }));
      case 'renew':
        return machine.renew(persona);
      case 'stall':
        applicationLife.freeze();
        return this.clock.after(step.ms, () => {
          this.#note('go on', { endsStall: true });
          applicationLife.thaw();
        });
      case 'crash':
        this.#flows.clear();
        return this.client.crashApplication();
      default:
        return flow?.[step.act](step.bytes);
    }
  }

  #connect({ persona, flow, port, greeting, replies }) {
    const { application } = this.client;
    const unsent = [];
    let [blocked, reading, unread, replied, pieces] = [true, true, 0, 0, 0];
    const flush = () => {
      while (!blocked && unsent.length > 0) {
        const piece = unsent.shift();
        this.#noteFlow('flush', flow);
        if (piece) blocked = !stream.write(piece);
        else stream.end();
      }
    };
    const write = (bytes, text = `${flow}:${pieces++} `) => {
      for (let left = bytes; left > 0; left -= PIECE_BYTES)
        unsent.push(Buffer.alloc(Math.min(left, PIECE_BYTES), text));
      flush();
    };
    const unblock = () => ((blocked = false), flush());
    const read = () => (stream.consumed(unread), (unread = 0));
    const reply = ({ bytes, thinkMs, clock }) => {
      if (thinkMs || clock) this.#noteFlow('look at the clock', flow, { timed: true });
      if (thinkMs)
        application.clock.after(
          thinkMs,
          () => (this.#noteFlow('recall', flow, { unprompted: true }), write(bytes)),
        );
      else write(bytes, clock ? `${Math.floor(this.#now() + 0.0004)} ` : undefined);
    };
    const over = (failure) => ((blocked = true), this.#lose(flow, failure));
    const stream = this.#dialerOf(persona).connect(new Destination(`host-${flow}.test`, port), {
      opened: unblock,
      drain: unblock,
      failed: over,
      reset: over,
      ended: () => undefined,
      data: ({ length }) => {
        unread += length;
        if (reading) read();
        if (replies && replied++ < MAX_REPLIES) reply(replies);
      },
    });
    write(greeting ?? 0);
    return {
      write,
      end: () => (unsent.push(undefined), flush()),
      reset: () => ((blocked = true), stream.reset()),
      'stop-reading': () => (reading = false),
      read: () => ((reading = true), read()),
    };
  }

  #associate({ persona, flow, replies }) {
    const to = new Destination('192.0.2.1', PORTS.echo);
    let [open, sent] = [false, 0];
    const send = (bytes) => {
      if (!open) return;
      this.#noteFlow('datagram', flow);
      association.send(to, Buffer.alloc(bytes, `${flow}:${sent++} `));
    };
    const over = (failure) => ((open = false), this.#lose(flow, failure));
    const association = this.#dialerOf(persona).associate({
      opened: () => (open = true),
      failed: over,
      closed: over,
      datagram: (_, { length }) => replies && sent < MAX_REPLIES && send(length),
    });
    return { send, reset: () => ((open = false), association.close()) };
  }
}
