/** Makes the two descriptors that a gateway needs, in the caller's network namespace. */
import { constants } from 'node:fs';
import { endianness } from 'node:os';
import { bytesOf } from '../addresses.js';
import { libc, must, O_CLOEXEC } from './libc.js';

export const TUN_PATH = '/dev/net/tun';

const TUNSETIFF = process.arch === 'ppc64' ? 0x800454ca : 0x400454ca;
const [IFF_TUN, IFF_NO_PI] = [0x1, 0x1000];
const [IFREQ_BYTES, IFNAMSIZ] = [40, 16];
const [AF_INET, AF_INET6, SOCK_STREAM] = [2, 10, 1];

/** Needs CAP_NET_ADMIN, unless the device exists and is the caller's. One that it makes goes with the descriptor. */
export function openTun(name: string): number {
  const { open, ioctl } = libc();
  const tun = must(TUN_PATH, open(TUN_PATH, constants.O_RDWR | constants.O_NONBLOCK | O_CLOEXEC));
  const request = Buffer.alloc(IFREQ_BYTES);
  request.write(name, 0, IFNAMSIZ - 1);
  request[`writeUInt16${endianness()}`](IFF_TUN | IFF_NO_PI, IFNAMSIZ);
  must('making the TUN device', ioctl(tun, TUNSETIFF, request));
  return tun;
}

/** A TCP listener on an address that a device already has. By default the system picks its port. */
export function listenOn(address: string, port = 0): number {
  const { socket, bind, listen } = libc();
  const bytes = bytesOf(address);
  // The layouts of sockaddr_in and sockaddr_in6.
  const [family, size, addressAt] = bytes.length === 4 ? [AF_INET, 16, 4] : [AF_INET6, 28, 8];
  const listener = must('socket', socket(family, SOCK_STREAM | O_CLOEXEC, 0));
  const name = Buffer.alloc(size);
  name[`writeUInt16${endianness()}`](family, 0);
  name.writeUInt16BE(port, 2);
  name.set(bytes, addressAt);
  must('bind', bind(listener, name, name.length));
  must('listen', listen(listener, 4096));
  return listener;
}
