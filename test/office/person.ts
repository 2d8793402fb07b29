import { Echo } from '../../harness/sim/network.js';

/** A user, with one named persona whose application dials again by itself, and now and then a command's. */
export class Person {
  present = false;
  /** Every persona that it has asked for. `kind` is `named`, `browser` or `probe`; `end` says how one ended. */
  personas = [];
  #live = [];
  #obstacles;
  #lastGapAt = -Infinity;

  constructor(client, obstacles) {
    this.client = client;
    this.clock = client.network.clock;
    this.#obstacles = obstacles;
  }

  start() {
    this.client.start();
    this.present = true;
  }

  stop() {
    this.#goAway('closed');
    this.client.leave();
  }

  /** Both threads stand still, and its links fall silent. */
  shutLid(milliseconds) {
    const { client } = this;
    const threads = [client.life, client.applicationLife];
    const commands = this.#live.filter(({ kind }) => kind !== 'named');
    this.#goAway('lid');
    client.blackOut(milliseconds);
    for (const thread of threads) thread.freeze();
    this.clock.after(milliseconds, () => {
      for (const thread of threads) thread.thaw();
      for (const { name } of commands) client.application.closeCommand(name);
      this.present = true;
    });
  }

  loseWiFi(milliseconds) {
    this.noteSets();
    this.#lastGapAt = this.clock.now();
    this.client.blackOut(milliseconds);
  }

  /** Opens a command's persona, and closes it so long after its first echo. */
  command(kind, lasts) {
    const name = `${kind}-${this.personas.length}`;
    this.#open({ kind, name, lasts }, this.client.application.openCommand(name));
  }

  keepNamed() {
    if (this.#live.some(({ kind }) => kind === 'named')) return;
    this.#open({ kind: 'named', name: 'mail', lasts: Infinity }, this.client.application.named('mail'));
  }

  /** Sends a few bytes in each persona that is carried. Says whether there was one. */
  type() {
    return this.#live.filter(({ flow }) => flow.state === 'open' && flow.send(32)).length > 0;
  }

  /** A set only shrinks, so the least that the status has shown is what the persona had in the end. */
  noteSets() {
    const carried = this.#live.filter(({ flow }) => flow.state === 'open' && flow.received > 0);
    const statuses = carried.length > 0 ? this.client.status().personas : [];
    for (const persona of carried) {
      const { state, anonymitySet } = statuses.find(({ name }) => name === persona.name);
      if (state === 'ready') persona.set = Math.min(persona.set ?? Infinity, anonymitySet);
    }
  }

  look() {
    const now = this.clock.now();
    for (const persona of this.#live) {
      const { flow } = persona;
      if (persona.waitMs === undefined && (flow.received > 0 || flow.over)) {
        persona.waitMs = now - persona.askedAt;
        persona.foreseenMs = this.#obstacles.blockedMs(this.client) - persona.blockedBefore;
        this.noteSets();
      }
      if (flow.over) {
        const ownGap = now - this.#lastGapAt < 60_000;
        this.#end(persona, flow.received === 0 ? 'refused' : ownGap ? 'gap' : 'others');
      } else if (now > persona.askedAt + persona.waitMs + persona.lasts) {
        this.noteSets();
        this.#end(persona, 'closed');
      }
    }
  }

  #open(about, dialer) {
    const flow = new Echo(this.client, { dialer }).send(200);
    const blockedBefore = this.#obstacles.blockedMs(this.client);
    const persona = { ...about, flow, askedAt: this.clock.now(), blockedBefore };
    this.personas.push(persona);
    this.#live.push(persona);
  }

  #end(persona, how) {
    persona.end = how;
    this.#live = this.#live.filter((each) => each !== persona);
    if (persona.kind !== 'named' && how !== 'lid') this.client.application.closeCommand(persona.name);
  }

  #goAway(how) {
    this.noteSets();
    for (const persona of this.#live) this.#end(persona, how);
    this.present = false;
  }
}
