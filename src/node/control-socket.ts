/**
 * Where a running node is found. Its control socket is also its lock on the home: the system closes a socket
 * however its process ends, so no lock goes stale.
 *
 * Each contender listens on a socket of its own in `run/` and only then looks for others that answer. Of any two,
 * the one that listened later finds the other and gives up, so at most one keeps the lock. On Windows a named
 * pipe is exclusive by itself.
 */
import { createHash, randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, messageOf, RunError } from '../config/errors.js';
import { keyPath } from '../config/home/key-file.js';
import { makeFolder } from '../config/parse/files.js';

export interface Claim {
  release(): void;
}

/** A socket's path holds 104 bytes on macOS and 108 on Linux, and Node silently truncates a longer one. */
const MAX_FOLDER_BYTES = 80;
const ATTEMPTS = 4;
const MAX_CONNECTIONS = 64;
const windows = process.platform === 'win32';

const runFolder = (dir: string): string => resolve(dir, 'run');

const socketsIn = (folder: string): string[] =>
  fs.existsSync(folder) ? fs.readdirSync(folder).filter((name) => name.endsWith('.sock')) : [];

/** Derived from the private key, so that another user cannot guess the name and take it first. */
function pipeName(dir: string): string {
  const hash = createHash('sha256')
    .update(fs.realpathSync.native(dir))
    .update(fs.readFileSync(keyPath(dir)));
  return `\\\\.\\pipe\\prifi-${hash.digest('hex').slice(0, 32)}`;
}

/** Calls `use` with a path to the folder that is short enough for a socket: a temporary symlink, if need be. */
async function withShortPath<T>(folder: string, use: (short: string) => Promise<T>): Promise<T> {
  if (Buffer.byteLength(folder) <= MAX_FOLDER_BYTES) return use(folder);
  const base = Buffer.byteLength(tmpdir()) <= MAX_FOLDER_BYTES - 20 ? tmpdir() : '/tmp';
  const scratch = fs.mkdtempSync(join(base, 'prifi-'));
  try {
    fs.symlinkSync(folder, join(scratch, 'run'));
    return await use(join(scratch, 'run'));
  } finally {
    fs.rmSync(scratch, { recursive: true });
  }
}

/** Undefined if nobody listens there. */
async function dial(path: string): Promise<Socket | undefined> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return socket;
  } catch (error) {
    if (['ENOENT', 'ECONNREFUSED', 'ECONNRESET', 'ENOTSOCK'].includes(codeOf(error) ?? '')) return undefined;
    throw error;
  }
}

async function listen(path: string, accept: (socket: Socket) => void): Promise<Server> {
  const server = createServer(accept);
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(path), 'listening');
  return server;
}

async function claimPipe(dir: string, accept: (socket: Socket) => void): Promise<Claim | undefined> {
  try {
    const server = await listen(pipeName(dir), accept);
    return { release: () => void server.close() };
  } catch (error) {
    if (codeOf(error) === 'EADDRINUSE') return undefined;
    throw error;
  }
}

async function claimFolder(dir: string, accept: (socket: Socket) => void): Promise<Claim | undefined> {
  const folder = runFolder(dir);
  makeFolder(folder);
  fs.chmodSync(folder, 0o700);
  const own = `${randomBytes(6).toString('hex')}.sock`;
  return withShortPath(folder, async (short) => {
    const server = await listen(join(short, own), accept);
    const release = (): void => {
      server.close();
      fs.rmSync(join(folder, own), { force: true });
    };
    let held = false;
    try {
      for (const name of socketsIn(folder).filter((each) => each !== own)) {
        const rival = await dial(join(short, name));
        rival?.destroy();
        if (rival) return undefined;
        fs.rmSync(join(folder, name), { force: true });
      }
      // Another node that dialled between our bind and our listen was refused, and deleted our socket as stale.
      // Later nodes could not find us, so give up this attempt.
      if (!fs.existsSync(join(folder, own))) return undefined;
      fs.chmodSync(join(folder, own), 0o600);
      held = true;
      return { release };
    } finally {
      if (!held) release();
    }
  });
}

function socketError(dir: string, cause: unknown): unknown {
  if (codeOf(cause) === undefined) return cause;
  const nextStep = 'Run this as the owner of the home, and keep the home on a local disk.';
  return new RunError(`The control socket of ${dir} cannot be used: ${messageOf(cause)}.`, nextStep, {
    cause,
  });
}

export async function claimHome(dir: string, accept: (socket: Socket) => void): Promise<Claim> {
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    const claim = await (windows ? claimPipe : claimFolder)(dir, accept).catch((error: unknown) => {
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
export async function dialHome(dir: string): Promise<Socket | undefined> {
  try {
    if (windows) return await dial(pipeName(dir));
    return await withShortPath(runFolder(dir), async (short) => {
      for (const name of socketsIn(short)) {
        const socket = await dial(join(short, name));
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
