/**
 * Plays an attack once with Alice as the sender and once with Bob. An attack returns the client that it takes for
 * the sender, or nothing. A double is a patch on the honest machines that takes one rule away.
 */
import { afterEach } from '@jest/globals';
import { restorePatches } from '../../harness/inside.js';
import { Adversary, Refused, takeOver } from '../../harness/sim/adversary.js';
import { Echo, Network } from '../../harness/sim/network.js';
import { runJob } from '../../src/protocol/host/jobs.js';

export const LOCKS = ['masks', 'tags'];
export const NOBODY = [undefined, undefined];
export const BOTH_TIMES = ['client-1', 'client-2'];

/** The destination that the sender asks for. */
export const SECRET = 'secret.test';

afterEach(restorePatches);

/** Makes a node get past the refusals of a job that match `detail`. */
export function overlook(node, name, detail, outputFor = () => undefined) {
  node.job = (job) => {
    if (job.name !== name) return undefined;
    const outcome = runJob(job);
    return detail.test(outcome.detail ?? '') ? { output: outputFor(job.input) } : outcome;
  };
}

export function stage({ lock, channels = [{}], double, sender = 0, ...options }) {
  const network = new Network({
    seed: 1 + sender,
    channels: channels.map((channel) => ({ lock, pseudonyms: 1, ...channel })),
    lan: { delay: 0.5 },
    guardDelay: 0.5,
    ...options,
    client: { downstream: 'udp', ...options.client },
  });
  network.jobMs = () => 0.1;
  const heard = takeOver(network);
  const adversaries = channels.map((_, channel) => new Adversary(network, heard, channel));
  const [adversary] = adversaries;
  const { guard, honest } = adversary;
  /** The sender's application. An attack may set it going, and never looks at it. */
  const user = {
    visit(host = SECRET) {
      user.flow = new Echo(honest[sender], { host });
      network.run(1);
    },
    /** Its next request shows whether its last flow was reset. */
    react: () => user.visit(user.flow.state === 'opening' ? 'calm.test' : 'upset.test'),
    client: honest[sender],
  };
  const world = { ...adversary, adversary, adversaries, user };
  double?.(world);
  for (const node of [network.relay, guard, ...honest]) node.start();
  network.run(5);
  adversary.exchange(
    ...[guard, ...honest].map((node) => [node, { type: 'group', signed: network.group.signed }]),
  );
  return world;
}

/** The attack's two guesses, and each reason for which an honest node closed its link. */
export function play(attack, options) {
  const refusals = new Set();
  const guesses = [0, 1].map((sender) => {
    const world = stage({ ...options, sender });
    try {
      return attack(world)?.name;
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
      return undefined;
    } finally {
      for (const { by, reason } of world.network.closures) refusals.add(`${by}: ${reason}`);
      restorePatches();
    }
  });
  return { guesses, refusals: [...refusals] };
}

/** The outcomes that tests expect. */
export const exposed = { guesses: BOTH_TIMES };
export const hidden = (...refusals) => ({ guesses: NOBODY, refusals });

/** The one client that passes the test, if exactly one does. */
export function theOne(clients, test) {
  const passing = clients.filter(test);
  return passing.length === 1 ? passing[0] : undefined;
}
