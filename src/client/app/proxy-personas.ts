/** Which persona a connection to the proxy port gets, if not the default one. It never falls back on that (R20). */
import type { Dialer } from '../../protocol/flows/dialer.js';
import { ALL_PERSONAS, PersonaDirectory } from '../shared/personas.js';
import type { Application } from './application.js';

export class ProxyPersonas {
  /** Until the first epoch, the round thread may still be filling the directory with the stored holds. */
  started = false;
  /** By their keys, which die with this thread. So a command's port refuses for good after a failure. */
  private readonly commands = new Map<string, { readonly name: string; readonly dialer: Dialer }>();
  private readonly directory: PersonaDirectory;

  constructor(
    private readonly application: Application,
    directoryMemory: SharedArrayBuffer,
  ) {
    this.directory = new PersonaDirectory(directoryMemory);
  }

  named(name: string): Dialer | 'not-ready' | 'no-persona' {
    return this.started ? (this.application.named(name) ?? 'no-persona') : 'not-ready';
  }

  command(key: string): Dialer | 'not-ready' {
    return this.commands.get(key)?.dialer ?? 'not-ready';
  }

  openCommand(name: string, key: string): boolean {
    const dialer = this.application.openCommand(name);
    if (dialer) this.commands.set(key, { name, dialer });
    return dialer !== undefined;
  }

  closeCommand(key: string): void {
    const command = this.commands.get(key);
    this.commands.delete(key);
    if (command) this.application.closeCommand(command.name);
  }

  /** Frees the entries of the commands that an earlier thread served. */
  closeOrphans(): void {
    const { directory } = this;
    for (const persona of ALL_PERSONAS) {
      if (directory.kindOf(persona) === 'command') this.application.closeCommand(directory.nameOf(persona));
    }
  }
}
