/**
 * What applications do, on flows that may lead through any proxy or none. Timed loads keep their own pace
 * whatever the replies do, so that a stall counts against every request that it holds up.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { socksAssociate } from '../../build/harness/socks.js';
import { within } from '../../build/harness/waiting.js';

export const SOCKS_TIMEOUT_MS = 30_000;

/** Calls `act` after each gap for as long as `going(elapsed)`, and gives all its results. */
async function paced(gap, going, act) {
  const start = performance.now();
  const results = [];
  let failure;
  for (let due = gap(); going(due) && !failure; due += gap()) {
    const left = start + due - performance.now();
    if (left > 0) await sleep(left);
    results.push(Promise.resolve(act()).catch((error) => (failure = error)));
  }
  const values = await Promise.all(results);
  if (failure) throw failure;
  return values;
}

const lasting = (milliseconds) => (elapsed) => elapsed <= milliseconds;

/** The mean gap is `everyMs`; the jitter keeps echoes from locking onto the pace of rounds. */
export const echoes = (flow, durationMs, everyMs = 100) =>
  paced(() => everyMs * (0.9 + 0.2 * Math.random()), lasting(durationMs), flow.echo);

/** Echoes every 10 ms while `action` runs. Gives when each came back and how long it took. */
export async function echoesDuring(flow, action) {
  let going = true;
  const [samples] = await Promise.all([
    paced(
      () => 10,
      () => going,
      async () => ({ took: await flow.echo(), at: performance.now() }),
    ),
    action().finally(() => (going = false)),
  ]);
  return samples;
}

const BULK = {
  download: { up: 8, down: 1 << 18, depth: 32, count: 'received' },
  upload: { up: 1 << 16, down: 1, depth: 64, count: 'confirmed' },
};

/**
 * Keeps the flow full while `action` runs, and then closes it. Gives the Mbit/s that reached the far end. `action` gets
 * a function that gives the same for a part of that time.
 */
export async function flatOut(flow, direction, warmUpMs, action) {
  const { up, down, depth, count } = BULK[direction];
  let failure;
  const next = () => flow.exchange(up, down).then(next, (error) => void (failure = error));
  for (let i = 0; i < depth; i++) next();
  async function mbpsDuring(part) {
    const [before, start] = [flow[count], performance.now()];
    await part(mbpsDuring);
    if (failure) throw failure;
    return ((flow[count] - before) * 8) / 1000 / (performance.now() - start);
  }
  try {
    await sleep(warmUpMs);
    return await mbpsDuring(action);
  } finally {
    flow.close();
  }
}

/** Requests at random moments, `mbps` over all flows, nine tenths of it downstream. Gives each one's time. */
export async function office(flows, durationMs, mbps) {
  const [up, down] = [500, 4500];
  const meanGap = (flows.length * (up + down) * 8) / (mbps * 1000);
  const gap = () => -Math.log(1 - Math.random()) * meanGap;
  return (
    await Promise.all(flows.map((flow) => paced(gap, lasting(durationMs), () => flow.exchange(up, down))))
  ).flat();
}

/** A datagram that is later than this is lost, and counts as having taken this long. */
export const LOST_MS = 1000;

/** A steady stream of datagrams, which the destination sends back. Gives each one's round trip. */
export async function stream(socks, port, { bytes, everyMs }, durationMs) {
  const sentAt = [];
  const trips = new Map();
  const association = await within(SOCKS_TIMEOUT_MS, 'a SOCKS reply', socksAssociate(socks));
  association.listen(({ data: datagram }) => {
    if (datagram.length !== bytes) return;
    const number = datagram.readUInt32BE(0);
    if (number < sentAt.length && !trips.has(number)) trips.set(number, performance.now() - sentAt[number]);
  });
  try {
    await paced(
      () => everyMs,
      lasting(durationMs),
      () => {
        const datagram = Buffer.alloc(bytes);
        datagram.writeUInt32BE(sentAt.push(performance.now()) - 1);
        association.send('127.0.0.1', port, datagram);
      },
    );
    const deadline = performance.now() + LOST_MS;
    while (trips.size < sentAt.length && performance.now() < deadline) await sleep(10);
  } finally {
    association.close();
  }
  return sentAt.map((_, number) => Math.min(trips.get(number) ?? LOST_MS, LOST_MS));
}

/** Milliseconds to the load event, with no cache and no open connection. */
export async function pageLoad(browser, port) {
  const context = await browser.newContext();
  try {
    const page = await context.newPage();
    await page.goto(`http://127.0.0.1:${port}/`, { timeout: 60_000 });
    const { whole, took } = await page.evaluate(() => ({
      whole: [...document.images].every((image) => image.naturalWidth > 0),
      took: performance.getEntriesByType('navigation')[0].loadEventStart,
    }));
    if (!whole) throw new Error('the page lacks some of its objects');
    return took;
  } finally {
    await context.close();
  }
}
