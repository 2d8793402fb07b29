/**
 * An application in a process of its own, so that it can run under `prifi exec`. Its arguments are the destination's
 * name and port, and a SOCKS port if it is to use one. Each line of its input is a load, and is answered by a line of JSON.
 */
import { once } from 'node:events';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { socksConnect } from '../../build/harness/socks.js';
import { Flow } from './flow.js';
import { echoes, flatOut } from './workloads.js';

const [, , host, port, socks] = process.argv;

async function open() {
  if (socks) return new Flow((await socksConnect(socks, host, Number(port))).release());
  const socket = connect({ host, port: Number(port), noDelay: true });
  await once(socket, 'connect');
  return new Flow(socket);
}

const typing = await open();
const LOADS = {
  echo: ({ ms }) => echoes(typing, ms),
  download: async ({ warmUpMs, ms }) => flatOut(await open(), 'download', warmUpMs, () => sleep(ms)),
};

for await (const line of createInterface({ input: process.stdin })) {
  const order = JSON.parse(line);
  console.log(JSON.stringify(await LOADS[order.load](order)));
}
process.exit();
