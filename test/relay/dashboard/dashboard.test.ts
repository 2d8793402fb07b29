import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { ROOT } from '../../../harness/files.js';
import { TEST_LIMIT_MS } from '../../../harness/network.js';
import { portOf } from '../../../harness/ports.js';
import { ask as socksAsk } from '../../../harness/socks.js';
import { plot } from '../../../src/relay/dashboard/plot.js';
import { openDashboard } from '../../../src/relay/dashboard/server.js';
import { Trend, TREND_MS } from '../../../src/relay/dashboard/trend.js';
import { noTotals } from '../../../src/node/status.js';
import { afterwards, freeNetwork, launchPrifi } from '../../support/homes.js';
import { RELAY_STATUS } from '../../support/relay-status.js';

async function get(port, path, options = {}) {
  const [response] = await once(request({ host: '127.0.0.1', port, path, ...options }).end(), 'response');
  const body = (await response.setEncoding('utf8').toArray()).join('');
  return { status: response.statusCode, headers: response.headers, body };
}

async function ask(path, options = {}, status = RELAY_STATUS) {
  const dashboard = await openDashboard('127.0.0.1:0', () => status);
  afterwards(() => dashboard.close());
  return get(dashboard.port, path, options);
}

test.each([
  ['localhost:9999', 200],
  ['localhost.', 200],
  ['[0:0:0:0:0:0:0:1]:9999', 200],
  ['[::ffff:7f00:1]', 200],
  ['page.localhost', 403],
  ['[::1]:7080', 200],
  ['127.0.0.1', 200],
  ['rebound.example:7080', 403],
  ['127.0.0.1.example', 403],
  ['notlocalhost', 403],
])('the Host header %s gets %i', async (host, status) => {
  for (const path of ['/', '/metrics', '/health'])
    expect((await ask(path, { headers: { host } })).status).toBe(status);
});

test('nothing can be posted, and no other path is served', async () => {
  expect((await ask('/', { method: 'POST' })).status).toBe(405);
  expect((await ask('/../package.json')).status).toBe(404);
});

test('names reach the page as text, and the page may load nothing from elsewhere', async () => {
  const { body, headers } = await ask('/');
  expect(body).toContain('&#60;img src=x onerror=&#34;alert(1)&#34;&#62;');
  expect(body).not.toContain('<img');
  expect(headers['content-security-policy']).toContain("default-src 'none'");
});

test('the page names a member that held the others up', async () => {
  const clients = [{ name: 'slow-1', state: 'member', heldUpSecondsAgo: 100 }, ...RELAY_STATUS.clients];
  const { body } = await ask('/', {}, { ...RELAY_STATUS, clients });
  expect(body.split('<li>').filter((item) => item.includes('holding the others up'))).toEqual([
    expect.stringMatching(/slow-1.*dropped 2 min ago/),
  ]);
});

test('the health route fails with the reason while the relay waits', async () => {
  expect(await ask('/health')).toMatchObject({ status: 200, body: 'ready\n' });
  const waiting = { ...RELAY_STATUS, state: 'waiting', reason: 'No guard.' };
  expect(await ask('/health', {}, waiting)).toMatchObject({ status: 503, body: 'waiting: No guard.\n' });
});

test('the page says why broadcasts do not go out, and why a second channel waits', async () => {
  const channels = [
    ...RELAY_STATUS.channels,
    { ...RELAY_STATUS.channels[0], name: 'b', state: 'waiting', reason: 'Too few.' },
  ];
  const { body } = await ask(
    '/',
    {},
    { ...RELAY_STATUS, channels, broadcast: { errors: 1, problem: 'No carrier.' } },
  );
  expect(body).toMatch(/"notice">Channel &#34;b&#34;: Too few\.[^]*"notice">No carrier\./);
});

test('metrics count clients without naming one, and the manual lists each metric', async () => {
  const { body } = await ask('/metrics');
  expect(body.split('\n')).toEqual(
    expect.arrayContaining([
      'prifi_clients{state="member"} 2',
      'prifi_verdicts{role="client"} 1',
      'prifi_round_seconds_total 1.5',
      String.raw`prifi_guard_pad_buffer_bytes{guard="a \"guard\" \\ é"} 12300`,
    ]),
  );
  expect(body).not.toContain('laptop');
  const namesIn = (text) => new Set(text.match(/prifi_\w+/g));
  expect(namesIn(readFileSync(join(ROOT, 'docs/monitoring.md'), 'utf8'))).toEqual(namesIn(body));
});

test('the trend turns totals into rates, and forgets what is old', () => {
  const trend = new Trend();
  const totals = { ...noTotals(), rounds: 10, roundMs: 30, upstreamBytes: 500, downstreamBytes: 1000 };
  trend.add(0, noTotals());
  trend.add(2000, totals);
  expect(trend.samples).toEqual([{ time: 2000, roundMs: 3, upstream: 2000, downstream: 4000 }]);
  trend.add(2001 + TREND_MS, totals);
  expect(trend.samples).toMatchObject([{ roundMs: undefined, upstream: 0 }]);
});

test('a plot breaks its line where no round ended', () => {
  const samples = [3, 4, undefined, 5].map((roundMs, i) => ({ time: 1000 * i, roundMs }));
  const { source } = plot('', samples, [{ field: 'roundMs', label: '' }], String);
  expect(/ d="(.*?)"/.exec(source)[1].match(/[ML]/g)).toEqual(['M', 'L', 'M']);
});

test(
  "a relay whose dashboard's port is taken says so, and ends",
  async () => {
    const { relay } = await freeNetwork();
    const squatter = createServer().listen(portOf(relay.dashboard), '127.0.0.1');
    afterwards(() => squatter.close());
    expect(await launchPrifi(['relay', '--home', relay.home]).ended).toMatchObject({
      status: 1,
      stderr: expect.stringContaining(`cannot open its dashboard: ${relay.dashboard} is already in use`),
    });
  },
  TEST_LIMIT_MS,
);

test(
  'the tunnel does not reach the dashboard, even where the policy opens loopback',
  async () => {
    const net = await freeNetwork();
    await net.start();
    const replyFor = async (port) => {
      const { peer, code } = await socksAsk(net.clients[0].socks, '127.0.0.1', port);
      peer.socket.destroy();
      return code;
    };
    const port = portOf(net.relay.dashboard);
    expect((await get(port, '/health')).status).toBe(200);
    expect([await replyFor(portOf(net.guards[0].address)), await replyFor(port)]).toEqual([0, 2]);
  },
  TEST_LIMIT_MS,
);
