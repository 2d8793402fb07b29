/**
 * What an owner may ask a running node: one line of JSON each way, then the connection closes. Both lines are
 * bounded in size and in time, and a bad one harms only its own connection. A command's persona is the exception: it
 * lives until its connection closes, and a second line says why if it ends before that.
 */
import type { Socket } from 'node:net';
import { messageOf, RunError } from '../config/errors.js';
import { isTable } from '../config/parse/values.js';
import type { Consent } from './consent.js';
import { dialHome, sideEntrance } from './control-socket.js';
import type { CommandAccess, CommandKind, CommandPersona, RunningClient, RunningNode } from './running.js';
import type { Status } from './status.js';

interface Results {
  status: Status;
  reload: Status;
  renew: Status;
  /** A request of its own, since an earlier release would ignore the name and renew the default persona. */
  'renew-persona': Status;
  finish: Status;
  ping: number;
  consent: Consent | null;
  'accept-move': Status;
  'open-persona': CommandAccess;
}

const VERSION = 1;
const MAX_REQUEST_LENGTH = 1024;
const MAX_REPLY_LENGTH = 4 * 2 ** 20;
const REQUEST_TIMEOUT_MS = 10_000;
/** This long because a ping takes several rounds, and a channel may be set to one round a minute. */
const PING_TIMEOUT_MS = 300_000;
const WATCH_MS = 1000;

/** A client's socket for the requests that must not disturb its rounds: see `client/side-control.ts`. */
export const SIDE_CONTROL = sideEntrance('side');

export class NotRunning extends RunError {
  constructor(dir: string) {
    super(`No node is running in ${dir}.`, 'Start it with "prifi client", "prifi relay" or "prifi guard".');
  }
}

/** The node answered, and said no. */
export class Refused extends RunError {}

export function readLine(socket: Socket, maxLength: number, timeoutMs: number): Promise<string> {
  return new Promise((resolve, reject) => {
    let text = '';
    const deadline = setTimeout(() => socket.destroy(new Error('it is silent')), timeoutMs);
    const gather = (chunk: string): void => {
      text += chunk;
      if (text.length > maxLength) socket.destroy(new Error('the message is too long'));
      else if (chunk.includes('\n')) {
        clearTimeout(deadline);
        socket.off('data', gather);
        resolve(text.slice(0, text.indexOf('\n')));
      }
    };
    socket.setEncoding('utf8').on('data', gather).on('error', reject);
    socket.on('close', () => {
      clearTimeout(deadline);
      reject(new Error('the connection closed'));
    });
  });
}

const isClient = (node: RunningNode): node is RunningClient => 'ping' in node;

function clientOf(node: RunningNode, command: string): RunningClient {
  if (!isClient(node)) throw new Error(`only a client can ${command}`);
  return node;
}

export const lineOf = (message: object): string => `${JSON.stringify(message)}\n`;

/** The system closes the connection however the command ends, so a killed one frees its persona too. */
function lend(socket: Socket, persona: CommandPersona): void {
  if (!socket.writable) return persona.close();
  const watch = setInterval(() => {
    const ended = persona.ended();
    if (ended !== undefined && socket.writable) socket.end(lineOf({ ended }), () => socket.destroy());
  }, WATCH_MS);
  socket.once('close', () => {
    clearInterval(watch);
    persona.close();
  });
  socket.write(lineOf({ result: persona.access }));
}

async function perform(
  { command, name }: Record<string, unknown>,
  node: RunningNode,
): Promise<Status | number | Consent | null> {
  if (command === 'consent') return clientOf(node, 'accept').consent() ?? null;
  if (command === 'ping') return clientOf(node, command).ping();
  if (command === 'renew') clientOf(node, command).renew();
  else if (command === 'renew-persona' && typeof name === 'string') clientOf(node, 'renew').renew(name);
  else if (command === 'accept-move' && typeof name === 'string') clientOf(node, 'accept').acceptMove(name);
  else if (command === 'finish') clientOf(node, command).finish();
  else if (command === 'reload') await node.reload();
  else if (command !== 'status') throw new Error('the node does not know this request');
  return node.status();
}

