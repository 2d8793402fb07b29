/**
 * A client with nothing to compute: one WebSocket message for each datagram. It ends with its link. Given the
 * relay's key, it adds only what no real round can do without: TLS, the check of a signature,
 * and a mask for each peer.
 */
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { WebSocket } from 'ws';

const [port, relayKey] = process.argv.slice(2);
const answer = Buffer.alloc(300);

async function cryptography() {
  const { verifySignature } = await import('../../dist/protocol/crypto/identity.js');
  const { xorWideStreams } = await import('../../dist/protocol/crypto/symmetric.js');
  const key = Buffer.from(relayKey, 'hex');
  const masked = answer.subarray(0, 58);
  let keys = [];
  return (message) => {
    const peers = message[96];
    if (keys.length !== peers) keys = Array.from({ length: peers }, () => randomBytes(32));
    if (!verifySignature(key, message.subarray(0, 32), message.subarray(32, 96))) process.exit(1);
    xorWideStreams(keys, message.subarray(0, 24), masked);
  };
}

const work = relayKey && (await cryptography());
const udp = createSocket({ type: 'udp4', reuseAddr: true }).bind(Number(port), '127.255.255.255', () => {
  const link = new WebSocket(`${work ? 'wss' : 'ws'}://127.0.0.1:${port}`, {
    perMessageDeflate: false,
    generateMask: () => {},
    rejectUnauthorized: false,
  });
  link.on('open', () => udp.on('message', (message) => (work?.(message), link.send(answer))));
  link.on('close', () => process.exit());
});
