/** What somebody finds who reads a node's logs and status, or seizes its memory and disk. */
import { describe, expect, test } from '@jest/globals';
import {
  clientEpochOf,
  clientOf,
  inClientChannel,
  inClientEpoch,
  patchAll,
  pseudonymOf,
} from '../../harness/inside.js';
import { randomFrom } from '../../harness/sim/clock.js';
import { Echo, Network } from '../../harness/sim/network.js';
import { keyOf } from '../../src/protocol/dcnet/pads.js';
import { runJob } from '../../src/protocol/host/jobs.js';
import { isZero, toHex } from '../../src/protocol/wire/bytes.js';
import { LOCKS, SECRET } from './stage.js';

/** Every byte string that can be reached from `root` through fields, maps and sets. */
function bytesIn(root, seen = new Set()) {
  if (typeof root !== 'object' || root === null || seen.has(root)) return [];
  seen.add(root);
  if (ArrayBuffer.isView(root)) return [root];
  const fields = root instanceof Map || root instanceof Set ? [...root.values()] : Object.values(root);
  return fields.flatMap((field) => bytesIn(field, seen));
}

describe.each(LOCKS)('with %s', (lock) => {
  describe('R18', () => {
    /** A run with flows that work and fail, and a jammer. Only the shuffle depends on `shuffle`. */
    function run(shuffle) {
      const network = new Network({ channels: [{ lock }] });
      const [user, , jammer] = network.clients;
      network.guards[0].random = randomFrom(shuffle);
      network.start();
      const pseudonyms = network.clients.map(pseudonymOf);
      const flows = [7, 1].map((port) => new Echo(user, { host: SECRET, port }).send(100));
      network.until(() => flows[0].level && flows[1].over);
      // Totals and pad buffers are sums over all pseudonyms, and follow the order in which pads were fetched.
      const said = () =>
        JSON.stringify(
          network.nodes.map((node) => [node.logs, node.status()]),
          (name, value) => (['totals', 'padBuffer'].includes(name) ? undefined : value),
        );
      const calm = said();
      jammer.outgoing = (message) => (
        message.type === 'answer' && message.bytes.length > 100 && (message.bytes[60] ^= 0xff),
        message
      );
      flows[0].send(2000);
      network.until(() => user.status().verdicts.length > 0 && flows[0].level);
      return { pseudonyms: String(pseudonyms), calm, all: said() + JSON.stringify(network.relay.status()) };
    }

    test('logs and statuses are the same whichever pseudonyms the clients have, and hold no destination', () => {
      const [one, other] = [run('a'), run('b')];
      expect(one.pseudonyms).not.toBe(other.pseudonyms);
      expect(one.calm).toBe(other.calm);
      expect(one.all).toContain('convicted');
      expect(one.all).not.toMatch(/secret\.test|pseudonym|slot \d/i);

      patchAll('clientChannel.enter', function (enter, ...rest) {
        enter(...rest);
        const { log, epoch } = inClientChannel(this);
        log.debug('an epoch opened', { place: inClientEpoch(epoch).pseudonym });
      });
      expect(run('a').calm).not.toBe(run('b').calm);
    });

    test('a request that the network cannot carry reaches nobody', () => {
      const network = new Network({ channels: [{ lock }] }).start();
      network.relay.kill();
      const flow = new Echo(network.run(50).clients[0], { host: SECRET });
      network.until(() => flow.over);
      expect([flow.failure, network.internet.visits]).toEqual(['not-ready', []]);
    });
  });

  describe('R3, R4', () => {
    /** Every copy of a secret of the first epochs that a node held and that is not zero once they are over. */
    function leftOver(end) {
      const channels = ['first', 'second'].map((name) => ({ name, lock, epochSeconds: 10, idlePaceMs: 500 }));
      const network = new Network({ channels });
      const outputs = [];
      for (const node of network.nodes) {
        node.job = (job) => {
          const outcome = runJob(job);
          outputs.push(structuredClone(outcome.output));
          return outcome;
        };
      }
      const copies = [];
      patchAll('clientEpoch.ownerKeys', (ownerKeys) => (copies[copies.length] = ownerKeys()));
      const flow = new Echo(network.start().clients[0]).send(100);
      network.until(
        () =>
          flow.level &&
          network.clients.every((client) => client.status().channels.every(({ epoch }) => epoch)),
      );

      // A secret of a running epoch is one that a client of it holds, or the other end of one.
      const epochs = network.clients.flatMap((client) =>
        [...clientOf(client).channels.keys()].map((channel) => inClientEpoch(clientEpochOf(client, channel))),
      );
      const ownKeys = new Set(
        epochs.flatMap(({ epoch }) => [epoch.schedule.trap.key, ...epoch.schedule.guardKeys].map(toHex)),
      );
      const secrets = new Set(
        [
          ...epochs.flatMap(({ epoch, prepared: { shuffleSecrets, padSecret, pseudonyms, pairSecrets } }) => {
            const withRelay = pseudonyms.flatMap(({ recordSecret, trapSecret }) => [
              recordSecret,
              trapSecret,
            ]);
            const shared = [...withRelay, ...pairSecrets.filter(({ length }) => length > 0)];
            const derived = ['pad', 'tag', 'mask', 'trap', 'record'].flatMap((use) =>
              shared.map((each) => keyOf(use, epoch, each)),
            );
            return [...shuffleSecrets, padSecret, ...shared, ...derived];
          }),
          ...outputs
            .filter((each) => each?.output && ownKeys.has(toHex(each.pad.key)))
            .map((each) => each.padSecret),
          ...outputs
            .filter((each) => each?.trap && ownKeys.has(toHex(each.trap.key)))
            .map((each) => each.trapSecret),
        ].map(toHex),
      );
      const seize = () =>
        bytesIn([copies, network.nodes.map(({ machine, application }) => [machine, application])]).filter(
          (bytes) => bytes.length === 32 && secrets.has(toHex(bytes)),
        );
      const held = seize();
      expect(held.length).toBeGreaterThan(100);
      end(network);
      const disks = bytesIn(network.nodes.map(({ disk }) => disk))
        .map(toHex)
        .join();
      const stored = [...secrets].filter((secret) => disks.includes(secret));
      return held.filter((bytes) => !isZero(bytes)).length + seize().length + stored.length;
    }

    const nextEpoch = (network) => network.run(11_000);

    test.each([
      ['the next one opens', nextEpoch],
      ['the links break', (network) => (network.relay.cut(), network.run(100))],
    ])('no node keeps a secret of an epoch once %s', (_, end) => {
      expect(leftOver(end)).toBe(0);
    });

    test.each([
      ['client', 'clientEpoch.close'],
      ['guard', 'guardSchedule.close'],
    ])('the same search finds the secrets of a %s that only drops them', (_, close) => {
      patchAll(close, () => {});
      expect(leftOver((network) => (network.relay.cut(), network.run(100)))).toBeGreaterThan(0);
    });
  });
});
