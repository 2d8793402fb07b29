/** The client's machine on the application thread: its personas, and which of them goes by which name (R20). */
import { asSecret, eraseSecrets } from '../../protocol/crypto/secrets.js';
import type { Association, AssociationEvents, Destination, Dialer } from '../../protocol/flows/dialer.js';
import type { Stream, StreamEvents } from '../../protocol/flows/dialer.js';
import type { Clock, Random } from '../../protocol/host/host.js';
import { at, copy } from '../../protocol/wire/bytes.js';
import type { OwnerKeys, ToApplication } from '../shared/mailbox.js';
import type { SharedMemory } from '../shared/memory.js';
import {
  ALL_PERSONAS,
  COVER_PERSONA,
  DEFAULT_PERSONA,
  isPersonaName,
  PersonaDirectory,
} from '../shared/personas.js';
import { SlewedClock } from '../shared/slewed-clock.js';
import { Stalls } from '../shared/stalls.js';
import { CoverRequests } from './cover-requests.js';
import { FailedRequests } from './failed-requests.js';
import { Persona } from './persona.js';

export interface ApplicationOptions extends SharedMemory {
  /** The same steady clock as the round thread's. */
  readonly clock: Clock;
  readonly random: Random;
  /** The user agrees to cover requests. */
  readonly coverRequests: boolean;
}

/** Each persona erases its keys when the next epoch reaches it, so each needs copies of its own. */
const copyOf = (keys: OwnerKeys): OwnerKeys => ({
  ...keys,
  pseudonyms: keys.pseudonyms.map(({ pseudonym, pseudonymSecret, recordSecret }) => ({
    pseudonym,
    pseudonymSecret: asSecret(copy(pseudonymSecret)),
    recordSecret: asSecret(copy(recordSecret)),
  })),
});

/** As a `Dialer` it stands for the default persona. */
export class Application implements Dialer {
  /** Every timer of this thread runs on it, so that none depends on how far this machine's clock drifts (R19). */
  readonly clock: SlewedClock;
  readonly failures: FailedRequests;
  private readonly directory: PersonaDirectory;
  private readonly personas: readonly Persona[];
  /** Each persona's, for the user's own requests. */
  private readonly dialers: readonly Dialer[];

  constructor(options: ApplicationOptions) {
    const { random } = options;
    const clock = (this.clock = new SlewedClock(options.clock, options.clockMemory));
    const context = { clock, random, stalls: new Stalls(options.stallMemory) };
    this.directory = new PersonaDirectory(options.directoryMemory);
    this.personas = options.personaMemory.map((memory) => new Persona(context, memory));
    this.failures = new FailedRequests(clock);
    this.dialers = this.personas.map(({ dialer }, index) =>
      this.failures.watch(dialer, () => this.directory.nameOf(index)),
    );
    if (!options.coverRequests) return;
    const own = at(this.personas, COVER_PERSONA);
    const others = this.personas.filter((persona) => persona !== own);
    own.cover = new CoverRequests({
      dialer: own.dialer,
      renew: () => own.renew(),
      activity: () => others.reduce((total, { tunnel }) => total + tunnel.activity, 0),
      clock,
      random,
    });
  }

  get flowCount(): number {
    return this.personas.reduce((total, { tunnel }) => total + tunnel.flowCount, 0);
  }

  handle(message: ToApplication): void {
    if (message.type === 'finish') {
      for (const persona of this.personas) persona.finish();
      this.failures.forget();
    } else if (message.type === 'epoch') {
      const { keys } = message;
      for (const persona of this.personas) persona.receive({ ...message, keys: keys && copyOf(keys) });
      eraseSecrets(keys);
    } else if (message.type === 'renew') {
      at(this.personas, message.persona).renew();
      this.failures.forget(this.directory.nameOf(message.persona));
    } else {
      at(this.personas, message.persona).receive(message);
    }
  }

  connect(to: Destination, events: StreamEvents): Stream {
    return at(this.dialers, DEFAULT_PERSONA).connect(to, events);
  }

  associate(events: AssociationEvents): Association {
    return at(this.personas, DEFAULT_PERSONA).dialer.associate(events);
  }

  ping(done: (ok: boolean) => void): void {
    at(this.personas, DEFAULT_PERSONA).tunnel.ping(done);
  }

  /**
   * The persona of this name on the proxy port, which is made on first use. Undefined if the name is not allowed or is
   * a command's, or if there is no room. The dialer is good for a request that is made at once, and is not to be kept.
   */
  named(name: string): Dialer | undefined {
    const persona = this.directory.find(name) ?? this.assign('named', name);
    if (persona === undefined || this.directory.kindOf(persona) === 'command') return undefined;
    return at(this.dialers, persona);
  }

  /** A persona for one command, until `closeCommand`. Undefined if the name is taken or not allowed, or there is no room. */
  openCommand(name: string): Dialer | undefined {
    const persona = this.directory.find(name) === undefined ? this.assign('command', name) : undefined;
    return persona === undefined ? undefined : at(this.dialers, persona);
  }

  /** Its dialer must not be used afterwards. */
  closeCommand(name: string): void {
    const persona = this.directory.find(name);
    if (persona === undefined || this.directory.kindOf(persona) !== 'command') return;
    at(this.personas, persona).renew();
    this.directory.assign(persona, 'unused', '');
    this.failures.forget(name);
  }

  stop(): void {
    for (const persona of this.personas) persona.stop();
  }

  /** A named persona gives up its entry only when nothing is left of it that its applications could be linked to. */
  private assign(kind: 'named' | 'command', name: string): number | undefined {
    const { directory, personas } = this;
    if (!isPersonaName(name)) return undefined;
    const unused = ALL_PERSONAS.filter((each) => directory.kindOf(each) === 'unused');
    const idle = ALL_PERSONAS.filter((each) => directory.kindOf(each) === 'named' && at(personas, each).idle);
    // An entry that a command has just left opens again only after a round or two.
    const persona = unused.find((each) => at(personas, each).tunnel.isOpen) ?? unused[0] ?? idle[0];
    if (persona === undefined) return undefined;
    if (!unused.includes(persona)) at(personas, persona).renew();
    directory.assign(persona, kind, name);
    return persona;
  }
}
