/** The handle that starting a role returns. */
import type { ClientStatus, Status } from './status.js';

export interface RunningNode<S extends Status = Status> {
  status(): S;
  /** Takes up the group file that is in the home now, if it is newer than the one in use. */
  reload(): void;
  /** Tells the peers that it is leaving, and frees every socket, thread and timer. */
  stop(): Promise<void>;
}

export interface RunningClient extends RunningNode<ClientStatus> {
  /** One anonymous echo off the relay, in milliseconds. Rejects with the reason if it is not carried. */
  ping(): Promise<number>;
  /** Ends the lineage and its flows, so that later traffic is not linked to earlier traffic (R17). */
  renew(): void;
}
