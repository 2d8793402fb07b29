/**
 * How one family of browsers is held behind the proxy. A browser may not find its profile's files, as when it has a
 * temporary folder of its own. So whatever stops a leak is also in `args` or `env`, which it keeps when it restarts.
 */
import type { Address } from '../../transport/address.js';

export interface Launch {
  /** To write before the start, by their paths inside the profile. */
  readonly files: Readonly<Record<string, string>>;
  readonly args: readonly string[];
  readonly env: Readonly<Record<string, string>>;
}

export interface Launcher {
  /** `enclosed` says that it has no way out but the tunnel, and so may send datagrams around the proxy. */
  launch(profile: string, proxy: Address, enclosed?: boolean): Launch;
  /** The lines that `--settings` prints, for a profile that the user keeps. */
  settings(proxy: Address): string[];
  /** The flags that a user may add, without their dashes. None changes the profile, or the way that traffic takes. */
  readonly safeFlags: readonly string[];
  /** Matches the variables of the environment that would add flags, or choose another profile. */
  readonly overriding: RegExp;
}
