/**
 * Starts and finds the process of a home's page (`main.ts`). It is a process and not a thread of the client because it
 * starts browsers and notifications. Starting a program stalls all threads of the process that does it, and a relay can
 * provoke a notification at a persona's owner alone (R9, R10).
 */
import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { openHome } from '../../config/home/home.js';
import { lineOf, readLine } from '../../node/control-requests.js';
import { dialHome, sideEntrance } from '../../node/control-socket.js';

export const PAGE = sideEntrance('page');
export const LINE = { maxLength: 16 * 1024, timeoutMs: 10_000 };

export type PageRequest =
  | { readonly type: 'address' | 'client-left' }
  /** From `prifi open`, with the variables that lead to its desktop. */
  | { readonly type: 'open'; readonly session: NodeJS.ProcessEnv };

/** The process stays at least as long as this one, whose end closes the pipe. */
export function startPage(dir: string): void {
  const main = fileURLToPath(new URL('main.js', import.meta.url));
  const child = spawn(process.execPath, ['--max-semi-space-size=1', main, resolve(dir)], {
    detached: true,
    windowsHide: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  // A client works without its page, and `prifi open` says if there is none.
  child.on('error', () => undefined).unref();
  (child.stdin as Socket | null)?.on('error', () => undefined).unref();
}

/** Call it before the client's rounds begin. */
export function keepPage(dir: string, overrides: object): void {
  if (openHome(dir, 'client', overrides).config.page === 'on') startPage(dir);
}

/** Gives an address of the page, or undefined if its process is not there. */
export async function askPage(dir: string, request: PageRequest): Promise<string | undefined> {
  const socket = await dialHome(dir, PAGE);
  if (!socket) return undefined;
  const line = readLine(socket, LINE.maxLength, LINE.timeoutMs);
  socket.write(lineOf(request));
  return line.catch(() => undefined).finally(() => socket.destroy());
}

/** Once the client has stopped. If nobody is looking, the page has left the home when this resolves. */
export const dismissPage = (dir: string): Promise<unknown> =>
  askPage(dir, { type: 'client-left' }).catch(() => undefined);

/** It holds the page's key. */
export const pageAddress = (dir: string): Promise<string | undefined> => askPage(dir, { type: 'address' });
