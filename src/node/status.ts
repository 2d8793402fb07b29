/** What a running node tells its owner. Field names are public: add to them, never rename. */
import type { Role } from '../protocol/group/group.js';

export type State = 'joining' | 'ready' | 'waiting' | 'holding' | 'stopped';

/** A row of the table in `causes.ts`, filled in for one role. */
export interface Explanation {
  readonly state: State;
  /** The row's key, for programs. */
  readonly cause: string;
  readonly reason: string;
  readonly nextStep: string;
}

/** `cause`, `reason` and `nextStep` are there unless it is ready. An earlier release has only `reason`. */
export interface ChannelStatus extends Partial<Explanation> {
  readonly name: string;
  readonly state: State;
  /** Counts the channel's epochs since the relay started; 0 before the first. */
  readonly epoch: number;
  readonly round: number;
  readonly members: number;
  /** At the relay: a later epoch is being set up. That loads every node, so replies are slower meanwhile. */
  readonly preparing?: true;
}

export interface VerdictStatus {
  readonly accused: string;
  readonly role: Role;
  /** `proof` can be checked by anyone. `word` rests on the relay's claim, as for a party that stayed silent. */
  readonly basis: 'proof' | 'word';
  readonly why: string;
}

/** A node that runs too old a release to link with a peer: this node, or the peer. */
export interface UpgradeStatus {
  readonly role: Role;
  readonly name: string;
  readonly why: string;
}

interface NodeStatus extends Omit<ChannelStatus, 'name'> {
  readonly name: string;
  readonly group: string;
  readonly serial: number;
  readonly channels: readonly ChannelStatus[];
  readonly verdicts: readonly VerdictStatus[];
  /** Relays and guards: what keeps members from being carried on a channel that is `ready`. */
  readonly hindrances?: readonly Explanation[];
  /** The running release. Like `upgrades`, it is absent from a node of the first. */
  readonly version?: string;
  readonly upgrades?: readonly UpgradeStatus[];
}

/**
 * Whether this machine fills its slots within the time that it sets aside for that (R10). An answer that overruns is
 * late. If that happens more often when the slot is the client's own, the relay can see whose it is.
 */
export interface AnswerTiming {
  /** For a round with one small slot. */
  readonly allowanceMs: number;
  /** All rounds since the client started, and those in which it owned a slot. */
  readonly rounds: number;
  readonly overruns: number;
  readonly ownRounds: number;
  readonly ownOverruns: number;
}

/** Traffic that its applications may link anyway, such as one browser's. Each has its own anonymity set (R20). */
export interface PersonaStatus extends Partial<Explanation> {
  readonly name: string;
  /** A `command` persona has a port of its own, and lives as long as its command. */
  readonly kind: 'default' | 'named' | 'command';
  readonly state: State;
  /** How long until it is carried again, if that is known. */
  readonly waitSeconds?: number;
  readonly anonymitySet: number;
  /** Since its traffic began; 0 if it has had none. */
  readonly ageSeconds: number;
  readonly lateRounds: number;
  readonly warnings: readonly string[];
  /** A key for each warning, for programs. */
  readonly warningCauses?: readonly string[];
}

/** `state`, `reason`, `anonymitySet` and `lateRounds` describe the default persona. */
export interface ClientStatus extends NodeStatus {
  readonly role: 'client';
  /** An upper bound on how many members this client is hidden among, itself included (R17). */
  readonly anonymitySet: number;
  readonly minAnonymity: number;
  /** How often, since its traffic began, a round for this client was reported late by some member (R19). */
  readonly lateRounds: number;
  /** The default one comes first. */
  readonly personas: readonly PersonaStatus[];
  /** After `prifi finish`: how long the client still stays as cover. */
  readonly leavingInSeconds?: number;
  /** An estimate of what the client has sent and received since its start, cover included. */
  readonly data?: { readonly bytes: number; readonly seconds: number };
  readonly answerTiming: AnswerTiming;
  readonly downstream: 'udp' | 'tcp';
  /** Set while broadcasts do arrive, but the relay finds the link quicker. */
  readonly broadcastUnused?: boolean;
  /** The channel that carries its traffic. */
  readonly channel: string;
  /** Set if it reached the relay from outside the office. */
  readonly outside?: boolean;
  /** Set while a move to this channel waits for the user's consent (R14). */
  readonly move?: { readonly outside: boolean; readonly channel: string };
  readonly socks: string;
  /** Its `relay` setting, if it has one, which replaces the addresses of the group file. */
  readonly relay?: string | undefined;
  /** Sentences for the user that do not stop traffic. */
  readonly warnings: readonly string[];
}

export interface RelayStatus extends NodeStatus {
  readonly role: 'relay';
  readonly clients: readonly {
    readonly name: string;
    readonly state: 'member' | 'joining' | 'away' | 'backed-off' | 'convicted';
    /** Set while it has its place by an invitation, and no signed file holds its key. */
    readonly invited?: true;
    /** The release that it said it runs when it last connected, if it has since the relay started. */
    readonly version?: string | undefined;
    /** Set for an hour after it was dropped for holding the others up, by silence or by slow answers. */
    readonly heldUpSecondsAgo?: number | undefined;
  }[];
  readonly guards: readonly {
    readonly name: string;
    readonly state: 'connected' | 'away' | 'convicted';
    readonly version?: string | undefined;
    /** Pad bytes from this guard that no round has used yet. */
    readonly padBuffer: number;
  }[];
  readonly flows: number;
  /** Absent if it does not broadcast. `errors` counts since the start, and `problem` is there while none go out. */
  readonly broadcast?: { readonly errors: number; readonly problem?: string };
  /** Totals since the start, over all channels and pseudonyms. */
  readonly totals: {
    readonly epochs: number;
    readonly rounds: number;
    /** The sum, over those rounds, of the time from sending to decoding. */
    readonly roundMs: number;
    readonly upstreamBytes: number;
    readonly downstreamBytes: number;
    readonly slotBytes: number;
    readonly answerBytes: number;
    readonly broadcastBytes: number;
    readonly unicastBytes: number;
    readonly padBytes: number;
    readonly damagedSlots: number;
    /** How often rounds came too late for their release at some member (R19). */
    readonly lateNotices: number;
  };
}

export interface GuardStatus extends NodeStatus {
  readonly role: 'guard';
}

export type Status = ClientStatus | RelayStatus | GuardStatus;

export const noTotals = (): RelayStatus['totals'] => ({
  epochs: 0,
  rounds: 0,
  roundMs: 0,
  upstreamBytes: 0,
  downstreamBytes: 0,
  slotBytes: 0,
  answerBytes: 0,
  broadcastBytes: 0,
  unicastBytes: 0,
  padBytes: 0,
  damagedSlots: 0,
  lateNotices: 0,
});
