import { expect, test } from '@jest/globals';
import { Echo, Network } from '../sim/network.js';

test('R10: every client waits for the same moment before it answers, whoever owns the slot', () => {
  const network = new Network({ client: { downstream: 'tcp' } }).start().run(500);
  const waits = network.clients.map((client) => {
    const steps = [];
    client.machine.host.sleepUntil = (time) => steps.push(time - network.clock.now());
    client.outgoing = ({ type }) => void (type === 'answer' && steps.push('answer'));
    return steps;
  });
  const flow = new Echo(network.clients[0]).send(20_000);
  network.until(() => flow.level).run(1500);
  expect(waits[1]).toEqual(waits[0]);
  expect(waits[2]).toEqual(waits[0]);
  expect(waits[0].every((step, i) => (step === 'answer') === (i % 2 === 1))).toBe(true);
  expect(Math.max(...waits[0].filter((step) => step !== 'answer'))).toBeGreaterThan(0.1);
});
