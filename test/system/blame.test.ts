import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { Network, statusOf } from '../../bench/support/network.js';
import { launchNode, until } from '../../bench/support/processes.js';
import { connectThrough } from '../../bench/support/socks.js';
import { armour, unarmour } from '../../src/config/parse/armour.js';

const inRepository = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const CLIENTS = 20;
const SLOW = 300_000;

let network, jammer;

async function prifi(...words) {
  const child = launchNode('prifi', inRepository('bin/prifi.js'), words);
  const line = child.line(/./).catch(() => '');
  return { status: await child.exited, line: await line, errors: child.log() };
}

const jammerIs = (state, members) => (status) =>
  status.state === 'ready' &&
  status.members === members &&
  status.clients.find(({ name }) => name === jammer.name).state === state;

const savedBy = ({ home }) => readdirSync(join(home, 'evidence')).map((name) => join(home, 'evidence', name));

beforeAll(async () => {
  network = await Network.start({ roster: CLIENTS });
  jammer = await network.add(inRepository('test/cheats/jammer.js'));
  await network.resize(CLIENTS);
}, SLOW);

afterAll(() => network?.stop());

test(
  'a jammer is excluded during a download among 20 clients, and the hash is right',
  async () => {
    const content = randomBytes(4 * 2 ** 20);
    const server = createServer().listen(0, '127.0.0.1').unref();
    await once(server, 'listening');
    const [[source], download] = await Promise.all([
      once(server, 'connection'),
      connectThrough(network.members[1].socks, server.address().port),
    ]);
    server.close();
    const hash = createHash('sha256');
    download.on('data', (bytes) => hash.update(bytes));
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
        'an epoch without the jammer',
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
    const [original] = savedBy(network.relay);
    const text = readFileSync(original, 'utf8');
    for (const node of [...network.guards, ...network.members]) {
      await until(`the verdict at ${node.name}`, async () => (await statusOf(node.home))?.verdicts.length);
      expect(savedBy(node).map((path) => readFileSync(path, 'utf8'))).toEqual([text]);
    }
    expect(await prifi('verify', original)).toMatchObject({
      status: 0,
      line: expect.stringContaining(`convicts the client "${jammer.name}"`),
    });

    // Armoured again, so that the file's checksum is right and only the signatures can object.
    const bytes = Uint8Array.from(unarmour('EVIDENCE', text, original));
    for (const [damaged, complaint] of [
      [armour('EVIDENCE', bytes.with(-70, bytes.at(-70) ^ 1)), /not valid evidence/],
      [armour('EVIDENCE', bytes.subarray(0, -1)), /not valid evidence/],
      [text.slice(0, text.length / 2), /cut short/],
    ]) {
      const path = join(network.folder.path, 'damaged.prifi-evidence');
      writeFileSync(path, damaged);
      expect(await prifi('verify', path)).toEqual({
        status: 2,
        line: '',
        errors: expect.stringMatching(complaint),
      });
    }
  },
  SLOW,
);

test(
  "it stays out after the relay's restart, and comes back once it is readmitted",
  async () => {
    // Three honest clients show this as well as nineteen.
    await Promise.all(network.members.slice(4).map((client) => network.remove(client, 'SIGKILL')));
    await Promise.all([network.relay, jammer].map(({ process }) => process.stop('SIGKILL')));
    jammer.process = launchNode(jammer.name, inRepository('bin/prifi.js'), ['client', '--home', jammer.home]);
    network.startRelay();
    await network.untilRelay('an epoch without the jammer', jammerIs('convicted', 3));
    const own = await until("the jammer's status", () => statusOf(jammer.home));
    expect(own).toMatchObject({ state: 'stopped', reason: expect.stringContaining('was convicted') });

    const file = join(network.folder.path, 'next.prifi-group');
    for (const words of [
      ['group', 'readmit', jammer.name, '--home', network.admin.home],
      ['group', 'sign', '--out', file, '--home', network.admin.home],
      ['join', file, '--yes', '--home', network.relay.home],
    ]) {
      expect(await prifi(...words)).toMatchObject({ status: 0 });
    }
    const status = await network.untilRelay('an epoch with the jammer', jammerIs('member', 4));
    expect(status.verdicts).toEqual([]);
  },
  SLOW,
);
