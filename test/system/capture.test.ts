// What an eavesdropper on the LAN sees.
import { afterAll, beforeAll, expect, jest, test } from '@jest/globals';
import { TEST_LIMIT_MS } from '../../harness/network.js';
import { Datagram } from '../../src/protocol/dcnet/datagram.js';
import { CHANNEL_DEFAULTS } from '../../src/protocol/group/group.js';
import { decode } from '../../src/protocol/wire/codec.js';
import { Office } from './support/office.js';
import { tlsRecordLengths } from './support/pcap.js';
import { MEGABYTE } from './support/transfers.js';

jest.setTimeout(TEST_LIMIT_MS);

const SIZE = 4 * MEGABYTE;
const office = new Office();
const { network } = office;

// Under `auto`, a client on a busy machine may rightly give broadcast up.
beforeAll(() => office.open(['udp', 'udp', 'udp']));
afterAll(() => office.close());

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const bytesIn = (packets) => sum(packets.map(({ length }) => length));

async function packetsDuring(transfer) {
  const capture = await office.lan.capture({ keep: 1514 });
  await transfer(network.clients[0], SIZE);
  // By then every round of the transfer has been answered by everyone.
  const { round } = await network.relay.status();
  await network.relay.until('go on', (status) => status.round > round + 40);
  return capture.stop();
}

test('a download crosses the bridge once, by broadcast', async () => {
  const packets = await packetsDuring(office.files.download);
  const udp = packets.filter(({ protocol }) => protocol === 'udp');
  expect(new Set(udp.map(({ from, to, toEveryone }) => `${from} ${to} ${toEveryone}`))).toEqual(
    new Set(['10.77.0.1 10.77.0.255 true']),
  );
  const parts = udp
    .flatMap(({ payload, laterFragment }) => (laterFragment ? [] : decode(Datagram, payload)))
    // A trial of the broadcast has no parts, and numbers of its own.
    .filter(({ parts }) => parts > 0)
    .map(({ round, part }) => `${round} ${part}`);
  expect(new Set(parts).size).toBe(parts.length);
  expect(bytesIn(udp)).toBeGreaterThan(SIZE);
  expect(bytesIn(udp)).toBeLessThan(1.5 * SIZE);
  // A client that is slow to answer is sent a round's end again, so a busy machine sees some of that.
  for (const { machine } of network.clients) {
    expect(bytesIn(packets.filter(({ to }) => to === machine.address))).toBeLessThan(SIZE / 2);
  }
});

/** How many of `a` have a partner of their own in `b`. */
function countShared(a, b) {
  const left = [...b];
  return a.filter((value) => left.includes(value) && left.splice(left.indexOf(value), 1)).length;
}

test('the client that uploads sends the same bytes a round as the idle ones', async () => {
  const notices = async () => (await network.relay.status()).totals.lateNotices;
  // Whoever is late answers with nothing for a while (R19), so look for an upload during which nobody was.
  let packets, punctual;
  for (let tries = 0; tries < 4 && !punctual; tries++) {
    const before = await notices();
    packets = await packetsDuring(office.files.upload);
    punctual = (await notices()) === before;
  }
  const [busy, ...idle] = network.clients.map(({ machine }) =>
    tlsRecordLengths(packets.filter(({ from, protocol }) => from === machine.address && protocol === 'tcp')),
  );
  expect(sum(busy)).toBeGreaterThan(SIZE);
  const withSlots = busy.filter((length) => length > CHANNEL_DEFAULTS.cellSize && length < 2 ** 14);
  for (const other of idle) {
    // Keep-alives, and an idle round at either edge of the capture, are all that may differ.
    expect(Math.abs(sum(other) - sum(busy))).toBeLessThan(punctual ? SIZE / 1000 : SIZE / 2);
    // One record is one answer, to the byte, except where a client that fell behind wrote several together.
    expect(countShared(withSlots, other)).toBeGreaterThan(withSlots.length / 4);
  }
});
