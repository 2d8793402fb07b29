/**
 * R20: a persona is traffic that its applications may link anyway, such as one browser profile. Each has a tunnel, a
 * pseudonym and an anonymity set of its own.
 *
 * Both threads keep a fixed table of personas, so a new one starts with no message between them, and every client's
 * round thread goes through the same table. This directory says which entries are in use, and under which names. The
 * application thread assigns them; the round thread does so only before that thread has had a request.
 */

export const MAX_PERSONAS = 16;
export const [DEFAULT_PERSONA, COVER_PERSONA] = [0, 1];
export const DEFAULT_NAME = 'default';

const MAX_NAME_BYTES = 48;
export const isPersonaName = (name: string): boolean => /^[\w.-]{1,48}$/.test(name);

/**
 * - `default` and `named`: on the proxy port. Their applications come back by themselves, so they cool down.
 * - `command`: has a port of its own for as long as one command runs, and ends for good.
 * - `cover`: makes the cover requests, and is never continued by real traffic.
 */
const KINDS = ['unused', 'default', 'cover', 'named', 'command'] as const;
export type PersonaKind = (typeof KINDS)[number];

const [KIND, NAME_LENGTH, WORDS] = [0, 1, 2];
const ENTRIES_USED = WORDS * MAX_PERSONAS;
const NAMES_AT = 4 * (ENTRIES_USED + 1);

export function createDirectoryMemory(): SharedArrayBuffer {
  const memory = new SharedArrayBuffer(NAMES_AT + MAX_NAME_BYTES * MAX_PERSONAS);
  const directory = new PersonaDirectory(memory);
  directory.assign(DEFAULT_PERSONA, 'default', DEFAULT_NAME);
  directory.assign(COVER_PERSONA, 'cover', '');
  return memory;
}

export const ALL_PERSONAS = Array.from({ length: MAX_PERSONAS }, (_, persona) => persona);

export class PersonaDirectory {
  private readonly words: Int32Array;
  private readonly names: Uint8Array;

  constructor(memory: SharedArrayBuffer) {
    this.words = new Int32Array(memory, 0, ENTRIES_USED + 1);
    this.names = new Uint8Array(memory, NAMES_AT);
  }

  /** No entry from this one on has ever been assigned. */
  get entriesUsed(): number {
    return Atomics.load(this.words, ENTRIES_USED);
  }

  kindOf(persona: number): PersonaKind {
    return KINDS[this.load(persona, KIND)] ?? 'unused';
  }

  nameOf(persona: number): string {
    const start = persona * MAX_NAME_BYTES;
    return String.fromCharCode(...this.names.subarray(start, start + this.load(persona, NAME_LENGTH)));
  }

  find(name: string): number | undefined {
    return name === '' ? undefined : ALL_PERSONAS.find((persona) => this.nameOf(persona) === name);
  }

  /** `name` is empty, or passes `isPersonaName`. */
  assign(persona: number, kind: PersonaKind, name: string): void {
    const store = (word: number, value: number): number =>
      Atomics.store(this.words, persona * WORDS + word, value);
    this.names.set(Buffer.from(name, 'latin1'), persona * MAX_NAME_BYTES);
    store(NAME_LENGTH, name.length);
    store(KIND, KINDS.indexOf(kind));
    Atomics.store(this.words, ENTRIES_USED, Math.max(this.entriesUsed, persona + 1));
  }

  private load(persona: number, word: number): number {
    return Atomics.load(this.words, persona * WORDS + word);
  }
}
