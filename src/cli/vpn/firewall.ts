/**
 * The rules that make `prifi vpn` fail closed. They live in the kernel and name no LAN interface or address of this
 * machine, so they hold with no process running, after a sleep, and on another network. They are in tables of their
 * own: the machine's other rules are left alone, and can block more but allow nothing more.
 */
import { isIPv4 } from 'node:net';
import { ADDRESSES } from '../../gateway/addresses.js';
import { MAX_CHANNELS } from '../../protocol/group/group.js';
import { PORTS } from './ports.js';
import { DEVICE, pauseSecondsLeft, type VpnState } from './state.js';
import { attempt, run } from './tools.js';

const TABLE = 'prifi';
const IPV6_RESOLVER = '2001:2::2';

/** Deleting a table that is not there is an error, so each is first added. */
const REMOVAL = ['inet', 'bridge']
  .map((family) => `add table ${family} ${TABLE}\ndelete table ${family} ${TABLE}\n`)
  .join('');

/**
 * The kernel ends a pause, whatever becomes of our processes. It does so by two clocks, since a set's timer stands
 * still in a sleep and the time of day can be set back.
 */
function pauseOf(state: VpnState, now: number): { elements: string; during: (verdict: string) => string } {
  const seconds = pauseSecondsLeft(state, now);
  if (!state.pause || seconds === 0) return { elements: '', during: () => '' };
  const until = Math.ceil(state.pause.until / 1000);
  return {
    elements: `elements = { ipv4 timeout ${seconds}s, ipv6 timeout ${seconds}s }`,
    during: (verdict) => `meta nfproto @paused meta time < ${until} ${verdict}`,
  };
}

export function ruleset(state: VpnState, now = Date.now()): string {
  const { uid, relays } = state;
  const pause = pauseOf(state, now);
  const forRelays = (rule: (ip: string, address: string, port: number) => string): string =>
    relays
      .flatMap(({ addresses, port }) =>
        addresses.map((each) => rule(isIPv4(each) ? 'ip' : 'ip6', each, port)),
      )
      .join('\n');
  const broadcastPorts = (port: number): string => `${port}-${Math.min(port + MAX_CHANNELS - 1, 65_535)}`;

  return `${REMOVAL}
table inet ${TABLE} {
  set paused {
    typeof meta nfproto; flags timeout
    ${pause.elements}
  }

  # Port 53 of every address leads to the gateway, so a local resolver and its cache are passed by. Only ::1 cannot
  # be routed to a device. A resolver there is asked, and its own questions are caught in turn.
  chain names {
    type nat hook output priority -110
    ${pause.during('accept')}
    meta l4proto { tcp, udp } th dport 53 dnat ip to ${ADDRESSES.resolver}
    ip6 daddr != ::1 meta l4proto { tcp, udp } th dport 53 dnat ip6 to ${IPV6_RESOLVER}
  }
  chain names_source {
    type nat hook postrouting priority 90
    oifname "${DEVICE}" meta l4proto { tcp, udp } th dport 53 masquerade
  }

  # Nothing passes for being established, so a connection from before ends here too.
  chain may_leave {
    oifname "lo" accept
    # A link that went through the tunnel would tell the relay whose tunnel it is. A new group file can name any port.
    oifname "${DEVICE}" tcp sport ${PORTS} return
    oifname "${DEVICE}" accept
    ${forRelays((ip, address, port) => `${ip} daddr ${address} tcp sport ${PORTS} tcp dport ${port} jump link`)}
    ip daddr ${ADDRESSES.ipv4Range} return
    ip6 daddr ${ADDRESSES.ipv6Range} return
    meta nfproto ipv4 udp sport 68 udp dport 67 accept
    ip6 daddr { fe80::/10, ff02::1:2 } udp sport 546 udp dport 547 accept
    icmpv6 type { nd-router-solicit, nd-neighbor-solicit, nd-neighbor-advert, mld-listener-report, mld2-listener-report } accept
    ${pause.during('accept')}
  }
  # The last packets of a closed socket have no user, and match neither "is" nor "is not".
  chain link {
    meta skuid != ${uid} return
    accept
  }
  # This chain gives programs an error at once. It still sees the interface from before any address was rewritten.
  chain output {
    type filter hook output priority 0; policy drop
    ct status dnat ip daddr ${ADDRESSES.resolver} accept
    ct status dnat ip6 daddr ${IPV6_RESOLVER} accept
    jump may_leave
    reject with icmpx admin-prohibited
  }
  # This one sees the interface by which a packet really leaves.
  chain leaving {
    type filter hook postrouting priority 0; policy drop
    jump may_leave
  }

  # A neighbour must get no packet in: with a forged source, the answer would take the tunnel and show whose it is.
  chain input {
    type filter hook input priority 0; policy drop
    iifname "lo" accept
    iifname "${DEVICE}" ip saddr 127.0.0.0/8 drop
    iifname "${DEVICE}" accept
    ${forRelays((ip, address, port) => `${ip} saddr ${address} tcp sport ${port} tcp dport ${PORTS} tcp flags & (syn | ack) != syn accept`)}
    ${forRelays((ip, address, port) => (ip === 'ip' ? `ip saddr ${address} udp dport ${broadcastPorts(port)} accept` : ''))}
    ${forRelays((ip, address) => `ct state related ct original ${ip} daddr ${address} accept`)}
    meta nfproto ipv4 udp sport 67 udp dport 68 accept
    ip6 saddr fe80::/10 udp sport 547 udp dport 546 accept
    icmpv6 type { nd-router-advert, nd-neighbor-solicit, nd-neighbor-advert, mld-listener-query } accept
    ${pause.during('ct state established,related accept')}
  }
  # For the same reason nothing is forwarded: a container's packets cannot be told from a neighbour's.
  chain forward {
    type filter hook forward priority 0; policy drop
  }
}
table bridge ${TABLE} {
  chain forward {
    type filter hook forward priority 0; policy drop
  }
}
`;
}

/** Replaces the rules in one step, so no packet meets neither the old nor the new. */
export const raiseFirewall = (state: VpnState): void => void run('nft', ['-f', '-'], ruleset(state));

export const removeFirewall = (): void => void run('nft', ['-f', '-'], REMOVAL);

export const hasFirewall = (): boolean =>
  attempt('nft', 'list', 'chain', 'inet', TABLE, 'leaving') !== undefined;
