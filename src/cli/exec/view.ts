/**
 * Decides how the files look to a command. A network namespace leaves two things open: Unix sockets with a path, behind
 * which a resolver, a browser or an ssh master would act for the command outside the tunnel; and files that name the machine.
 */
import { randomBytes } from 'node:crypto';
import { lstatSync, readdirSync, readFileSync, readlinkSync, realpathSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { ADDRESSES } from '../../gateway/addresses.js';
import { HOST_NAME, isWithin, type View } from './plan.js';

/** Servers keep their sockets in these, and replace them when they restart. */
const SOCKET_FOLDERS = ['/run', '/var/run', '/tmp/.X11-unix', '/tmp/.ICE-unix'];
/** Removable drives. */
const FILES_IN_RUN = ['/run/media'];
/** ssh refuses these files unless root or the user owns them, and inside, root's appear as nobody's. */
const SSH_INCLUDES = '/etc/ssh/ssh_config.d';

/** Undefined for what does not exist or may not be read, which the command cannot reach either. */
export function ifPossible<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

const textOf = (path: string): string | undefined => ifPossible(() => readFileSync(path, 'latin1'));

export const existing = (paths: readonly (string | undefined)[]): string[] => [
  ...new Set(paths.flatMap((path) => (path ? (ifPossible(() => realpathSync(path)) ?? []) : []))),
];

const entriesOf = (folder: string): string[] =>
  ifPossible(() => readdirSync(folder).map((name) => join(folder, name))) ?? [];

export const isSocket = (path: string): boolean => ifPossible(() => lstatSync(path).isSocket()) ?? false;

/**
 * The kernel lists a socket under the path that it was bound to, and ssh, for one, renames its own afterwards. So
 * their whole folders are searched. The usual places are too, for servers in other network namespaces.
 */
function socketsOnMachine(): string[] {
  const table = ifPossible(() => readFileSync('/proc/net/unix', 'utf8')) ?? '';
  const bound = [...table.matchAll(/^(?:\S+ +){7}(\/.*)$/gm)].map(([, path = '']) => path);
  const { HOME = '/', SSH_AUTH_SOCK } = process.env;
  const usual = [tmpdir(), join(HOME, '.ssh'), join(HOME, '.gnupg'), SSH_AUTH_SOCK && dirname(SSH_AUTH_SOCK)];
  const neighbours = existing([...bound.map(dirname), ...usual]).flatMap(entriesOf);
  return [...new Set([...existing(bound), ...neighbours])].filter(isSocket);
}

/** An account from a directory service is known only through a socket, and ssh and git insist on having one. */
function accounts(): string | undefined {
  const [user, listed] = [ifPossible(() => userInfo()), textOf('/etc/passwd') ?? ''];
  if (!user || listed.split('\n').some((line) => line.split(':')[2] === String(user.uid))) return undefined;
  const entry = [user.username, 'x', user.uid, user.gid, '', user.homedir, user.shell].join(':');
  return `${Buffer.from(entry).toString('latin1')}\n${listed}`;
}

function replacements(): Record<string, string> {
  const sources = textOf('/etc/nsswitch.conf')?.replace(/^\s*hosts\s*:.*$/gm, '');
  const files = {
    '/etc/resolv.conf': `nameserver ${ADDRESSES.resolver}\n`,
    '/etc/nsswitch.conf': `${sources ?? ''}\nhosts: files dns\n`,
    '/etc/hosts': '127.0.0.1 localhost\n::1 localhost\n',
    '/etc/hostname': `${HOST_NAME}\n`,
    '/etc/machine-id': `${randomBytes(16).toString('hex')}\n`,
    '/etc/passwd': accounts(),
    ...Object.fromEntries(entriesOf(SSH_INCLUDES).map((path) => [path, textOf(path)])),
  };
  return Object.fromEntries(
    Object.entries(files).flatMap(([path, text]) => {
      // A link whose target in /run is missing, as while the resolver's service is stopped, gets that target.
      const dangling = ifPossible(() => resolve(dirname(path), readlinkSync(path)));
      const [target = dangling?.startsWith('/run/') ? dangling : undefined] = existing([path]);
      return target === undefined || text === undefined ? [] : [[target, text]];
    }),
  );
}

/** NixOS finds its programs through links in /run. */
const linksInRun = (): Record<string, string> =>
  Object.fromEntries(
    entriesOf('/run').flatMap((path) => {
      const target = ifPossible(() => readlinkSync(path));
      return target === undefined ? [] : [[path, target]];
    }),
  );

export interface Wishes {
  readonly sealed?: readonly string[];
  readonly kept?: readonly string[];
  readonly replaced?: Readonly<Record<string, string>>;
}

export function viewOf(wishes: Wishes): View {
  const { XDG_RUNTIME_DIR, TMPDIR } = process.env;
  const inRun = existing([XDG_RUNTIME_DIR, TMPDIR]).filter((folder) => isWithin(folder, '/run'));
  const sealed = existing(wishes.sealed ?? []);
  // Sorted, so that a folder comes before those inside it.
  const emptied = existing([...SOCKET_FOLDERS, ...inRun, ...sealed]).sort();
  const kept = existing([...FILES_IN_RUN, ...(wishes.kept ?? [])]);
  const masked = socketsOnMachine().filter(
    (path) => !kept.includes(path) && !emptied.some((folder) => isWithin(path, folder)),
  );
  return {
    emptied,
    sealed,
    kept,
    masked,
    replaced: { ...replacements(), ...wishes.replaced },
    links: linksInRun(),
  };
}
