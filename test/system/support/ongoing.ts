/** Work that a user has under way. It runs until it is finished, so it outlasts any event however slow that is. */
import { expect } from '@jest/globals';
import { createHash, randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { fileURLToPath } from 'node:url';
import { until } from '../../../harness/waiting.js';
import { curlThrough, sha256 } from './transfers.js';

const FORWARDER = fileURLToPath(new URL('forwarder.js', import.meta.url));
const [CHUNK_BYTES, CHUNK_EVERY_MS] = [4096, 10];

/** The only way to `sshd` that ssh is given leads through the client. */
export const sshThrough = (client, sshd) => [
  ...['-o', `ProxyCommand=nc -X 5 -x ${client.socks} %h %p`],
  ...sshd.sshArguments(),
];

/** Gives the port at which the exit finds `server`, also if the relay is in a namespace. */
async function listenAtExit(network, server) {
  const { machine } = network.relay;
  if (machine === network.machine) {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return server.address().port;
  }
  const path = network.file(randomBytes(4).toString('hex'));
  await once(server.listen(path), 'listening');
  return Number(await machine.launch('forwarder', process.execPath, [FORWARDER, path]).line(/^\d+$/));
}

export async function ongoingDownload(network, client) {
  const server = createServer();
  const port = await listenAtExit(network, server);
  const file = network.file(randomUUID());
  const url = `http://127.0.0.1:${port}/`;
  const curl = client.machine.launch('curl', 'curl', [...curlThrough(client), '-N', '--output', file, url]);
  curl.exited.then(() => server.close().closeAllConnections());
  const [, response] = await Promise.race([once(server, 'request'), curl.exited.then(curl.assertAlive)]);

  const hash = createHash('sha256');
  let sent = 0;
  function send() {
    const chunk = randomBytes(CHUNK_BYTES);
    hash.update(chunk);
    sent += chunk.length;
    response.write(chunk);
  }
  const source = setInterval(() => response.writableNeedDrain || send(), CHUNK_EVERY_MS);
  response.on('close', () => clearInterval(source));
  const received = () => (curl.assertAlive(), statSync(file, { throwIfNoEntry: false })?.size);

  return {
    /** Waits for bytes that the server has not sent before this call. */
    async goesOn() {
      send();
      const mark = sent;
      await until('the download to go on', () => received() >= mark);
    },
    async finish() {
      clearInterval(source);
      response.end();
      expect([await curl.exited, curl.log()]).toEqual([0, '']);
      expect(sha256(readFileSync(file))).toBe(hash.digest('hex'));
    },
  };
}

export function ongoingLogin(client, sshd) {
  const ssh = client.machine.launch('ssh', 'ssh', [...sshThrough(client, sshd), 'sh']);
  let commands = 0;
  return {
    /** The shell counts its commands, so a lost or repeated one shows. */
    async goesOn() {
      const answer = ssh.line(/^command /);
      ssh.write('n=$((n + 1)); echo "command $n"\n');
      expect(await answer).toBe(`command ${++commands}`);
    },
    async finish() {
      ssh.write('exit 7\n');
      expect(await ssh.exited).toBe(7);
    },
  };
}
