/** What starting a node at login or boot takes on one system, as data. Only `service.ts` acts on it. */
import { createHash } from 'node:crypto';
import type { Role } from '../../protocol/group/group.js';

export interface Job {
  readonly role: Role;
  /** An absolute path, as are all others here. */
  readonly home: string;
  /** Empty for the default home. It tells the services of several homes apart. */
  readonly suffix: string;
  /** The Node that runs this command, and the folder of the package. */
  readonly node: string;
  readonly root: string;
  /** The user who installs, and their own folder. */
  readonly user: string;
  readonly userFolder: string;
  /** If root installs: who owns the home. The node then starts at boot, as that user. */
  readonly owner: { readonly uid: number; readonly name: string } | undefined;
  readonly env: NodeJS.ProcessEnv;
}

export interface ServiceFile {
  readonly path: string;
  readonly text: string;
  readonly encoding?: 'utf16le';
  readonly mode?: number;
}

export type Words = readonly [string, ...string[]];

export interface Plan {
  readonly name: string;
  /** The words for "starts at login" or "starts at boot". */
  readonly when: string;
  /** The first is the service itself, and the others are its entry in the system's launcher. */
  readonly files: readonly [ServiceFile, ...ServiceFile[]];
  /** Folders that hold nothing but these files, deepest first. */
  readonly folders?: readonly string[];
  readonly enable: readonly Words[];
  readonly start: readonly Words[];
  /** Lets the service run while its user is logged out. The system may refuse that. */
  readonly linger?: Words;
  /** These also fail where there is nothing to stop or to remove. */
  readonly disable: readonly Words[];
  /** Runs once the files are gone. */
  readonly forget?: Words;
  /** Succeeds if the system would start it. Absent where the file alone decides that. */
  readonly isEnabled?: Words;
  /** Where the node's log goes. */
  readonly log: string | undefined;
}

export const suffixFor = (home: string): string =>
  `-${createHash('sha256').update(home).digest('hex').slice(0, 8)}`;

/** The command line of `prifi WORD` in the job's home. */
export function commandOf({ node, root, home }: Job, word: string, separator = '/'): Words {
  return [node, [root, 'bin', 'prifi.js'].join(separator), word, '--home', home];
}

/** Only a client's own user has a page to open. */
export const hasLauncher = ({ role, owner }: Job): boolean => role === 'client' && !owner;

export const xmlText = (text: string): string =>
  text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
