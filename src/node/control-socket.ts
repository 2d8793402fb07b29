/**
 * Where a running node is found. Its control socket is also its lock on the home: the system closes a socket
 * however its process ends, so no lock goes stale.
 *
 * Each contender listens on a socket of its own in `run/` and only then looks for others that answer. Of any two,
 * the one that listened later finds the other and gives up, so at most one keeps the lock. Windows has no sockets in
 * folders, so there an entry of `run/` names a pipe.
 */
import { randomBytes, randomInt } from 'node:crypto';
import * as fs from 'node:fs';
import type { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, RunError } from '../config/errors.js';
import { causeOf, nextStepFor } from '../config/parse/file-errors.js';
import { makeFolder } from '../config/parse/files.js';
import { keepOwner } from '../config/parse/ownership.js';
import { remove } from '../system/remove.js';
import { namedPipes, unixSockets, type Endpoints } from './control-endpoints.js';

export interface Claim {
  release(): void;
}

/** A socket's path holds 104 bytes on macOS and 108 on Linux, and Node silently truncates a longer one. */
const MAX_FOLDER_BYTES = 80;
const ATTEMPTS = 4;
const windows = process.platform === 'win32';
const NATIVE = windows ? namedPipes('\\\\.\\pipe\\') : unixSockets;

/** For another private socket in `run/`, with a lock of its own. */
export const sideEntrance = (name: string): Endpoints => ({ ...NATIVE, extension: `.${name}` });

export const runFolder = (dir: string): string => resolve(dir, 'run');

/** Not `existsSync`: a home that is closed to this user must not pass for one in which no node runs. */
const entriesIn = (folder: string, { extension }: Endpoints): string[] =>
  fs.statSync(folder, { throwIfNoEntry: false })
    ? fs.readdirSync(folder).filter((name) => name.endsWith(extension))
    : [];

/** Calls `use` with a path to the folder that is short enough for a socket: a temporary symlink, if need be. */
async function withShortPath<T>(folder: string, use: (short: string) => Promise<T>): Promise<T> {
  if (windows || Buffer.byteLength(folder) <= MAX_FOLDER_BYTES) return use(folder);
  const base = Buffer.byteLength(tmpdir()) <= MAX_FOLDER_BYTES - 20 ? tmpdir() : '/tmp';
  const scratch = fs.mkdtempSync(join(base, 'prifi-'));
  try {
    fs.symlinkSync(folder, join(scratch, 'run'));
    return await use(join(scratch, 'run'));
  } finally {
    remove(scratch);
  }
}

async function claimFolder(
  dir: string,
  accept: (socket: Socket) => void,
  endpoints: Endpoints,
): Promise<Claim | undefined> {
  const folder = runFolder(dir);
  makeFolder(folder, 'subfolder');
  fs.chmodSync(folder, 0o700);
  const own = randomBytes(6).toString('hex') + endpoints.extension;
  return withShortPath(folder, async (short) => {
    const server = await endpoints.listen(join(short, own), accept);
    const release = (): void => {
      server.close();
      remove(join(folder, own));
    };
    let held = false;
    try {
      for (const name of entriesIn(folder, endpoints).filter((each) => each !== own)) {
        const rival = await endpoints.dial(join(short, name));
        rival?.destroy();
        if (rival) return undefined;
        remove(join(folder, name));
      }
      // Another node that dialled between our bind and our listen was refused, and deleted our socket as stale.
      // Later nodes could not find us, so give up this attempt.
      if (!fs.existsSync(join(folder, own))) return undefined;
      fs.chmodSync(join(folder, own), 0o600);
      keepOwner(join(folder, own));
      held = true;
      return { release };
    } finally {
      if (!held) release();
    }
  });
}

function socketError(dir: string, cause: unknown): unknown {
  if (codeOf(cause) === undefined) return cause;
  const problem = `The control socket of ${dir} cannot be used: ${causeOf(cause)}.`;
  return new RunError(problem, nextStepFor(cause), { cause });
}

export async function claimHome(
  dir: string,
  accept: (socket: Socket) => void,
  endpoints = NATIVE,
): Promise<Claim> {
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    const claim = await claimFolder(dir, accept, endpoints).catch((error: unknown) => {
      throw socketError(dir, error);
    });
    if (claim) return claim;
    // Two that start together may each give way to the other.
    await sleep(randomInt(10, 80));
  }
  throw new RunError(
    `A node is already running in ${dir}.`,
    'Stop it first, or give this one its own --home.',
  );
}

/** Undefined if no node runs in this home. */
export async function dialHome(dir: string, endpoints = NATIVE): Promise<Socket | undefined> {
  try {
    return await withShortPath(runFolder(dir), async (short) => {
      for (const name of entriesIn(short, endpoints)) {
        const socket = await endpoints.dial(join(short, name));
        if (socket) return socket;
      }
      return undefined;
    });
  } catch (error) {
    throw socketError(dir, error);
  }
}

export async function isRunning(dir: string): Promise<boolean> {
  const socket = await dialHome(dir);
  socket?.destroy();
  return socket !== undefined;
}
