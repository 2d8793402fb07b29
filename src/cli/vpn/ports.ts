/**
 * Keeps the kernel from handing the link's ports to other programs. They lie outside the default `ip_local_port_range`,
 * but a tuning profile can widen that at any time. A reserved port can still be bound by its number, as the link does.
 */
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { replaceFile } from '../../config/parse/files.js';
import { LINK_PORTS, VPN_FOLDER } from '../../transport/vpn-bypass.js';

/** It also holds for IPv6. */
const SETTING = '/proc/sys/net/ipv4/ip_local_reserved_ports';
const EARLIER = join(VPN_FOLDER, 'reserved-ports');

export const PORTS = `${LINK_PORTS.first}-${LINK_PORTS.last}`;

const reserved = (): string => readFileSync(SETTING, 'utf8').trim();

/** The kernel lists ports and ranges with commas between, and merges those that touch. */
export const hasReservedPorts = (): boolean =>
  reserved()
    .split(',')
    .map((range) => range.split('-').map(Number))
    .some(([first = 0, last = first]) => first <= LINK_PORTS.first && last >= LINK_PORTS.last);

/** A write replaces the whole list. So one without our ports is the machine's own, and is saved for `releasePorts`. */
export function reservePorts(): void {
  if (hasReservedPorts()) return;
  const others = reserved();
  replaceFile(EARLIER, `${others}\n`);
  writeFileSync(SETTING, others ? `${others},${PORTS}` : PORTS);
}

export function releasePorts(): void {
  if (existsSync(EARLIER) && hasReservedPorts()) writeFileSync(SETTING, readFileSync(EARLIER));
}
