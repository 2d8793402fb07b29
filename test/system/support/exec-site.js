// The Internet of exec.test.ts: names, a web site and a few plain services. It prints a line of JSON for what it sees.
import { createHash } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer as createWebServer } from 'node:http';
import { createServer } from 'node:net';
import dns from 'dns-packet';

const { names, file } = JSON.parse(process.argv[2]);
const record = (entry) => console.log(JSON.stringify(entry));

/** Two ends of a call, which may meet only at the TURN server, and over UDP. */
const CALL = `<!doctype html><link rel="icon" href="data:,"><body><script type="module">
  // On a busy machine, a browser gives up on a call whose set-up is slow.
  setTimeout(() => location.reload(), 25_000);
  const iceServers = [{ urls: 'turn:call.example.org?transport=udp', username: 'a', credential: 'b' }];
  const [a, b] = [0, 1].map(() => new RTCPeerConnection({ iceServers, iceTransportPolicy: 'relay', bundlePolicy: 'max-bundle' }));
  const canvas = document.body.appendChild(document.createElement('canvas'));
  const pen = canvas.getContext('2d');
  setInterval(() => pen.fillRect(300 * Math.random(), 150 * Math.random(), 9, 9), 100);
  a.addTrack(canvas.captureStream(10).getTracks()[0]);
  b.ontrack = ({ track }) => Object.assign(document.createElement('video'), { srcObject: new MediaStream([track]) });
  async function describe(from, to) {
    const found = new Promise((done) => (from.onicecandidate = done));
    await from.setLocalDescription();
    await found;
    await to.setRemoteDescription(from.localDescription);
  }
  await describe(a, b);
  await describe(b, a);
  const hasVideo = async () => [...(await b.getStats()).values()].some(({ type, packetsReceived }) => type === 'inbound-rtp' && packetsReceived > 2);
  while (!(await hasVideo())) await new Promise((done) => setTimeout(done, 200));
  await fetch('/called' + location.search);
</script>`;

const web = createWebServer(({ url, socket }, response) => {
  record({ url, from: socket.remoteAddress });
  if (url === '/file') response.end(readFileSync(file));
  else if (url.startsWith('/call?')) response.setHeader('content-type', 'text/html').end(CALL);
  else if (url === '/endless') {
    const timer = setInterval(() => response.write('more\n'), 50);
    response.on('close', () => clearInterval(timer));
  } else response.end(`at ${socket.localAddress.replace('::ffff:', '')}`);
});

const resolver = createSocket('udp4').on('message', (query, from) => {
  const { id, questions } = dns.decode(query);
  const [{ name, type }] = questions;
  record({ name, from: from.address });
  const data = names[name];
  const answers = data && type === (data.includes(':') ? 'AAAA' : 'A') ? [{ name, type, data }] : [];
  const reply = dns.encode({ id, type: 'response', flags: data ? 0x80 : 0x83, questions, answers });
  resolver.send(reply, from.port, from.address);
});

const echo = createSocket('udp6').on('message', (bytes, from) => echo.send(bytes, from.port, from.address));

const tcp = (port, serve) =>
  createServer({ allowHalfOpen: true }, (socket) => {
    serve(socket.on('error', ({ code }) => record({ port, code })));
  }).listen(port);

/** Answers only once the caller has ended. */
const digest = tcp(1001, (socket) => {
  const hash = createHash('sha256');
  socket.on('data', (bytes) => hash.update(bytes));
  socket.on('end', () => {
    const sum = hash.digest('hex');
    record({ sum });
    socket.end(sum);
  });
});
const resetting = tcp(1002, (socket) => socket.once('data', () => socket.resetAndDestroy()));
/** Ends first, and listens on. */
const listening = tcp(1003, (socket) =>
  socket.end('done').on('data', (bytes) => record({ heard: `${bytes}` })),
);
const greeting = tcp(1004, (socket) => socket.resume().write('hello'));

const servers = [web.listen(80), resolver.bind(53), echo.bind(7), digest, resetting, listening, greeting];
await Promise.all(servers.map((server) => once(server, 'listening')));
record('listening');
