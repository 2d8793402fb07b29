/** The floor under a round: one broadcast out and one message back from each process, with no cryptography. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { WebSocketServer } from 'ws';
import { freePorts } from '../support/ports.js';
import { launchNode, until, within } from '../support/processes.js';

const MEMBER = fileURLToPath(new URL('member.js', import.meta.url));

export async function startBareRelay() {
  const port = await freePorts();
  const server = new WebSocketServer({ host: '127.0.0.1', port });
  const udp = createSocket('udp4').bind(0, '127.0.0.1');
  await Promise.all([once(server, 'listening'), once(udp, 'listening')]);
  udp.setBroadcast(true);
  const members = [];
  const message = Buffer.alloc(200);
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
      while (members.length < count) members.push(launchNode('bare member', MEMBER, [String(port)]));
      await until('the bare members', () => server.clients.size === count);
      // A pong shows that the member has seen its link open.
      await Promise.all([...server.clients].map((link) => (link.ping(), once(link, 'pong'))));
    },
    /** Rounds back to back. Gives the time of each. */
    run: (durationMs) => within(durationMs + 10_000, 'a bare round', roundsFor(durationMs)),
    async stop() {
      await Promise.all(members.map((member) => member.stop()));
      server.close();
      udp.close();
    },
  };
}
