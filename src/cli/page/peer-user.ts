/**
 * Linux shows every command line to every user, so another could read a ticket and be quicker than the browser. But it
 * also says whose each socket is.
 */
import { readFile } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { endianness } from 'node:os';

const ESTABLISHED = '01';

/** As the kernel prints 127.0.0.1, alone or at the end of an IPv6 address. */
const endpoint = (port = 0): RegExp => {
  const [mapped, host] = endianness() === 'LE' ? ['FFFF0000', '0100007F'] : ['0000FFFF', '7F000001'];
  return new RegExp(`^(0{16}${mapped})?${host}:${port.toString(16).padStart(4, '0')}$`, 'i');
};

/** Of a connection that was accepted on 127.0.0.1. Root can read the home anyway. Other systems do not say. */
export async function isOwnUser({ localPort, remotePort, remoteAddress }: Socket): Promise<boolean> {
  if (process.platform !== 'linux') return true;
  if (remoteAddress !== '127.0.0.1') return false;
  const read = (name: string): Promise<string> =>
    readFile(`/proc/self/net/${name}`, 'latin1').catch(() => '');
  const [theirs, ours] = [endpoint(remotePort), endpoint(localPort)];
  return ((await read('tcp')) + (await read('tcp6'))).split('\n').some((line) => {
    const [, from = '', to = '', state, , , , uid] = line.trim().split(/\s+/);
    // A socket that its owner has closed is listed as root's.
    return (
      state === ESTABLISHED &&
      theirs.test(from) &&
      ours.test(to) &&
      [0, process.getuid?.()].includes(Number(uid))
    );
  });
}
