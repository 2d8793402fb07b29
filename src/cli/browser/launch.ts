/** How one family of browsers is held behind the proxy. */
import type { Address } from '../../transport/address.js';

export interface Launch {
  /** To write before the start, by their paths inside the profile. */
  readonly files: Readonly<Record<string, string>>;
  readonly args: readonly string[];
  readonly env: Readonly<Record<string, string>>;
  /** Matches the name, without its dashes, of any flag that could undo these settings. */
  readonly reserved: RegExp;
}

export type Launcher = (profile: string, proxy: Address) => Launch;
