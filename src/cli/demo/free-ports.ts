/** Loopback ports for the demo. They lie below the ephemeral range, where no outgoing connection can take them. */
import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { codeOf, RunError } from '../../config/errors.js';

export async function isFree(host: string, port: number): Promise<boolean> {
  const server = createServer();
  try {
    await once(server.listen(port, host), 'listening');
    await once(server.close(), 'close');
    return true;
  } catch (error) {
    if (['EADDRINUSE', 'EACCES', 'EADDRNOTAVAIL'].includes(codeOf(error) ?? '')) return false;
    throw error;
  }
}

async function isFreeForDatagrams(port: number): Promise<boolean> {
  const socket = createSocket('udp4');
  try {
    await once(socket.bind(port, '127.0.0.1'), 'listening');
    return true;
  } catch (error) {
    if (['EADDRINUSE', 'EACCES'].includes(codeOf(error) ?? '')) return false;
    throw error;
  } finally {
    socket.close();
  }
}

export async function freeAddresses(count: number): Promise<string[]> {
  const ports = new Set<number>();
  for (let tries = 0; ports.size < count; tries++) {
    if (tries > 10 * count)
      throw new RunError('No free ports were found on 127.0.0.1.', 'Check that loopback is up.');
    const port = randomInt(20_000, 32_000);
    if ((await isFree('127.0.0.1', port)) && (await isFreeForDatagrams(port))) ports.add(port);
  }
  return [...ports].map((port) => `127.0.0.1:${port}`);
}
