/**
 * Whether broadcast works. A relay broadcasts only in an epoch, so hearing nothing is a problem only if the
 * client got rounds meanwhile.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../config/errors.js';
import type { Home, RelayConfig } from '../../config/home/home.js';
import type { Status } from '../../node/status.js';
import type { Group } from '../../protocol/group/group.js';
import { parseAddress } from '../../transport/address.js';
import { ipv4Of } from '../../transport/resolve.js';
import { broadcastAddressOf, hearBroadcasts } from '../../transport/udp/broadcast.js';
import { lacksCarrier, noCarrier } from '../../transport/udp/lan-broadcast.js';
import { note, ok, problem, type Finding } from './finding.js';

/** Longer than an access point holds a broadcast back. */
const LEAST_MS = 2000;
const MOST_MS = 15_000;
const POLL_MS = 200;
const ENOUGH_ROUNDS = 8;

/** How many rounds the running client saw before `heard`, or before it was time to give up. */
async function countRounds(status: () => Promise<Status | undefined>, heard: () => boolean): Promise<number> {
  const start = performance.now();
  let before = await status();
  let rounds = 0;
  while (!heard()) {
    await sleep(POLL_MS);
    const now = await status();
    if (before?.members && before.epoch === now?.epoch) rounds += Math.max(0, now.round - before.round);
    before = now;
    const timeoutMs = rounds < ENOUGH_ROUNDS && now?.members ? MOST_MS : LEAST_MS;
    if (performance.now() - start >= timeoutMs) break;
  }
  return rounds;
}

export async function checkHearing(
  { config }: Home<'client'>,
  group: Group,
  channel: number,
  status: () => Promise<Status | undefined>,
): Promise<Finding> {
  if (config.downstream === 'tcp')
    return note('broadcast', 'Broadcast was not checked: downstream is "tcp".');
  const port = parseAddress(config.relay ?? group.relay.address).port + channel;
  let heard = false;
  const isHeard = (): boolean => heard;
  const ear = await hearBroadcasts({ port, datagram: () => (heard = true) }).catch(messageOf);
  if (typeof ear === 'string') {
    const mend = 'Stop the program that holds it, or set downstream = "tcp" in config.toml.';
    return problem(
      'broadcast',
      `Port taken: UDP port ${port}, for broadcasts, cannot be opened (${ear}).`,
      mend,
    );
  }
  const rounds = await countRounds(status, isHeard).finally(() => ear.close());
  if (isHeard()) return ok('broadcast', `Broadcasts arrive on UDP port ${port}.`);
  const latest = await status();
  if (latest?.role === 'client' && latest.broadcastUnused) {
    const why = 'On this network they are slow, late or often lost, so the relay sends a copy instead.';
    return note('broadcast', `Broadcasts arrive on UDP port ${port}, but are not in use. ${why}`);
  }
  if (rounds < ENOUGH_ROUNDS) {
    const why = 'The relay sends them only while the network runs, so ask again when this client is ready.';
    return note('broadcast', `No broadcast was heard, which shows nothing yet. ${why}`);
  }
  return problem(
    'broadcast',
    `Broadcast blocked, or off at the relay: ${rounds} rounds came over the link, and none to UDP port ${port}.`,
    `Let UDP port ${port} in through this machine's firewall, and ask whether the access point filters broadcasts. Away from the relay's LAN, set downstream = "tcp" in config.toml.`,
  );
}

export async function checkSending(
  { listen, broadcast }: RelayConfig,
  status: Status | undefined,
): Promise<Finding> {
  if (broadcast === 'off') return note('broadcast', 'Broadcast is off, so each client gets its own copy.');
  const from = await ipv4Of(parseAddress(listen).host).catch(() => undefined);
  const trouble =
    from !== undefined && lacksCarrier(from)
      ? noCarrier(from)
      : status?.role === 'relay' && status.broadcast?.problem;
  if (trouble) {
    const mend = "Check the cable, the interface and this machine's firewall. The relay needs no restart.";
    return problem('broadcast', trouble, mend);
  }
  const to = from !== undefined && (broadcast === 'auto' ? broadcastAddressOf(from) : broadcast);
  return to
    ? ok('broadcast', `Broadcasts are addressed to ${to}. "prifi doctor" on a client shows if they arrive.`)
    : problem(
        'broadcast',
        `No broadcast address goes with ${listen}, so each client gets its own copy.`,
        'In config.toml, set "listen" to the IPv4 address on the LAN, or "broadcast" to "off".',
      );
}
