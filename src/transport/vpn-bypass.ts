/** What a link and the firewall of `prifi vpn` agree on, so that the link alone goes around the tunnel. */
import { randomInt } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';

/**
 * The client's user also runs a browser, and a web page can name the relay's address and port. If that request went
 * directly, the relay would see which machine had loaded the page. So on Linux every link is dialled from one of these
 * ports, and only they pass. They lie below those that the system hands out, from 32768, and below those that Firefox
 * picks by itself for WebRTC over TCP, from 49152.
 */
export const LINK_PORTS = { first: 24_000, last: 26_999 } as const;

/** Root's, readable by all, and gone after a reboot. */
export const VPN_FOLDER = '/run/prifi-vpn';
/** Lines of `ADDRESS NAME`. Behind the firewall, a lookup of the relay's name would give a made-up address. */
export const PINNED_NAMES = `${VPN_FOLDER}/hosts`;

const linux = process.platform === 'linux';

export const isLoopback = (address: string): boolean => address === '::1' || address.startsWith('127.');

/** Undefined leaves the choice to the system. */
export const localPortFor = (address: string): number | undefined =>
  linux && !isLoopback(address) ? randomInt(LINK_PORTS.first, LINK_PORTS.last + 1) : undefined;

/** Empty unless `prifi vpn` has looked this name up. */
export function pinnedAddresses(name: string): string[] {
  try {
    const lines = linux ? readFileSync(PINNED_NAMES, 'utf8').split('\n') : [];
    return lines.flatMap((line) => {
      const [address = '', pinned] = line.split(' ');
      return pinned === name && isIP(address) ? [address] : [];
    });
  } catch {
    return [];
  }
}
