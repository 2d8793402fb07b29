/** What passes between `enclosure.ts` and the first process inside the namespaces, `inside.ts`. */
import type { Address } from '../../transport/address.js';

/** That process's descriptors: a stream for the plan and its reports, and a socket for the gateway's descriptors. */
export const [REPORTS, DESCRIPTORS] = [3, 4];

/** How the files look from inside. Every path is absolute, and holds no symbolic link. */
export interface View {
  /** Folders that appear empty. */
  readonly emptied: readonly string[];
  /** Those of them that take no files either, since what a user saved there would be lost. */
  readonly sealed: readonly string[];
  /** Folders and sockets that stay within reach, even inside one of those. */
  readonly kept: readonly string[];
  /** Sockets elsewhere, which refuse every connection. */
  readonly masked: readonly string[];
  /** Files with other contents, given as Latin-1. */
  readonly replaced: Readonly<Record<string, string>>;
  /** Symbolic links to make in the emptied folders, with their targets. */
  readonly links: Readonly<Record<string, string>>;
}

export interface Plan {
  readonly view: View;
  /** Loopback addresses to listen on. Their descriptors follow the gateway's two, of which there are 8 at most in all. */
  readonly forwarded: readonly Address[];
  /** With none, the process ends once all is set up. */
  readonly words: readonly string[];
  readonly env: Readonly<Record<string, string | undefined>>;
}

export type Step = 'device' | 'files' | 'privileges' | 'command';

/** One line of JSON each. `ready` comes just before the command is run, so a failure of that may follow it. */
export type Report =
  | { readonly type: 'ready' }
  | { readonly type: 'failed'; readonly step: Step; readonly code?: string; readonly message: string };

export const HOST_NAME = 'localhost';

export const isWithin = (path: string, folder: string): boolean => `${path}/`.startsWith(`${folder}/`);
