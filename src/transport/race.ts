/**
 * Connects to whichever of a host's addresses answers first (RFC 8305). Node's own way gives up each attempt when it
 * starts the next, and so never reaches a host that is more than 250 ms away and also has a dead address.
 */
import { connect, isIP, type Socket } from 'node:net';
import type { Alarm } from '../protocol/host/host.js';
import type { Address } from './address.js';
import { addressesOf } from './resolve.js';
import { localPortFor } from './vpn-bypass.js';

/** The head start of each attempt over the next. */
const STAGGER_MS = 250;
/** `localPortFor` draws at random, and may hit a port that is in use. Another is drawn, up to so many times. */
const REDRAWS = 3;
const PORT_TAKEN = new Set(['EADDRINUSE', 'EADDRNOTAVAIL']);

export interface RaceEvents {
  /** The receiver must listen for the socket's errors at once. */
  connected(socket: Socket): void;
  /** Every attempt has failed. A refusal is preferred, since that attempt did reach the machine. */
  failed(error: NodeJS.ErrnoException): void;
}

/** Raises one event, never during the call, and none once cancelled. The deadline is the caller's. */
export function race(
  { host, port }: Address,
  events: RaceEvents,
  open = (address: string): Socket =>
    connect({ host: address, port, localPort: localPortFor(address), noDelay: true }),
): Alarm {
  const attempts = new Set<Socket>();
  let waiting: string[] = [];
  let lastFamily = 0;
  let failure: NodeJS.ErrnoException | undefined;
  let stagger: NodeJS.Timeout | undefined;
  let over = false;
  let redraws = REDRAWS;

  function cancel(): void {
    over = true;
    clearTimeout(stagger);
    for (const socket of attempts) socket.destroy();
    attempts.clear();
  }

  function advance(): void {
    clearTimeout(stagger);
    if (over) return;
    const ofOtherFamily = waiting.findIndex((address) => isIP(address) !== lastFamily);
    const [address] = waiting.splice(Math.max(ofOtherFamily, 0), 1);
    if (address !== undefined) attempt(address);
    else if (failure && attempts.size === 0) events.failed(failure);
  }

  function lose(error: NodeJS.ErrnoException): void {
    if (!failure || error.code === 'ECONNREFUSED') failure = error;
    advance();
  }

  function attempt(address: string): void {
    lastFamily = isIP(address);
    stagger = setTimeout(advance, STAGGER_MS);
    const socket = open(address);
    attempts.add(socket);
    socket.on('error', (error: NodeJS.ErrnoException) => {
      if (!attempts.delete(socket)) return;
      if (!PORT_TAKEN.has(error.code ?? '') || redraws-- <= 0) return lose(error);
      waiting.unshift(address);
      advance();
    });
    socket.once('connect', () => {
      attempts.delete(socket);
      cancel();
      events.connected(socket);
    });
  }

  addressesOf(host).then((addresses) => {
    waiting = addresses;
    advance();
  }, lose);
  return { cancel };
}