/** Serves one connection. A request that comes while the node is starting waits for it. */
export async function serve(socket: Socket, starting: Promise<RunningNode>): Promise<void> {
  let reply: object;
  try {
    const line = await readLine(socket, MAX_REQUEST_LENGTH, REQUEST_TIMEOUT_MS);
    const node = await starting;
    const request: unknown = JSON.parse(line);
    if (!isTable(request) || request.version !== VERSION) throw new Error('the node runs another release');
    if (request.command === 'open-persona') {
      lend(
        socket,
        await clientOf(node, 'open a persona').openCommand(request.name === 'exec' ? 'exec' : 'browser'),
      );
      return;
    }
    reply = { result: await perform(request, node) };
  } catch (error) {
    reply = {
      error: messageOf(error),
      ...(error instanceof RunError && { problem: error.problem, nextStep: error.nextStep }),
    };
  }
  if (socket.writable) socket.end(lineOf(reply), () => socket.destroy());
}

async function connectTo(dir: string): Promise<Socket> {
  const socket = await dialHome(dir);
  if (!socket) throw new NotRunning(dir);
  return socket;
}

/** A client of an earlier release, or one that is still starting, has only the main socket. */
const connectAside = async (dir: string): Promise<Socket> =>
  (await dialHome(dir, SIDE_CONTROL)) ?? connectTo(dir);

async function exchange<C extends keyof Results>(
  dir: string,
  socket: Socket,
  request: { readonly command: C; readonly name?: string },
  signal?: AbortSignal,
): Promise<Results[C]> {
  const { command } = request;
  const abort = (): void => void socket.destroy();
  signal?.addEventListener('abort', abort);
  let reply: unknown;
  try {
    const line = readLine(
      socket,
      MAX_REPLY_LENGTH,
      command === 'ping' ? PING_TIMEOUT_MS : REQUEST_TIMEOUT_MS,
    );
    socket.write(lineOf({ version: VERSION, ...request }));
    if (signal?.aborted) abort();
    reply = JSON.parse(await line);
  } catch (cause) {
    const problem = `The node in ${dir} did not answer: ${messageOf(cause)}.`;
    throw new RunError(problem, 'Look at its log, and restart it if this goes on.', { cause });
  } finally {
    signal?.removeEventListener('abort', abort);
  }
  // Only this user can create the socket, so the reply comes from their own node and is not validated further.
  if (isTable(reply) && 'result' in reply) return reply.result as Results[C];
  if (isTable(reply) && typeof reply.nextStep === 'string')
    throw new Refused(String(reply.problem), reply.nextStep);
  const reason = isTable(reply) ? String(reply.error) : 'the reply makes no sense';
  throw new Refused(reason, 'Run "prifi status" to see what the node is doing.');
}

export async function ask<C extends Exclude<keyof Results, 'open-persona'>>(
  dir: string,
  command: C,
  signal?: AbortSignal,
  name?: string,
): Promise<Results[C]> {
  const socket = await connectTo(dir);
  return exchange(dir, socket, { command, ...(name !== undefined && { name }) }, signal).finally(() =>
    socket.destroy(),
  );
}

/** As `ask`, without waking the round thread. The status is up to a second old, and an order takes as long. */
export async function askAside(
  dir: string,
  command: 'status' | 'renew-persona' | 'finish' | 'accept-move',
  name?: string,
): Promise<Status> {
  const socket = await connectAside(dir);
  return exchange(dir, socket, { command, ...(name !== undefined && { name }) }).finally(() =>
    socket.destroy(),
  );
}

export interface BorrowedPersona extends CommandAccess {
  /** Resolves with the reason, once the persona has ended or the client has gone. */
  readonly ended: Promise<string>;
  close(): void;
}

/** A new persona, which lives until `close` or the end of this process. */
export async function borrowPersona(dir: string, name: CommandKind = 'browser'): Promise<BorrowedPersona> {
  const socket = await connectAside(dir);
  const close = (): void => void socket.destroy();
  let heard = '';
  socket
    .setEncoding('utf8')
    .on('data', (text: string) => (heard = (heard + text).slice(0, MAX_REPLY_LENGTH)));
  const ended = new Promise((resolve) => socket.once('close', resolve)).then(() => {
    const [, last = '{}'] = heard.split('\n').slice(0, -1);
    return (JSON.parse(last) as { ended?: string }).ended ?? 'The client has stopped.';
  });
  try {
    return { ...(await exchange(dir, socket, { command: 'open-persona', name })), ended, close };
  } catch (error) {
    close();
    throw error;
  }
}
