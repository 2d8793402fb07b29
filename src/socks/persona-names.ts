/** The made-up addresses that RESOLVE has given out. No persona can reach another's, or push one out (R20). */
import { Destination, type Dialer } from '../protocol/flows/dialer.js';
import { parseHost } from '../transport/host-syntax.js';
import { isMadeUp, NameTable } from '../transport/name-table.js';
import type { Timing } from '../transport/socket-flow.js';
import type { Caller } from './dialect.js';

/** A client has a fixed number of dialers, and gives one to another caller when its persona has gone. */
export interface Persona {
  readonly caller: Caller;
  readonly dialer: Dialer;
}

export class PersonaNames {
  private readonly tables = new Map<Dialer, { readonly owner: string; readonly table: NameTable }>();

  constructor(private readonly clock: Timing) {}

  /** An address stands for itself. */
  resolve(persona: Persona, host: string): string {
    const parsed = parseHost(host);
    if (parsed?.kind !== 'name') return host;
    let table = this.tableOf(persona);
    if (!table) {
      table = new NameTable(this.clock);
      this.tables.set(persona.dialer, { owner: JSON.stringify(persona.caller), table });
    }
    return table.addressOf(parsed.name);
  }

  nameOf(persona: Persona, address: string): string | undefined {
    return this.tableOf(persona)?.nameOf(address);
  }

  /** Undefined for a made-up address that is forgotten. To a persona that never used RESOLVE, it is an address like any other. */
  destinationOf(persona: Persona, to: Destination): Destination | undefined {
    const table = isMadeUp(to.host) ? this.tableOf(persona) : undefined;
    if (!table) return to;
    const name = table.nameOf(to.host);
    return name === undefined ? undefined : new Destination(name, to.port);
  }

  clear(): void {
    for (const { table } of this.tables.values()) table.clear();
    this.tables.clear();
  }

  private tableOf({ caller, dialer }: Persona): NameTable | undefined {
    const entry = this.tables.get(dialer);
    if (!entry || entry.owner === JSON.stringify(caller)) return entry?.table;
    entry.table.clear();
    this.tables.delete(dialer);
    return undefined;
  }
}
