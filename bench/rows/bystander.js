/** What membership costs the link of a client that sends nothing, while another keeps a connection open. */
import { setTimeout as sleep } from 'node:timers/promises';

/** The relay needs a few beats to tell them from somebody at work. */
const FIRST_BEATS = 3;

/** For each bystander, the kB/s of all packets to and from it during `action`, headers and acknowledgements included. */
async function wireRates({ layer, tunnel }, action) {
  const [before, start] = [await layer.stats(), performance.now()];
  await action();
  const [after, elapsedMs] = [await layer.stats(), performance.now() - start];
  const bystanders = tunnel.members.slice(1).map(({ gate }) => gate.index);
  return bystanders.map((index) => (after.gates[index].wire - before.gates[index].wire) / elapsedMs);
}

async function measureWire(session, action, count) {
  const { value: runs, cost } = await session.metered(() =>
    session.repeat(() => wireRates(session, action), count),
  );
  const { rounds, epochs } = cost.traffic;
  const note = `${((1000 * rounds) / cost.elapsedMs).toFixed(1)} rounds a second; turns of the epoch: ${epochs}`;
  return { runs, cost, note };
}

export const bystander = {
  name: 'bystander',
  onlyPrifi: true,
  // It mostly waits, and counts bytes and not time.
  besideSimulators: true,
  rows: [
    {
      title: "A bystander's bytes among 20, while one sends 64 bytes every 10 s",
      must: { value: 12 },
      aim: { value: 6 },
    },
    { title: "A bystander's bytes among 20, after a quiet minute", must: { value: 2 }, aim: { value: 1 } },
  ].map((row) => ({ unit: 'kB/s', ...row })),
  async run(session) {
    const { beatMs, runs, runMs } = session.plan;
    const flow = await session.flow((await session.at('paper', 20)).members[0]);
    const beat = () => Promise.all([flow.echo(), sleep(beatMs)]);
    await session.repeat(beat, FIRST_BEATS);
    const beating = await measureWire(session, beat, Math.ceil(runs / 2));
    // With the last beat's own silence, that makes a minute.
    await sleep(5 * beatMs);
    return [beating, await measureWire(session, () => sleep(2 * runMs), Math.ceil(runs / 2))];
  },
};
