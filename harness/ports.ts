/** Free loopback ports, from below the range that the system hands to outgoing connections. */
import { randomInt } from 'node:crypto';
import { connect, createServer } from 'node:net';

/** Test files run two at a time, and a port is free until its node starts. So each of Jest's workers has half of the range. */
const HALF = 11_000;
const LOWEST = 10_000 + HALF * (Number(process.env.JEST_WORKER_ID ?? 0) % 2);
const HIGHEST = LOWEST + HALF;
const handedOut = new Set<number>();

const isFree = (port: number): Promise<boolean> =>
  new Promise((resolve) => {
    const server = createServer().on('error', () => resolve(false));
    server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
  });

/** The first of `count` ports in a row. This process is never given the same port twice. */
export async function freePorts(count = 1): Promise<number> {
  for (let attempt = 0; attempt < 200; attempt++) {
    const first = randomInt(LOWEST, HIGHEST - count);
    const ports = Array.from({ length: count }, (_, i) => first + i);
    if (ports.some((port) => handedOut.has(port))) continue;
    for (const port of ports) handedOut.add(port);
    if ((await Promise.all(ports.map(isFree))).every(Boolean)) return first;
  }
  throw new Error(`found no ${count} free ports in a row`);
}

/** The port of `HOST:PORT`, or of a bare port. */
export const portOf = (address: string | number): number => Number(String(address).split(':').at(-1));

export const isListening = (port: number): Promise<boolean> =>
  new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1').on('error', () => resolve(false));
    socket.on('connect', () => {
      socket.destroy();
      resolve(true);
    });
  });
