/**
 * The TUN device, and the rules that route to it from a table of its own. The machine's own routes stay as they are, so
 * its network manager can go on changing them. Routes only make things work: it is the firewall that stops leaks.
 */
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { isIPv4 } from 'node:net';
import { networkInterfaces } from 'node:os';
import { ADDRESSES, MTU } from '../../gateway/addresses.js';
import { LINK_PORTS } from '../../transport/vpn-bypass.js';
import { DEVICE, type Relay } from './state.js';
import { attempt, run } from './tools.js';

const TABLE = 7610;
/** Of our first rule. The others follow it. */
const PRIORITY = 7610;
const RULE_KINDS = 5;
/** With the usual 500, a burst of new connections loses some SYNs. */
const QUEUE_PACKETS = 4096;

type Family = '-4' | '-6';
const OWN = {
  '-4': { address: `${ADDRESSES.ipv4}/32`, range: ADDRESSES.ipv4Range },
  '-6': { address: `${ADDRESSES.ipv6}/128 nodad`, range: ADDRESSES.ipv6Range },
} as const;

const FAMILIES: readonly Family[] = existsSync('/proc/sys/net/ipv6') ? ['-4', '-6'] : ['-4'];

/** Without IPv6 on the device, programs fall back on IPv4, which reaches every name. */
function familiesOfDevice(): readonly Family[] {
  const setting = `/proc/sys/net/ipv6/conf/${DEVICE}/disable_ipv6`;
  return existsSync(setting) && readFileSync(setting, 'utf8').trim() === '0' ? FAMILIES : ['-4'];
}

/**
 * The relay's whole address and the LAN's own prefixes keep their routes, and the firewall narrows them. Otherwise
 * `rp_filter` would drop the broadcasts and the router's ARP requests, whose senders would seem to be in the tunnel.
 * The rules claim to be the kernel's, since systemd-networkd removes all others whenever the network changes.
 */
export function rulesFor(family: Family, relays: readonly Relay[]): string[] {
  const kinds = [
    [...new Set(relays.flatMap(({ addresses }) => addresses))]
      .filter((address) => isIPv4(address) === (family === '-4'))
      .map((address) => `to ${address} lookup main`),
    [`to ${OWN[family].range} lookup ${TABLE}`],
    family === '-4' ? ['ipproto 17 sport 68 dport 67 lookup main'] : [],
    ['lookup main suppress_prefixlength 0'],
    [`lookup ${TABLE}`],
  ];
  return kinds.flatMap((rules, kind) =>
    rules.map((rule) => `rule add priority ${PRIORITY + kind} ${rule} protocol kernel`),
  );
}

function prioritiesOfOurRules(family: Family): number[] {
  const lines = run('ip', [family, '-details', 'rule', 'show']).split('\n');
  return lines
    .filter((line) => line.includes('proto kernel'))
    .map((line) => parseInt(line, 10))
    .filter((priority) => priority >= PRIORITY && priority < PRIORITY + RULE_KINDS);
}

const batch = (family: Family, commands: readonly string[]): void =>
  void run('ip', [family, '-batch', '-'], `${commands.join('\n')}\n`);

const hasDevice = (): boolean => attempt('ip', 'link', 'show', DEVICE) !== undefined;

export function removeRules(): void {
  for (const family of FAMILIES) {
    const deletions = prioritiesOfOurRules(family).map((each) => `rule del priority ${each} protocol kernel`);
    batch(family, deletions);
  }
}

/** The device is persistent, so its routes outlast a gateway that crashes. */
export function addRoutes(relays: readonly Relay[]): void {
  if (!hasDevice()) run('ip', ['tuntap', 'add', DEVICE, 'mode', 'tun']);
  batch('-4', [`link set ${DEVICE} mtu ${MTU} txqueuelen ${QUEUE_PACKETS} up`]);
  // Lets a question for a resolver on loopback be sent to the device.
  writeFileSync(`/proc/sys/net/ipv4/conf/${DEVICE}/route_localnet`, '1');
  removeRules();
  for (const family of familiesOfDevice()) {
    batch(family, [
      `address replace ${OWN[family].address} dev ${DEVICE}`,
      `route replace default dev ${DEVICE} table ${TABLE}`,
      ...rulesFor(family, relays),
    ]);
  }
}

export const hasRoutes = (relays: readonly Relay[]): boolean =>
  familiesOfDevice().every(
    (family) =>
      prioritiesOfOurRules(family).length === rulesFor(family, relays).length &&
      attempt('ip', family, 'route', 'show', 'table', String(TABLE))?.includes(DEVICE),
  );

/** The device takes its addresses and routes with it. */
export function removeRoutes(): void {
  removeRules();
  if (hasDevice()) run('ip', ['link', 'delete', DEVICE]);
}

export const ownAddresses = (): string[] =>
  Object.values(networkInterfaces()).flatMap((entries) => entries?.map(({ address }) => address) ?? []);

/** The firewall has cut these already. This tells their programs, which would otherwise wait for a time-out. */
function abortConnections(filter: string): void {
  // A kernel may be built without the means, and its programs then do wait.
  attempt('ss', '--kill', '--tcp', '--numeric', 'state', 'connected', filter);
}

/** Every TCP connection that leaves this machine, but for the client's link. */
export function abortOutsideConnections(relays: readonly Relay[]): void {
  const local = ownAddresses().map((address) => (isIPv4(address) ? address : `[${address}]`));
  const { first, last } = LINK_PORTS;
  const links = relays.map(({ port }) => `( sport >= :${first} and sport <= :${last} and dport = :${port} )`);
  const spared = [...links, ...['127.0.0.0/8', ...local].map((address) => `dst ${address}`)];
  abortConnections(spared.map((each) => `not ${each}`).join(' and '));
}

export const abortCarriedConnections = (): void =>
  abortConnections(`src ${ADDRESSES.ipv4} or src [${ADDRESSES.ipv6}]`);
