/** The floor under a round: one broadcast out and one message back from each process, with no cryptography or the least. */
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { fileURLToPath } from 'node:url';
import { WebSocketServer } from 'ws';
import { freePorts } from '../../build/harness/ports.js';
import { launchScript } from '../../build/harness/processes.js';
import { until, within } from '../../build/harness/waiting.js';

const MEMBER = fileURLToPath(new URL('member.js', import.meta.url));

/** Signs the start of `message`, and gives a TLS server and the key to check that with. */
async function secure(message) {
  const { Identity } = await import('../../dist/protocol/crypto/identity.js');
  const { credentialsOf } = await import('../../dist/transport/link/certificate.js');
  const identity = new Identity(randomBytes(32));
  message.set(identity.sign(message.subarray(0, 32)), 32);
  const key = Buffer.from(identity.publicKey).toString('hex');
  return { listener: createSecureServer(credentialsOf(identity)), args: [key] };
}

export async function startBareRelay(signed) {
  const port = await freePorts();
  const message = randomBytes(200);
  const { listener, args } = signed ? await secure(message) : { listener: createServer(), args: [] };
  const server = new WebSocketServer({ server: listener.listen(port, '127.0.0.1') });
  const udp = createSocket('udp4').bind(0, '127.0.0.1');
  await Promise.all([once(server, 'listening'), once(udp, 'listening')]);
  udp.setBroadcast(true);
  const members = [];
  let answered;
  server.on('connection', (link) => link.on('message', () => answered()).on('error', () => link.terminate()));

  const round = () =>
    new Promise((resolve) => {
      const start = performance.now();
      let missing = members.length;
      answered = () => --missing === 0 && resolve(performance.now() - start);
      udp.send(message, port, '127.255.255.255');
    });
  async function roundsFor(durationMs) {
    const times = [];
    for (const end = performance.now() + durationMs; performance.now() < end;) times.push(await round());
    return times;
  }

  return {
    members,
    async growTo(count) {
      while (members.length < count)
        members.push(launchScript('bare member', MEMBER, [String(port), ...args]));
      message[96] = count - 1;
      await until('the bare members', () => server.clients.size === count);
      // A pong shows that the member has seen its link open.
      await Promise.all([...server.clients].map((link) => (link.ping(), once(link, 'pong'))));
    },
    /** Rounds back to back. Gives the time of each. */
    run: (durationMs) => within(durationMs + 10_000, 'a bare round', roundsFor(durationMs)),
    async stop() {
      await Promise.all(members.map((member) => member.stop()));
      server.close();
      listener.close();
      udp.close();
    },
  };
}
