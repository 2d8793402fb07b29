/** A program that leads a port on a namespace's loopback to a Unix socket, on which a test serves from outside. */
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';

const server = createServer((socket) => pipeline(socket, connect(process.argv[2]), socket, () => undefined));
server.listen(0, '127.0.0.1', () => console.log(server.address().port));
