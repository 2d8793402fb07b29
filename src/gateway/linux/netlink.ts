/** Sets up devices, addresses and routes as `ip` would, which need not be installed. See rtnetlink(7). */
import { endianness } from 'node:os';
import { bytesOf } from '../addresses.js';
import { libc, must, O_CLOEXEC, systemError } from './libc.js';

const [AF_NETLINK, SOCK_RAW, NETLINK_ROUTE, AF_INET, AF_INET6] = [16, 3, 0, 2, 10];
const [RTM_SETLINK, RTM_NEWADDR, RTM_NEWROUTE] = [19, 20, 24];
const [NLM_F_REQUEST, NLM_F_ACK, NLM_F_CREATE] = [0x1, 0x4, 0x400];
const [IFF_UP, IFLA_MTU, IFLA_TXQLEN] = [1, 4, 13];
const [IFA_LOCAL, IFA_F_NODAD] = [2, 2];
const [RT_TABLE_MAIN, RTPROT_BOOT, RTN_UNICAST, RTA_OIF] = [254, 3, 1, 4];
const HEADER_BYTES = 16;
/** Packets that may wait for the gateway. With the usual 500, a burst of new connections loses some SYNs. */
const QUEUE_PACKETS = 4096;

const u16 = (...values: number[]): Buffer => Buffer.from(Uint16Array.from(values).buffer);
const u32 = (...values: number[]): Buffer => Buffer.from(Uint32Array.from(values).buffer);
/** Every value here is a multiple of 4 bytes long, so none needs padding. */
const attribute = (type: number, value: Buffer): Buffer =>
  Buffer.concat([u16(4 + value.length, type), value]);

function request(what: string, type: number, ...parts: Buffer[]): void {
  const { socket, write, read, close } = libc();
  const body = Buffer.concat(parts);
  const flags = NLM_F_REQUEST | NLM_F_ACK | NLM_F_CREATE;
  const message = Buffer.concat([u32(HEADER_BYTES + body.length), u16(type, flags), u32(0, 0), body]);
  const link = must(what, socket(AF_NETLINK, SOCK_RAW | O_CLOEXEC, NETLINK_ROUTE));
  try {
    const reply = Buffer.alloc(1024);
    must(what, write(link, message, message.length));
    must(what, read(link, reply, reply.length));
    const error = reply[`readInt32${endianness()}`](HEADER_BYTES);
    if (error !== 0) throw systemError(what, -error);
  } finally {
    close(link);
  }
}

const indexOf = (device: string): number => libc().if_nametoindex(device);

export function bringUp(device: string, mtu?: number): void {
  const sizes =
    mtu === undefined ? [] : [attribute(IFLA_MTU, u32(mtu)), attribute(IFLA_TXQLEN, u32(QUEUE_PACKETS))];
  request(`starting ${device}`, RTM_SETLINK, u32(0, indexOf(device), IFF_UP, IFF_UP), ...sizes);
}

/** Gives a device an address, and the default route of that address's family. */
export function routeAllThrough(device: string, address: string): void {
  const bytes = bytesOf(address);
  const [family, index] = [bytes.length === 4 ? AF_INET : AF_INET6, u32(indexOf(device))];
  const head = Buffer.of(family, 8 * bytes.length, IFA_F_NODAD, 0);
  request('adding an address', RTM_NEWADDR, head, index, attribute(IFA_LOCAL, bytes));
  const route = Buffer.of(family, 0, 0, 0, RT_TABLE_MAIN, RTPROT_BOOT, 0, RTN_UNICAST);
  request('adding a route', RTM_NEWROUTE, route, u32(0), attribute(RTA_OIF, index));
}
