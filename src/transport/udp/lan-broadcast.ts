/**
 * The relay's broadcast, which follows its interface. The system lists an interface only while it has a carrier, and
 * its netmask can change, so the broadcast address is looked up again as rounds go out.
 */
import { networkInterfaces } from 'node:os';
import type { Log } from '../../protocol/host/host.js';
import { broadcastAddressOf, netmaskOf, openBroadcaster } from './broadcast.js';

export interface LanBroadcast {
  send(port: number, datagrams: readonly Uint8Array[]): void;
  /** `problem` is a sentence, while broadcasts do not go out. */
  status(): { errors: number; problem?: string };
  close(): void;
}

/** Listing the interfaces takes a fraction of a millisecond, so it is done seldom while all is well. */
const RECHECK_MS = { broken: 250, working: 10_000 };
/** Sending counts as failing for this long after an error, so that scattered errors do not flood the log. */
const FAILING_MS = 5000;

const ETHERNET = { datagramBytes: 1472, fragmentBytes: 1480, udpHeaderBytes: 8 };
/** More would save little further work, and would hold a LAN of 100 Mbit/s for over a millisecond. */
const FRAGMENTS = 8;

/**
 * The size of a datagram that fills several Ethernet frames, if the relay may try such. Any `datagram_size` but the
 * usual one is taken as a firm limit. Only Linux is known to cut a broadcast into fragments.
 */
export const largeDatagramSize = (datagramSize: number, platform = process.platform): number | undefined =>
  platform === 'linux' && datagramSize === ETHERNET.datagramBytes
    ? FRAGMENTS * ETHERNET.fragmentBytes - ETHERNET.udpHeaderBytes
    : undefined;

export const lacksCarrier = (from: string, interfaces = networkInterfaces): boolean =>
  from !== '0.0.0.0' && !from.startsWith('127.') && netmaskOf(from, interfaces) === undefined;

export const noCarrier = (from: string): string =>
  `Nothing is broadcast, since the interface with the address ${from} is down or has no carrier.`;

/** `from` is an IPv4 address. Undefined if `to` is `auto` and the network of `from` is known to have no broadcast. */
export async function openLanBroadcast(
  { from, to: setting }: { from: string; to: string },
  log: Log,
  { interfaces = networkInterfaces, now = (): number => performance.now() } = {},
): Promise<LanBroadcast | undefined> {
  const auto = setting === 'auto';
  if (auto && !broadcastAddressOf(from, interfaces) && !lacksCarrier(from, interfaces)) return undefined;
  let failure: { at: number; cause: string } | undefined;
  let sentAt = -Infinity;
  const broadcaster = await openBroadcaster({
    from,
    to: auto ? undefined : setting,
    failed(cause) {
      failure = { at: now(), cause };
      review();
    },
  });
  let checkedAt = -Infinity;
  let obstacle: string | undefined;
  let problem: string | undefined;

  function lookAtInterface(): void {
    checkedAt = now();
    try {
      const listed = interfaces();
      if (auto) broadcaster.to = broadcastAddressOf(from, () => listed);
      if (lacksCarrier(from, () => listed)) obstacle = noCarrier(from);
      else obstacle = broadcaster.to ? undefined : `The network of ${from} has no broadcast address.`;
    } catch {
      // No descriptor is free for the listing. The last answer stands.
    }
  }

  function review(recheckMs = problem ? RECHECK_MS.broken : RECHECK_MS.working): void {
    if (now() - checkedAt >= recheckMs) lookAtInterface();
    // Only a later round that went out shows that the trouble is over.
    if (failure && sentAt > failure.at && now() - failure.at > FAILING_MS) failure = undefined;
    const latest = obstacle ?? (failure && `The system refuses to send broadcasts (${failure.cause}).`);
    if (latest && !problem) log.warn(latest);
    else if (problem && !latest) log.info('broadcasts go out again');
    problem = latest;
  }

  review();
  return {
    send(port, datagrams) {
      review();
      sentAt = now();
      broadcaster.send(port, datagrams);
    },
    status() {
      review(RECHECK_MS.broken);
      return { errors: broadcaster.errors, ...(problem && { problem }) };
    },
    close: () => broadcaster.close(),
  };
}
