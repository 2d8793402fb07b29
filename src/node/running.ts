/** The handle that starting a role returns. */
import type { Consent } from './consent.js';
import type { ClientStatus, Status } from './status.js';

export type CommandKind = 'browser' | 'exec';

export interface RunningNode<S extends Status = Status> {
  status(): S;
  /** Takes up the group file that is in the home now, if it is newer than the one in use. */
  reload(): Promise<void>;
  /** Tells the peers that it is leaving, and frees every socket, thread and timer. */
  stop(): Promise<void>;
  /** Resolves when the node asks to be stopped. */
  readonly finished?: Promise<void>;
}

/** How a command reaches its persona: through the proxy port, with `keyLine` ahead of each connection. */
export interface CommandAccess {
  readonly name: string;
  readonly keyLine: string;
  readonly proxy: string;
}

export interface CommandPersona {
  readonly access: CommandAccess;
  /** Why it has ended for good, once it has. */
  ended(): string | undefined;
  close(): void;
}

export interface RunningClient extends RunningNode<ClientStatus> {
  /** One anonymous echo off the relay, in milliseconds. Rejects with the reason if it is not carried. */
  ping(): Promise<number>;
  /** Ends a persona, or the default one, so that its later traffic is not linked to earlier traffic (R20). */
  renew(name?: string): void;
  openCommand(kind?: CommandKind): Promise<CommandPersona>;
  consent(): Consent | undefined;
  /** Throws unless the move to this channel still waits. */
  acceptMove(channel: string): void;
  /** Ends all personas. The client stays as cover for a few minutes, and is then `finished`. */
  finish(): void;
}
