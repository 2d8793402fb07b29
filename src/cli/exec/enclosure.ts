/** Starts a program in namespaces of its own, where a gateway to one persona is the only way out. */
import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import type { Duplex } from 'node:stream';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { messageOf, RunError } from '../../config/errors.js';
import { openHome } from '../../config/home/home.js';
import { startGateway, type Gateway } from '../../gateway/gateway.js';
import { receiveDescriptors, socketPair } from '../../gateway/linux/descriptors.js';
import { koffi, libc } from '../../gateway/linux/libc.js';
import type { BorrowedPersona } from '../../node/control-requests.js';
import { parseAddress, type Address } from '../../transport/address.js';
import { desktopOf } from './desktop.js';
import { forward } from './forwards.js';
import { findLauncher, Obstacle, obstacleOf } from './obstacles.js';
import { REPORTS, type Plan, type Report } from './plan.js';
import { viewOf } from './view.js';

const INSIDE = fileURLToPath(new URL('inside.js', import.meta.url));
const NAMESPACES = ['--user', '--map-current-user', '--keep-caps', '--net', '--mount', '--uts'];
/** These name proxies and servers that are out of reach inside, or the machine itself. */
const OUTSIDE_ONLY =
  /^((https?|ftp|all|no|rsync|socks)_proxy|SSH_(AUTH_SOCK|CLIENT|CONNECTION)|DBUS_\w+_ADDRESS|(WAYLAND_)?DISPLAY|XAUTHORITY|PULSE_SERVER|SESSION_MANAGER|HOSTNAME|LOCALDOMAIN)$/i;

/** The namespaces were made, but the program could not be run in them. */
export class NotRun extends RunError {
  constructor(
    program: string,
    readonly code: string | undefined,
  ) {
    super(
      code === 'ENOENT' ? `${program} was not found.` : `${program} could not be run (${String(code)}).`,
      'Check that it runs without PriFi.',
    );
  }
}

/** A signal ended the first process inside, before it had become the program. */
export class Interrupted extends RunError {
  constructor(readonly signal: NodeJS.Signals) {
    super(`The start was ended by ${signal}.`, 'Try again.');
  }
}

type Streams = readonly ('inherit' | 'ignore' | 'pipe')[];

function requireLinux(): void {
  if (process.platform !== 'linux')
    throw new Obstacle('Only Linux can hold a program in the tunnel.', 'See docs/exec.md for other ways.');
  try {
    koffi();
  } catch (error) {
    throw error instanceof RunError ? new Obstacle(error.problem, error.nextStep) : error;
  }
}

/** Gives the descriptors that were made inside. `spawned` is called before the child can have ended. */
async function start(
  plan: Plan,
  streams: Streams,
  spawned?: (child: ChildProcess) => void,
): Promise<number[]> {
  const launcher = findLauncher();
  const [near, far] = socketPair();
  try {
    // The environment is in the plan, so that NODE_OPTIONS and the like reach the command alone.
    const child = spawn(launcher, [...NAMESPACES, process.execPath, INSIDE], {
      env: {},
      stdio: [...streams, 'pipe', far],
    });
    await once(child, 'spawn').catch((error: unknown) => {
      throw new Obstacle(`${launcher} did not start: ${messageOf(error)}.`, 'Install util-linux again.');
    });
    const exited = new Promise((resolve) => child.once('exit', resolve));
    spawned?.(child);
    const channel = child.stdio[REPORTS] as Duplex;
    channel.end(JSON.stringify(plan));
    // The stream ends when the command begins, or when the process has ended.
    const lines = (await text(channel).catch(() => '')).split('\n').slice(0, -1);
    const last = lines.map((line) => JSON.parse(line) as Report).at(-1);
    if (!last) await exited;
    if (!last && child.signalCode) throw new Interrupted(child.signalCode);
    if (last?.type !== 'ready')
      throw last?.step === 'command' ? new NotRun(plan.words[0] ?? '', last.code) : obstacleOf(last);
    return receiveDescriptors(near);
  } finally {
    for (const descriptor of [near, far]) libc().close(descriptor);
  }
}

/** Sets everything up, and runs nothing. Gives what stood in the way, if anything did. */
export async function findObstacle(): Promise<Obstacle | undefined> {
  try {
    requireLinux();
    const plan = { view: viewOf({}), forwarded: [], words: [], env: {} };
    for (const descriptor of await start(plan, ['ignore', 'ignore', 'ignore'])) libc().close(descriptor);
    return undefined;
  } catch (error) {
    if (error instanceof Obstacle) return error;
    throw error;
  }
}

export interface EnclosureOptions {
  readonly words: readonly string[];
  readonly env: NodeJS.ProcessEnv;
  /** The three standard ones. */
  readonly streams: Streams;
  readonly persona: Pick<BorrowedPersona, 'proxy' | 'keyLine' | 'ended'>;
  /** The client's, which the command does not get to see: it holds the key and the control socket. */
  readonly home: string;
  readonly desktop: boolean;
  /** Folders that the command needs, wherever they are. */
  readonly kept?: readonly string[];
  /** Ports on this machine's loopback that the command reaches at the same addresses, outside the tunnel. */
  readonly forwarded?: readonly Address[];
  /** Called before the command runs, and before the child can have ended. */
  readonly spawned: (child: ChildProcess) => void;
}

export type Enclosure = Pick<Gateway, 'isSending' | 'close'>;

/** The caller closes it. Its gateway refuses by itself, and for good, once the persona has ended (R20). */
export async function enclose(options: EnclosureOptions): Promise<Enclosure> {
  const { words, persona, home, kept = [], forwarded = [] } = options;
  requireLinux();
  const { socksUser: user, socksPassword: password = '' } = openHome(home, 'client').config;
  const login = user === undefined ? undefined : { user, password };
  const desktop = options.desktop ? desktopOf(options.env) : { kept: [], replaced: {}, env: {} };
  const env = Object.fromEntries(Object.entries(options.env).filter(([name]) => !OUTSIDE_ONLY.test(name)));
  const view = viewOf({ sealed: [home], kept: [...kept, ...desktop.kept], replaced: desktop.replaced });
  const plan = { view, forwarded, words, env: { ...env, ...desktop.env } };
  const [tun = -1, listener = -1, ...listeners] = await start(plan, options.streams, options.spawned);
  const closers = forwarded.map((to, index) => forward(listeners[index] ?? -1, to));
  const proxy = { address: parseAddress(persona.proxy), keyLine: persona.keyLine, login };
  const gateway = await startGateway({ tun, listener, proxy });
  void persona.ended.then(() => gateway.refuse());
  return {
    isSending: () => gateway.isSending(),
    close() {
      for (const close of closers) close();
      gateway.close();
    },
  };
}
