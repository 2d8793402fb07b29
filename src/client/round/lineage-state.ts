/**
 * The states of a lineage (R17), and why a client may be unable to carry traffic. `lineage.ts` moves between them:
 *
 * | From         | On                                                       | To            |
 * | ------------ | -------------------------------------------------------- | ------------- |
 * | idle         | a first request                                          | active        |
 * | active       | an opening that keeps enough of its set                  | active        |
 * | active       | losing its place, its floor or a buddy; an early restart | cooling-down  |
 * | active       | with `strict`, its fifth notice of lateness              | cooling-down  |
 * | active       | a failure of the application thread                      | cooling-down  |
 * | active       | 15 idle minutes, a scheduled restart, `renew`            | spent or idle |
 * | cooling-down | the end of its time, `renew`                             | spent or idle |
 * | spent        | an opening                                               | idle          |
 * | any          | `stop`                                                   | stopped       |
 *
 * `used` says that this epoch's pseudonym has carried the lineage. A new lineage under that pseudonym would be linked
 * to the old one, so the client is then `spent` until the next opening gives it another.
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
  | {
      readonly kind: 'marked-new' | 'link-lost' | 'alone' | 'early-restart' | 'late-notices' | 'before-start';
    }
  | { readonly kind: 'proxy-failed' }
  | { readonly kind: 'shrunk'; readonly shortfall: Shortfall };

/** The notices of lateness that touched a lineage (R19): how many, and how far they are ahead of the expected rate. */
export interface Notices {
  count: number;
  readonly recent: LeakyBucket;
}

export type LineageState =
  | { readonly kind: 'idle' | 'spent' | 'stopped' }
  | {
      readonly kind: 'active';
      readonly set: ReadonlySet<string>;
      readonly notices: Notices;
      used: boolean;
      lastTraffic: number;
    }
  | { readonly kind: 'cooling-down'; readonly until: number; readonly cause: Breach; used: boolean };

/** A newcomer's flows are new, so they hide only among the members that resumed none. */
export interface Exposure {
  readonly hiddenAmong: number;
  readonly members: number;
}

export type Obstacle =
  | { readonly kind: 'cooling-down'; readonly cause: Breach; readonly leftMs: number }
  | { readonly kind: 'too-few'; readonly shortfall: Shortfall }
  | { readonly kind: 'exposed'; readonly exposure: Exposure | undefined }
  | { readonly kind: 'no-epoch' | 'spent' | 'counting' | 'proxy-failed' };

export function shortfallOf(names: ReadonlySet<string>, policy: Policy): Shortfall | undefined {
  const floor = Math.max(2, policy.minAnonymity);
  if (names.size < floor) return { kind: 'below-floor', size: names.size, floor };
  const buddy = policy.buddies.find((each) => !names.has(each));
  return buddy === undefined ? undefined : { kind: 'no-buddy', buddy };
}
