/** The application's side of SOCKS5. Proxy and destination are both ports on loopback. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect } from 'node:net';
import { within } from './processes.js';

const COMMAND = { connect: 1, associate: 3 };
const endpoint = (port) => Buffer.of(1, 127, 0, 0, 1, port >> 8, port & 255);

export async function connectDirectly(port) {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true });
  await once(socket, 'connect');
  return socket;
}

function read(socket, length) {
  return new Promise((resolve, reject) => {
    const gone = () => reject(new Error('the proxy hung up'));
    const look = () => {
      const bytes = socket.read(length);
      if (!bytes) return;
      socket.off('readable', look).off('close', gone);
      resolve(bytes);
    };
    socket.on('readable', look).on('close', gone);
  });
}

async function request(proxy, command, address) {
  const socket = await connectDirectly(proxy);
  // A failure closes the socket, and that is what its readers report.
  socket.on('error', () => socket.destroy());
  try {
    socket.write(Buffer.of(5, 1, 0));
    await within(30_000, 'a SOCKS greeting', read(socket, 2));
    socket.write(Buffer.concat([Buffer.of(5, command, 0), address]));
    const reply = await within(30_000, 'a SOCKS reply', read(socket, 10));
    if (reply[1] !== 0 || reply[3] !== 1) throw new Error(`the proxy replied ${reply.toString('hex')}`);
    return { socket, boundPort: reply.readUInt16BE(8) };
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

export const connectThrough = async (proxy, port) =>
  (await request(proxy, COMMAND.connect, endpoint(port))).socket;

/** Datagrams to and from one port, through UDP ASSOCIATE. */
export async function associate(proxy, port, received) {
  const { socket, boundPort } = await request(proxy, COMMAND.associate, Buffer.of(1, 0, 0, 0, 0, 0, 0));
  const header = Buffer.concat([Buffer.alloc(3), endpoint(port)]);
  const udp = createSocket({ type: 'udp4', recvBufferSize: 1 << 20 });
  await once(udp.bind(0, '127.0.0.1'), 'listening');
  udp.on('message', (bytes) => received(bytes.subarray(header.length)));
  return {
    send: (bytes) => udp.send([header, bytes], boundPort, '127.0.0.1'),
    close() {
      udp.close();
      socket.destroy();
    },
  };
}
