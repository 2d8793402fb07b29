import { randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { connect } from 'node:tls';
import { afterEach } from '@jest/globals';
import { WebSocket } from 'ws';
import { Identity } from '../../src/protocol/crypto/identity.js';
import { toHex } from '../../src/protocol/wire/bytes.js';
import { dial } from '../../src/transport/link/dial.js';
import { digestToProve } from '../../src/transport/link/handshake.js';
import { listen } from '../../src/transport/link/listen.js';

export const newIdentity = () => new Identity(randomBytes(32));
export const groupId = randomBytes(32);
export const limits = { maxMessage: 1 << 20, maxQueue: 4 << 20 };

const cleanUps = [];
export const later = (action) => cleanUps.push(action);
afterEach(async () => {
  for (const action of cleanUps.splice(0).reverse()) await action();
});

/** A list whose entries can be awaited before they come. */
export class Inbox extends EventEmitter {
  items = [];
  push = (item) => {
    this.items.push(item);
    this.emit('item');
  };
  async at(index) {
    while (this.items.length <= index) await once(this, 'item');
    return this.items[index];
  }
}

/** One end of a link, with everything that it was told. */
export function endOf(link, key?) {
  const messages = new Inbox();
  const reasons = new Inbox();
  return { link, key, messages, reasons, message: messages.push, closed: reasons.push };
}

export async function startListener(overrides = {}) {
  const identity = newIdentity();
  const ends = new Inbox();
  const lines = new Inbox();
  const write = (message, fields) => lines.push({ message, ...fields });
  const listener = await listen({
    address: '127.0.0.1:0',
    identity,
    groupId,
    ...limits,
    log: { debug: write, info: write, warn: write, error: write },
    admits: () => true,
    accept(key, link) {
      const end = endOf(link, key);
      ends.push(end);
      return end;
    },
    ...overrides,
  });
  later(() => listener.close());
  return { ...listener, ends, lines, address: `127.0.0.1:${listener.port}`, expect: identity.publicKey };
}

/** Resolves with the dialler's end, or with the problem. */
export const dialOnce = ({ address, expect }, overrides = {}) =>
  new Promise((resolve) =>
    dial({
      address,
      expect,
      identity: newIdentity(),
      groupId,
      ...limits,
      failed: resolve,
      accept(link) {
        const end = endOf(link);
        later(() => link.close('done'));
        resolve(end);
        return end;
      },
      ...overrides,
    }),
  );

export async function openTls(server, options = {}) {
  const socket = connect({ host: '127.0.0.1', port: server.port, rejectUnauthorized: false, ...options });
  later(() => socket.destroy());
  await once(socket, 'secureConnect');
  socket.on('error', () => {});
  return socket;
}

export const proofHeaders = (socket, server, identity = newIdentity()) => ({
  'prifi-key': toHex(identity.publicKey),
  'prifi-proof': toHex(identity.sign(digestToProve(socket, groupId, server.expect))),
});

/** A plain `ws` client, which masks its frames and offers compression. Has `status` if it was refused. */
export async function plainDial(server, { protocol = 'prifi.2', headers = undefined } = {}) {
  const socket = await openTls(server);
  const webSocket = new WebSocket('ws://prifi/link', protocol, {
    createConnection: () => socket,
    headers: headers ?? proofHeaders(socket, server),
  });
  return new Promise((resolve) => {
    webSocket.on('error', (error) => resolve({ error }));
    webSocket.on('open', () => resolve({ webSocket, socket }));
    webSocket.on('unexpected-response', (_, reply) => resolve({ status: reply.statusCode, reply }));
  });
}

/** Dials as a node of that version does, and gives the refusal. `signer` makes the proof. */
export async function dialAs(version, server, identity, { signer = identity, group = groupId } = {}) {
  const socket = await openTls(server);
  const proof = signer.sign(digestToProve(socket, group, server.expect, version));
  const webSocket = new WebSocket('ws://prifi/link', `prifi.${version}`, {
    createConnection: () => socket,
    headers: { 'prifi-key': toHex(identity.publicKey), 'prifi-proof': toHex(proof) },
  });
  const [, reply] = await once(webSocket, 'unexpected-response');
  return [reply.statusCode, reply.headers['prifi-versions']];
}
