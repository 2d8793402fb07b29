/**
 * What an owner may ask a running node: one line of JSON each way, then the connection closes. Both lines are
 * bounded in size and in time, and a bad one harms only its own connection.
 */
import type { Socket } from 'node:net';
import { messageOf, RunError } from '../config/errors.js';
import { isTable } from '../config/parse/values.js';
import { dialHome } from './control-socket.js';
import type { RunningClient, RunningNode } from './running.js';
import type { Status } from './status.js';

interface Results {
  status: Status;
  reload: Status;
  renew: Status;
  ping: number;
}

const VERSION = 1;
const MAX_REQUEST_LENGTH = 1024;
const MAX_REPLY_LENGTH = 4 * 2 ** 20;
const REQUEST_TIMEOUT_MS = 10_000;
/** This long because a ping takes several rounds, and a channel may be set to one round a minute. */
const PING_TIMEOUT_MS = 300_000;

export class NotRunning extends RunError {
  constructor(dir: string) {
    super(`No node is running in ${dir}.`, 'Start it with "prifi client", "prifi relay" or "prifi guard".');
  }
}

/** The node answered, and said no. */
export class Refused extends RunError {}

function readLine(socket: Socket, maxLength: number, timeoutMs: number): Promise<string> {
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

async function perform(line: string, node: RunningNode): Promise<Results[keyof Results]> {
  const request: unknown = JSON.parse(line);
  if (!isTable(request) || request.version !== VERSION) throw new Error('the node runs another release');
  const { command } = request;
  if (command === 'ping' || command === 'renew') {
    if (!isClient(node)) throw new Error(`only a client can ${command}`);
    if (command === 'ping') return node.ping();
    node.renew();
  } else if (command === 'reload') node.reload();
  else if (command !== 'status') throw new Error('the node does not know this request');
  return node.status();
}

/** Serves one connection. A request that comes while the node is starting waits for it. */
export async function serve(socket: Socket, node: Promise<RunningNode>): Promise<void> {
  let reply: object;
  try {
    reply = {
      result: await perform(await readLine(socket, MAX_REQUEST_LENGTH, REQUEST_TIMEOUT_MS), await node),
    };
  } catch (error) {
    reply = { error: messageOf(error) };
  }
  if (socket.writable) socket.end(`${JSON.stringify(reply)}\n`, () => socket.destroy());
}

export async function ask<C extends keyof Results>(
  dir: string,
  command: C,
  signal?: AbortSignal,
): Promise<Results[C]> {
  const socket = await dialHome(dir);
  if (!socket) throw new NotRunning(dir);
  const abort = (): void => void socket.destroy();
  signal?.addEventListener('abort', abort);
  let reply: unknown;
  try {
    const line = readLine(
      socket,
      MAX_REPLY_LENGTH,
      command === 'ping' ? PING_TIMEOUT_MS : REQUEST_TIMEOUT_MS,
    );
    socket.write(`${JSON.stringify({ version: VERSION, command })}\n`);
    if (signal?.aborted) abort();
    reply = JSON.parse(await line);
  } catch (cause) {
    const problem = `The node in ${dir} did not answer: ${messageOf(cause)}.`;
    throw new RunError(problem, 'Look at its log, and restart it if this goes on.', { cause });
  } finally {
    signal?.removeEventListener('abort', abort);
    socket.destroy();
  }
  // Only this user can create the socket, so the reply comes from their own node and is not validated further.
  if (isTable(reply) && 'result' in reply) return reply.result as Results[C];
  const reason = isTable(reply) ? String(reply.error) : 'the reply makes no sense';
  throw new Refused(reason, 'Run "prifi status" to see what the node is doing.');
}
