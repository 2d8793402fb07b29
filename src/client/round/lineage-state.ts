/**
 * The states of a persona's lineage (R17, R20), and why it may be unable to carry traffic. `lineage.ts` moves between
 * them:
 *
 * | From                | On                                                     | To           |
 * | ------------------- | ------------------------------------------------------ | ------------ |
 * | idle                | a first request                                        | active       |
 * | active              | an opening that keeps enough of its set                | active       |
 * | active              | a `Breach`                                             | cooling-down |
 * | active              | 15 minutes with no socket, or a scheduled restart      | idle         |
 * | active, a command's | a `Breach` or a scheduled restart                      | ended        |
 * | active, for cover   | a `Breach`                                             | idle         |
 * | cooling-down        | the end of its time                                    | idle         |
 * | any but stopped     | `renew`                                                | idle         |
 * | any                 | `stop`                                                 | stopped      |
 */
import type { LeakyBucket } from '../../protocol/dcnet/leaky-bucket.js';

export interface Policy {
  readonly minAnonymity: number;
  readonly buddies: readonly string[];
  readonly strict: boolean;
  readonly cooldownSeconds: readonly [number, number];
}

/** What a set of members lacks for this user's policy. */
export type Shortfall =
  | { readonly kind: 'below-floor'; readonly size: number; readonly floor: number }
  | { readonly kind: 'no-buddy'; readonly buddy: string };

/** Why a lineage was broken off. */
export type Breach =
  | { readonly kind: 'marked-new' | 'link-lost' | 'alone' | 'early-restart' | 'restart' }
  | { readonly kind: 'late-notices' | 'proxy-failed' | 'before-start' }
  | { readonly kind: 'shrunk'; readonly shortfall: Shortfall };

/** The notices of lateness that touched a lineage (R19): how many, and how far they are ahead of the expected rate. */
export interface Notices {
  count: number;
  readonly recent: LeakyBucket;
}

export interface Active {
  readonly kind: 'active';
  readonly since: number;
  readonly notices: Notices;
  /** The members that have continued through every epoch since it began. */
  set: ReadonlySet<string>;
  /** How many members could have begun it; undefined until the census of its first epoch is complete. */
  candidates: number | undefined;
  lastTraffic: number;
}

export type LineageState =
  | { readonly kind: 'idle' | 'stopped' }
  | Active
  | { readonly kind: 'cooling-down'; readonly until: number; readonly cause: Breach }
  | { readonly kind: 'ended'; readonly cause: Breach };

/** A cool-down, as it outlasts a restart. `earlierSet` is how many members the persona had been hidden among. */
export interface Hold {
  readonly milliseconds: number;
  readonly earlierSet: number | undefined;
}

export type Obstacle =
  | { readonly kind: 'cooling-down'; readonly cause: Breach; readonly leftMs: number }
  | { readonly kind: 'ended'; readonly cause: Breach }
  | { readonly kind: 'too-few'; readonly shortfall: Shortfall }
  | { readonly kind: 'exposed'; readonly candidates: number }
  | { readonly kind: 'no-epoch' | 'no-pseudonym' | 'counting' | 'proxy-failed' | 'finishing' | 'moved' };

/** What the user should know about a persona that is carried. */
export type Warning =
  | { readonly kind: 'exposed'; readonly candidates: number }
  | { readonly kind: 'linkable'; readonly earlierSet: number }
  | { readonly kind: 'at-floor' | 'late-notices' | 'places-lost' };

export const floorOf = ({ minAnonymity }: Policy): number => Math.max(2, minAnonymity);

export function shortfallOf(names: ReadonlySet<string>, policy: Policy): Shortfall | undefined {
  const floor = floorOf(policy);
  if (names.size < floor) return { kind: 'below-floor', size: names.size, floor };
  const buddy = policy.buddies.find((each) => !names.has(each));
  return buddy === undefined ? undefined : { kind: 'no-buddy', buddy };
}
