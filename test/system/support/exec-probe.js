// A program that knows nothing of proxies. Its first word names one of these, and it prints the result as JSON.
import { createSocket } from 'node:dgram';
import { lookup, Resolver } from 'node:dns/promises';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';

const codeOf = ({ code }) => code;
/** With its choice among families, Node 20 forgets an early `end` whenever its first attempt is slow. */
const dial = (port, host = 'www.example.org') =>
  connect({ host, port, allowHalfOpen: true, autoSelectFamily: false });

/** `target` is "HOST PORT", or a Unix socket, with "@" for an abstract one. */
async function attempt(target) {
  const [host, port] = target.split(' ');
  const socket = port ? connect({ host, port, autoSelectFamily: false }) : connect(host.replace(/^@/, '\0'));
  await once(socket, 'connect');
  return port ? (socket.destroy(), 'connected') : text(socket);
}

/** A connected socket takes a reply only from the address that it sent to. */
async function echo(type, host, size) {
  const socket = createSocket(type);
  socket.connect(7, host);
  await once(socket, 'connect');
  const message = Buffer.alloc(size, host);
  const timer = setInterval(() => socket.send(message), 200);
  const [reply] = await once(socket, 'message');
  clearInterval(timer);
  socket.close();
  return reply.equals(message);
}

const PROBES = {
  connect: (...targets) => Promise.all(targets.map((target) => attempt(target).catch(codeOf))),

  echo: (...hosts) =>
    Promise.all(
      hosts.flatMap((host) => [
        ...(host.includes(':') ? [] : [echo('udp4', host, 1200)]),
        ...(/^[\d.]+$/.test(host) ? [] : [echo('udp6', host, 1200)]),
      ]),
    ),

  async ask(server, name) {
    const resolver = new Resolver();
    resolver.setServers([server]);
    return resolver.resolve4(name);
  },

  async endings() {
    const [ending, reset, ended, resetting] = [dial(1001), dial(1002), dial(1003), dial(1004)];
    const outcomes = [text(ending.end('abc')), (reset.write('x'), text(reset).catch(codeOf))];
    await Promise.all([once(ended.resume(), 'end'), once(resetting, 'data')]);
    ended.end('afterwards');
    resetting.resetAndDestroy();
    return Promise.all(outcomes);
  },

  /** Datagrams from more sockets than the gateway has room for. */
  async flood() {
    const { address } = await lookup('www.example.org', 4);
    for (let i = 0; i < 2000; i++) {
      const socket = createSocket('udp4');
      await new Promise((done) => socket.send(Buffer.alloc(i % 100 ? 100 : 65_507), 9, address, done));
      socket.close();
    }
    return 'flooded';
  },

  /** Stands for a resolver's service: whoever connects makes it look up a name. */
  async serve(...paths) {
    for (const path of paths) {
      const server = createServer(async (socket) => socket.end((await lookup('www.example.org')).address));
      await once(server.listen(path.replace(/^@/, '\0')), 'listening');
    }
    return 'serving';
  },
};

const [name, ...words] = process.argv.slice(2);
console.log(JSON.stringify(await PROBES[name](...words)));
