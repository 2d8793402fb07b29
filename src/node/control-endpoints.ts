/** The two kinds of entry in a home's `run/` folder, each of which leads to the node that made it and to nobody else. */
import { createHmac, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { codeOf, RunError } from '../config/errors.js';
import { replaceFile } from '../config/parse/files.js';

export interface Endpoints {
  readonly extension: string;
  /** Makes the entry at `path`. */
  listen(path: string, accept: (socket: Socket) => void): Promise<Server>;
  /** Undefined if the node that made the entry has gone. */
  dial(path: string): Promise<Socket | undefined>;
}

const MAX_CONNECTIONS = 64;

async function listen(path: string, accept: (socket: Socket) => void): Promise<Server> {
  const server = createServer(accept);
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(path), 'listening');
  return server;
}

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

/** The folder's mode keeps other users away. */
export const unixSockets: Endpoints = { extension: '.sock', listen, dial };

const PROOF_BYTES = 32;
const PROOF_MS = 10_000;

const proofOf = (secret: string, challenge: Buffer): Buffer =>
  createHmac('sha256', secret).update(challenge).digest();

/** Reads a challenge or a proof, and leaves what follows it. The socket is closed unless that arrives. */
function readProof(socket: Socket): Promise<Buffer | 'closed' | 'silent'> {
  return new Promise((resolve) => {
    const settle = (result: Buffer | 'closed' | 'silent'): void => {
      clearTimeout(timer);
      socket.off('readable', read);
      if (typeof result === 'string') socket.destroy();
      resolve(result);
    };
    const read = (): void => {
      const bytes = socket.read(PROOF_BYTES) as Buffer | null;
      if (bytes) settle(bytes.length === PROOF_BYTES ? bytes : 'closed');
    };
    const timer = setTimeout(settle, PROOF_MS, 'silent').unref();
    socket.on('readable', read);
    for (const event of ['error', 'close']) socket.on(event, () => settle('closed'));
  });
}

function readEntry(path: string): string[] {
  try {
    return readFileSync(path, 'utf8').split(' ');
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return [];
    throw error;
  }
}

/** A process that this user may not signal is there all the same. */
function exists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

/**
 * On Windows every user can list the pipes, and take any name that is free. So a node takes a new name at each start.
 * Its entry outlasts a crash, and another user could then answer under that name, and send a browser to a proxy of
 * their own. So the entry also holds a secret, and a caller says nothing until the other end has proved that it has it.
 */
export const namedPipes = (prefix: string): Endpoints => ({
  extension: '.pipe',

  async listen(path, accept) {
    const [name, secret] = [`prifi-${randomBytes(16).toString('hex')}`, randomBytes(32).toString('hex')];
    const server = await listen(prefix + name, (socket) => {
      void readProof(socket).then((challenge) => {
        if (typeof challenge === 'string') return;
        socket.write(proofOf(secret, challenge));
        accept(socket);
      });
    });
    try {
      replaceFile(path, `${name} ${secret} ${process.pid}`);
      return server;
    } catch (error) {
      server.close();
      throw error;
    }
  },

  async dial(path) {
    const [name, secret, pid] = readEntry(path);
    if (!name || !secret || !exists(Number(pid))) return undefined;
    const socket = await dial(prefix + name);
    if (!socket) return undefined;
    const challenge = randomBytes(PROOF_BYTES);
    socket.write(challenge);
    const proof = await readProof(socket);
    if (proof === 'silent') {
      const nextStep = `End the process ${Number(pid)} if it is PriFi, and otherwise delete that file.`;
      throw new RunError(`The node that made ${path} does not answer.`, nextStep);
    }
    if (proof !== 'closed' && proof.equals(proofOf(secret, challenge))) return socket;
    socket.destroy();
    return undefined;
  },
});
