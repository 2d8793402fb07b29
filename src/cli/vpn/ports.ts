/**
 * Keeps the kernel from handing the link's ports to other programs. By default it does not, but a tuning profile can widen
 * `ip_local_port_range` at any time. A reserved port can still be bound by its number, as the link does.
 */
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { replaceFile } from '../../config/parse/files.js';
import { LINK_PORTS, VPN_FOLDER } from '../../transport/vpn-bypass.js';

/** It also holds for IPv6. */
const SETTING = '/proc/sys/net/ipv4/ip_local_reserved_ports';
const EARLIER = join(VPN_FOLDER, 'reserved-ports');

export const PORTS = `${LINK_PORTS.first}-${LINK_PORTS.last}`;

/** The kernel merges ranges that overlap, so this can be done again and again. */
export function reservePorts(): void {
  const reserved = readFileSync(SETTING, 'utf8').trim();
  if (!existsSync(EARLIER)) replaceFile(EARLIER, `${reserved}\n`);
  writeFileSync(SETTING, reserved ? `${reserved},${PORTS}` : PORTS);
}

export function releasePorts(): void {
  if (existsSync(EARLIER)) writeFileSync(SETTING, readFileSync(EARLIER));
}
