/** A client with nothing to compute: one WebSocket message for each datagram. It ends with its link. */
import { createSocket } from 'node:dgram';
import { WebSocket } from 'ws';

const port = Number(process.argv[2]);
const answer = Buffer.alloc(300);
const udp = createSocket({ type: 'udp4', reuseAddr: true }).bind(port, '127.255.255.255', () => {
  const link = new WebSocket(`ws://127.0.0.1:${port}`, { perMessageDeflate: false, generateMask: () => {} });
  link.on('open', () => udp.on('message', () => link.send(answer)));
  link.on('close', () => process.exit());
});
