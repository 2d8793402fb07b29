/** Builds the `Host` that a role's state machine runs on: the real clock, randomness, curve thread and files. */
import type { Home } from '../config/home/home.js';
import { checkEvidence } from '../protocol/blame/evidence.js';
import type { Entry } from '../protocol/blame/verdicts.js';
import { loadFastCurve } from '../protocol/crypto/curve.js';
import { transcript } from '../protocol/crypto/transcript.js';
import { lockOf } from '../protocol/dcnet/lock/lock.js';
import type { Group } from '../protocol/group/group.js';
import type { Log } from '../protocol/host/host.js';
import type { Host } from '../protocol/host/peer.js';
import { toHex } from '../protocol/wire/bytes.js';
import { ProtocolError } from '../protocol/wire/errors.js';
import { systemClock, systemRandom } from '../system/clock.js';
import { startCurveWorker } from '../system/curve-worker.js';
import { Saves } from './saves.js';

/** Things to undo, last first: when the node stops, or when its start fails half-way. */
export class Cleanup {
  private readonly steps: (() => unknown)[] = [];
  begun = false;

  add(step: () => unknown): void {
    this.steps.push(step);
  }

  async run(): Promise<void> {
    this.begun = true;
    for (const step of this.steps.splice(0).reverse()) await step();
  }

  static async guard<T>(start: (cleanup: Cleanup) => Promise<T>): Promise<T> {
    const cleanup = new Cleanup();
    try {
      return await start(cleanup);
    } catch (error) {
      await cleanup.run();
      throw error;
    }
  }
}

function savedVerdicts(home: Home): Entry[] {
  return home.readEvidence().flatMap(({ path, bytes }) => {
    try {
      return [{ conviction: checkEvidence(bytes), evidence: bytes }];
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      home.warnings.push(`${path} is ignored, since its evidence does not hold (${error.message}).`);
      return [];
    }
  });
}

/** Hands a machine the home's group file, if that is newer than its own. */
export async function reloadGroup(
  home: Home,
  machine: { readonly group: Group; regroup(group: Group): void },
  cleanup: Cleanup,
): Promise<void> {
  const stored = await home.readGroupAsync();
  // The node may have stopped while the disk was read.
  if (!cleanup.begun && stored.serial > machine.group.serial) machine.regroup(stored);
}

/** Loads the fast curve library on the round thread if a channel uses tags, which need it in every round. */
export async function prepareRounds(group: Group): Promise<void> {
  if (group.channels.some((channel) => lockOf(channel).tagged)) await loadFastCurve();
}

export async function openHost(home: Home, log: Log, cleanup: Cleanup): Promise<Host> {
  const verdicts = savedVerdicts(home);
  const bindings = home.readBindings();
  const saves = new Saves(log);
  cleanup.add(() => saves.done());
  const worker = await startCurveWorker();
  cleanup.add(() => worker.close());
  return {
    identity: home.identity,
    clock: systemClock,
    random: systemRandom,
    compute: worker.compute,
    log,
    verdicts,
    saveGroup: (group) => saves.add('the new group file', () => home.saveGroup(group)),
    bindings,
    saveBindings: (all) => saves.add('the invitations that were used', () => home.saveBindings(all)),
    unixSeconds: () => Date.now() / 1000,
    saveVerdict: ({ conviction, evidence }) =>
      saves.add(`evidence against "${conviction.accused}"`, async () => {
        const name = `${conviction.role}-${toHex(transcript('evidence name', evidence).subarray(0, 8))}`;
        const file = await home.saveEvidence(name, evidence);
        log.warn('evidence was saved', { accused: conviction.accused, file });
      }),
  };
}
