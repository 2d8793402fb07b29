import { inRelayFlows } from '../../../harness/inside.js';
import { Destination } from '../../../src/protocol/flows/dialer.js';
import { randomBelow } from '../../../src/protocol/host/host.js';
import { GRACE_MS } from '../../../src/relay/flows/registry.js';
import { KIB, Loop, same } from '../../support/tunnel-loop.js';

const SEEDS = Array.from({ length: Number(process.env.PRIFI_SEEDS ?? 12) }, (_, seed) => seed);

test.each(SEEDS)(
  'seed %i: through damage, epochs and stalls every byte arrives once and nothing is left',
  (seed) => {
    const loop = new Loop({ seed, clients: 3 });
    const below = (bound) => randomBelow(loop.random, bound);
    const pick = (choices) => choices[below(choices.length)];
    const content = () => loop.random(below(pick([1, 100, 20 * KIB, 700 * KIB])));
    loop.flight = 1 + below(6);
    loop.slotBytes = () => pick([72, 72, 500, 8 * KIB, 64 * KIB]);
    loop.fate = () => (below(20) === 0 ? 'damaged' : 'intact');

    const flows = [];
    loop.answer = (server) => {
      const flow = flows[server.to.port];
      expect(flow.server).toBeUndefined();
      flow.server = server;
      server.events.opened();
      server.say(flow.down, { end: true });
    };
    const start = () => {
      const app = pick(loop.clients).connect(new Destination('example.test', flows.length));
      const flow = { app, up: content(), down: content() };
      flows.push(flow);
      app.reading = below(4) > 0;
      app.onOpened = () => {
        app.handle.write(flow.up);
        app.handle.end();
      };
    };

    for (let round = 0; round < 1500; round++) {
      // Every other stretch is quiet, so that epochs also turn on tunnels that are falling idle.
      if (below(round % 600 < 300 ? 12 : 100) === 0) start();
      if (below(40) === 0) loop.turn({ lose: below(2) === 0 });
      if (below(30) === 0) pick(loop.clients).lag = pick([0, 0, 2, 9, 60]);
      if (below(10) === 0 && flows.length > 0) pick(flows).app.resume();
      loop.budget = pick([100, 3000, 256 * KIB]);
      loop.step();
    }
    loop.budget = 256 * KIB;
    for (const { app } of flows) app.resume();
    loop.until(() => flows.every(({ app, server }) => app.story.length > 1 && server?.log.length > 0));
    for (const { app, server, up, down } of flows) {
      expect([app.story, server.log]).toEqual([['opened', 'ended'], ['ended']]);
      expect([same(server.bytes, up), same(app.bytes, down)]).toEqual([true, true]);
    }

    loop.fate = () => 'intact';
    loop.run(300);
    const slots = () => loop.clients.map((client) => client.slots.length);
    const before = slots();
    loop.turn();
    loop.run(100);
    loop.clock.run(GRACE_MS);
    expect(slots()).toEqual(before);
    expect(loop.clients.map(({ tunnel }) => tunnel.flowCount)).toEqual([0, 0, 0]);
    expect([loop.relay.flowCount, loop.clock.pending]).toEqual([0, 0]);
    const { tunnels, memory } = inRelayFlows(loop.relay);
    expect([tunnels.size, memory.used, memory.holders]).toEqual([0, 0, 0]);
  },
);
