/** Files of random bytes that curl moves through a client's proxy port, to and from a server beside the relay. */
import { expect } from '@jest/globals';
import { createHash, randomBytes, randomUUID } from 'node:crypto';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';

const SERVER = fileURLToPath(new URL('file-server.js', import.meta.url));

export const MEGABYTE = 1_000_000;
export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
export const curlThrough = (client) => ['-q', '-sS', '--fail', '--socks5-hostname', client.socks];

/** Each transfer fails unless the hashes at its two ends are equal. */
export async function serveFiles(network, host = '127.0.0.1') {
  const server = network.relay.machine.launch('files', process.execPath, [SERVER, network.file('.'), host]);
  const port = Number(await server.line(/^\d+$/));

  const transfer = (move) => async (client, size) => {
    const [name, bytes] = [randomUUID(), randomBytes(size)];
    const curl = (...args) =>
      client.machine.run('curl', [...curlThrough(client), ...args, `http://${host}:${port}/${name}`]);
    await writeFile(network.file(name), bytes);
    expect(await move(curl, network.file(name))).toBe(sha256(bytes));
    await rm(network.file(name));
  };
  const download = transfer(async (curl, file) => {
    await curl('--output', `${file}.copy`);
    return sha256(await readFile(`${file}.copy`));
  });
  const upload = transfer((curl, file) => curl('--upload-file', file));
  const bothWays = (client, size) => Promise.all([download(client, size), upload(client, size)]);
  return { port, download, upload, bothWays };
}
