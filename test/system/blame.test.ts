import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { PRIFI, ROOT } from '../../harness/files.js';
import { Network } from '../../harness/network.js';
import { socksConnect } from '../../harness/socks.js';
import { until } from '../../harness/waiting.js';
import { armour, unarmour } from '../../src/config/parse/armour.js';

const JAMMER = join(ROOT, 'test/cheats/jammer.js');
const CLIENTS = 20;
const SLOW = 300_000;

const network = new Network();
let jammer;

const prifi = (...words) => network.machine.attempt(process.execPath, [PRIFI, ...words]);

const jammerIs = (state, members) => (status) =>
  status.state === 'ready' &&
  status.members === members &&
  status.clients.find(({ name }) => name === jammer.name).state === state;

const savedBy = ({ home }) => readdirSync(join(home, 'evidence')).map((name) => join(home, 'evidence', name));

beforeAll(async () => {
  const program = ({ name }) => (name === 'client-1' ? JAMMER : undefined);
  [jammer] = (await network.write({ clients: CLIENTS, guards: 3, program, timeoutMs: 240_000 })).clients;
  await network.start();
}, SLOW);

afterAll(() => network.close());

test(
  'a jammer is excluded during a download among 20 clients, and the hash is right',
  async () => {
    const content = randomBytes(4 * 2 ** 20);
    const server = createServer().listen(0, '127.0.0.1').unref();
    await once(server, 'listening');
    const [[source], download] = await Promise.all([
      once(server, 'connection'),
      socksConnect(network.clients[1].socks, '127.0.0.1', server.address().port).then((peer) =>
        peer.release(),
      ),
    ]);
    server.close();
    const hash = createHash('sha256');
    download.on('data', (bytes) => hash.update(bytes)).resume();
    const ended = once(download, 'end');

    // The download trickles until the jammer is out, so that it spans the whole of blame.
    let sent = 0;
    const trickle = setInterval(() => source.write(content.subarray(sent, (sent += 2048))), 20);
    try {
      await once(download, 'data');
      const jamming = jammer.process.line(/^jamming$/);
      jammer.process.signal('SIGUSR2');
      await jamming;
      const status = await network.untilRelay(
        'run an epoch without the jammer',
        jammerIs('convicted', CLIENTS - 1),
      );
      expect(status.verdicts).toMatchObject([{ accused: jammer.name }]);
    } finally {
      clearInterval(trickle);
      source.end(content.subarray(sent));
    }
    await ended;
    expect(hash.digest('hex')).toBe(createHash('sha256').update(content).digest('hex'));
  },
  SLOW,
);

test(
  'every node has saved the verdict, and prifi verify accepts it only whole',
  async () => {
    const saved = (node) =>
      until('the evidence on the disk', () => node.log().includes('evidence was saved'));
    await saved(network.relay);
    const [original] = savedBy(network.relay);
    const text = readFileSync(original, 'utf8');
    for (const node of [...network.guards, ...network.members]) {
      await node.until('have the verdict', ({ verdicts }) => verdicts.length > 0);
      await saved(node);
      expect(savedBy(node).map((path) => readFileSync(path, 'utf8'))).toEqual([text]);
    }
    expect(await prifi('verify', original)).toMatchObject({
      status: 0,
      stdout: expect.stringContaining(`convicts the client "${jammer.name}"`),
    });

    // Armoured again, so that the file's checksum is right and only the signatures can object.
    const bytes = Uint8Array.from(unarmour('EVIDENCE', text, original));
    for (const [damaged, complaint] of [
      [armour('EVIDENCE', bytes.with(-70, bytes.at(-70) ^ 1)), /not valid evidence/],
      [armour('EVIDENCE', bytes.subarray(0, -1)), /not valid evidence/],
      [text.slice(0, text.length / 2), /cut short/],
    ]) {
      const path = network.file('damaged.prifi-evidence');
      writeFileSync(path, damaged);
      expect(await prifi('verify', path)).toEqual({
        status: 2,
        stdout: '',
        stderr: expect.stringMatching(complaint),
      });
    }
  },
  SLOW,
);

test(
  "it stays out after the relay's restart, and comes back once it is readmitted",
  async () => {
    // Three honest clients show this as well as nineteen.
    await Promise.all(network.members.slice(4).map((client) => client.stop('SIGKILL')));
    await Promise.all([network.relay, jammer].map((node) => node.stop('SIGKILL')));
    jammer.program = PRIFI;
    jammer.start();
    network.relay.start();
    await network.untilRelay('run an epoch without the jammer', jammerIs('convicted', 3));
    const own = await jammer.answers();
    expect(own).toMatchObject({ state: 'stopped', reason: expect.stringContaining('was convicted') });

    const file = network.file('next.prifi-group');
    for (const words of [
      ['group', 'readmit', jammer.name, '--home', network.admin.home],
      ['group', 'sign', '--out', file, '--home', network.admin.home],
      ['join', file, '--yes', '--home', network.relay.home],
    ]) {
      expect(await prifi(...words)).toMatchObject({ status: 0 });
    }
    const status = await network.untilRelay('run an epoch with the jammer', jammerIs('member', 4));
    expect(status.verdicts).toEqual([]);
  },
  SLOW,
);
