/**
 * What the user has asked for on the member's page. The supervisor sets a flag, and the round thread takes the flags at
 * the look that every client has once a second. So a button neither wakes that thread nor chooses its moment (R10).
 */
import { ALL_PERSONAS, MAX_PERSONAS, PersonaDirectory } from './personas.js';

/** After a flag for each persona. `MOVE` holds the length of the channel's name, which follows it. */
const [FINISH, MOVE, MOVE_NAME] = [MAX_PERSONAS, MAX_PERSONAS + 1, MAX_PERSONAS + 2];

export const createOrdersMemory = (): SharedArrayBuffer => new SharedArrayBuffer(MOVE_NAME + 255);

export class Orders {
  private readonly flags: Buffer;
  private readonly directory: PersonaDirectory;

  constructor(memory: SharedArrayBuffer, directoryMemory: SharedArrayBuffer) {
    this.flags = Buffer.from(memory);
    this.directory = new PersonaDirectory(directoryMemory);
  }

  /** False if no persona on the proxy port has this name. */
  renew(name: string): boolean {
    const persona = this.directory.find(name);
    if (persona === undefined || this.directory.kindOf(persona) === 'command') return false;
    Atomics.store(this.flags, persona, 1);
    return true;
  }

  finish(): void {
    Atomics.store(this.flags, FINISH, 1);
  }

  acceptMove(channel: string): void {
    Atomics.store(this.flags, MOVE, this.flags.write(channel, MOVE_NAME));
  }

  /** Round thread. Each order is given once. */
  take(): { readonly renew: string[]; readonly finish: boolean; readonly move: string | undefined } {
    const isSet = (flag: number): boolean => Atomics.exchange(this.flags, flag, 0) === 1;
    const renew = ALL_PERSONAS.filter(isSet).map((persona) => this.directory.nameOf(persona));
    const length = Atomics.exchange(this.flags, MOVE, 0);
    const move = length > 0 ? this.flags.toString('utf8', MOVE_NAME, MOVE_NAME + length) : undefined;
    return { renew, finish: isSet(FINISH), move };
  }
}
