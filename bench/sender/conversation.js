/** Both ends of one flow through a client: its application, and the destination. They exchange numbered marks. */
import { once } from 'node:events';
import { createServer } from 'node:net';
import { socksConnect } from '../../build/harness/socks.js';
import { within } from '../../build/harness/waiting.js';
import { MARK_BYTES, markOf, marksIn } from './marks.js';

const STALL_MS = 30_000;
/** The application answers each mark with the same mark. It ignores this, which is as long as one. */
const FILLER = '.'.repeat(MARK_BYTES);

let lastId = 0;

/** Calls `take` for each whole message that the socket brings. */
function readMessages(socket, take) {
  let rest = Buffer.alloc(0);
  socket.on('data', (bytes) => {
    for (rest = Buffer.concat([rest, bytes]); rest.length >= MARK_BYTES; rest = rest.subarray(MARK_BYTES))
      take(rest.subarray(0, MARK_BYTES));
  });
  socket.on('error', () => socket.destroy()).resume();
}

export class Conversation {
  #application;
  #destination;
  #awaited = [];

  static async open(member) {
    const server = createServer({ noDelay: true });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    try {
      const ends = [
        socksConnect(member.socks, '127.0.0.1', server.address().port),
        once(server, 'connection'),
      ];
      const [peer, [destination]] = await within(STALL_MS, 'a flow', Promise.all(ends));
      return new Conversation(peer.release().setNoDelay(), destination);
    } finally {
      server.close();
    }
  }

  constructor(application, destination) {
    this.#application = application;
    this.#destination = destination;
    readMessages(application, (message) => String(message) !== FILLER && application.write(message));
    readMessages(destination, (message) => {
      const { id, resolve, reject } = this.#awaited.shift() ?? {};
      if (marksIn(message)[0] === id) resolve?.(performance.now());
      else reject?.(new Error(`"${message}" came in place of ${markOf(id)}`));
    });
    destination.on('close', () => {
      for (const { reject } of this.#awaited.splice(0)) reject(new Error('the flow was closed'));
    });
  }

  #send(socket) {
    const id = ++lastId;
    const arrival = new Promise((resolve, reject) => this.#awaited.push({ id, resolve, reject }));
    socket.write(markOf(id));
    const bounded = within(STALL_MS, markOf(id), arrival);
    // A trial may await this only after a pause, and a failure in between must not end the whole run.
    bounded.catch(() => {});
    return bounded;
  }

  /** The application writes unprompted. Gives the time at which the destination has it. */
  write = () => this.#send(this.#application);

  /** The destination writes, and the application replies at once. Gives the time at which the reply is back. */
  prompt = () => this.#send(this.#destination);

  /** The destination writes something that gets no reply. */
  nudge = () => void this.#destination.write(FILLER);

  close() {
    this.#application.destroy();
    this.#destination.destroy();
  }
}
