/** `prifi demo`: a whole network and a web server on this machine. It prints the `curl` line only once that works. */
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { RunError } from '../../config/errors.js';
import { checked, loopbackAddress } from '../../config/parse/values.js';
import { ask } from '../../node/control-requests.js';
import { MAX_GUARDS } from '../../protocol/group/group.js';
import { splitAddress } from '../../protocol/group/rules.js';
import { at } from '../../protocol/wire/bytes.js';
import { interruption, pause } from '../../system/signals.js';
import type { Handler } from '../command.js';
import { gistOf } from '../commands/status-text.js';
import { reportOn } from '../commands/status.js';
import { LiveView, plural, print, quoted } from '../output.js';
import { freeAddresses, isFree } from './free-ports.js';
import { DemoNetwork } from './network.js';

/** Each is a process of some 70 MB. */
const MAX_DEMO_CLIENTS = 100;
const USUAL_SOCKS = '127.0.0.1:1080';

async function chooseSocks(given: string | undefined, spare: string): Promise<string> {
  const address = checked('--socks', loopbackAddress, given ?? USUAL_SOCKS);
  const { host = '', port = 0 } = splitAddress(address) ?? {};
  if (port === 0) return spare;
  if (await isFree(host, port)) return address;
  if (given !== undefined)
    throw new RunError(`${address} is in use, or not allowed.`, 'Give --socks another port.');
  print(`${address} is in use, so the SOCKS5 port is ${spare}.`);
  return spare;
}

async function startWebServer(): Promise<Server> {
  const server = createServer((_request, response) => {
    response.setHeader('content-type', 'text/plain; charset=utf-8');
    response.end(
      'Hello from the PriFi demo. The relay fetched this page, and cannot tell for which client.\n',
    );
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server;
}

async function waitForClients(network: DemoNetwork, signal: AbortSignal): Promise<void> {
  const { clients } = network.homes;
  const view = new LiveView();
  while (!signal.aborted) {
    const [loss] = network.losses;
    if (loss !== undefined)
      throw new RunError(`The demo cannot start. ${loss}`, 'Try again, or with fewer --clients.');
    const statuses = await Promise.all(
      clients.map(({ home }) =>
        ask(home, 'status', signal).catch((error: unknown) => {
          // It is still starting.
          if (error instanceof RunError) return undefined;
          throw error;
        }),
      ),
    );
    const started = statuses.filter((status) => status !== undefined);
    const ready = started.filter(({ state }) => state === 'ready');
    const done = ready.filter(({ members }) => members === clients.length).length === clients.length;
    const reason = started.find(({ state }) => state !== 'ready')?.reason ?? '';
    const line =
      `Setting up: ${started.length} of ${clients.length} clients started, ${ready.length} in. ${reason}`.trim();
    view.show([line], line);
    if (done) return;
    await pause(200, signal);
  }
}

async function showRunning(network: DemoNetwork, web: Server, signal: AbortSignal): Promise<void> {
  const { home, socks } = at(network.homes.clients, 0);
  const { dashboard } = network.homes.relay;
  print(
    '',
    'The network is up. In another terminal, fetch a page through it:',
    '',
    // An empty list of exceptions overrides NO_PROXY, which would send curl around the proxy.
    `  curl --noproxy "" --socks5-hostname ${socks} http://127.0.0.1:${(web.address() as AddressInfo).port}/`,
    '',
    `Any application can use the SOCKS5 proxy at ${socks}. The relay's dashboard is at http://${dashboard}/`,
    `To time an echo: prifi ping --home ${quoted(home)}`,
    'Ctrl-C ends the demo and removes its files.',
    '',
  );
  const view = new LiveView();
  for (;;) {
    const lines = [...(await reportOn(home, 'client', signal)).lines, ...network.losses];
    if (signal.aborted) return;
    view.show(lines, gistOf(lines));
    await pause(500, signal);
  }
}

export const demo: Handler = async (args) => {
  const clients = args.integer('clients', 2, MAX_DEMO_CLIENTS);
  const guards = args.integer('guards', 1, MAX_GUARDS);
  const signal = interruption();
  const free = await freeAddresses(2 + guards + clients);
  const socks = await chooseSocks(args.optionalText('socks'), at(free, 2 + guards));
  print(
    `Starting a relay, ${plural(guards, 'guard')} and ${clients} clients, each a process with a throw-away key.`,
    'One machine gives no anonymity: this only shows how PriFi works.',
  );
  const web = await startWebServer();
  let network: DemoNetwork | undefined;
  try {
    network = new DemoNetwork({
      clients,
      guards,
      // Unused, since every address is given.
      basePort: 7610,
      relayAddress: at(free, 0),
      guardAddress: (index) => at(free, 2 + index),
      config: {
        relay: { dashboard: at(free, 1) },
        client: (index) => ({ socks: index === 0 ? socks : at(free, 2 + guards + index) }),
      },
    });
    await waitForClients(network, signal);
    if (!signal.aborted) await showRunning(network, web, signal);
    return 0;
  } finally {
    web.close().closeAllConnections();
    await network?.stop();
  }
};
